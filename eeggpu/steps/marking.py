"""The step that marks bad segments."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, listed, warn
from eeggpu.algorithms import checks
from eeggpu.algorithms.artifacts import segments, slow
from eeggpu.algorithms.artifacts.autoregression import fit_ar
from eeggpu.algorithms.artifacts.scoring import dropouts
from eeggpu.backend.arrays import Array, namespace_of, to_host, upload
from eeggpu.io.conversion import scales_to
from eeggpu.steps.base import Step
from eeggpu.steps.context import Context, Part, Result
from eeggpu.steps.scalp import as_epochs

FEWEST_SEGMENTS = 3
NOT_OF_THE_HEAD = ("ecg", "emg", "bio", "misc")  # their slow waves are no artifacts


@dataclass(frozen=True)
class FindBadSegments(Step):
    """Apply `eeggpu.find_bad_segments`, whose parameters it takes. No sample is changed.

    Parameters
    ----------
    train : (float, float), optional
        Start and stop in seconds of a clean stretch on which each channel's model is trained.
    """

    handles_joins = True

    duration: float = 1.0
    n_std: float = 2.5
    channel_fraction: float = 0.3
    rule: str = "robust"
    max_order: int = 16
    exclude: tuple[tuple[float, float], ...] = ()
    error_fraction: float = 0.15
    extreme_std: float = 8.0
    flat_ratio: float = 0.1
    train: tuple[float, float] | None = None
    slow: bool = False

    def check(self) -> None:
        segments.checked_rule(
            self.rule, self.n_std, self.error_fraction, self.extreme_std, self.flat_ratio
        )
        segments.check_options(self.duration, self.channel_fraction, self.max_order, self.exclude)
        if self.train is not None:
            checks.number("train", checks.interval("train", self.train)[0], 0)

    def preview(self, x: Array, context: Context) -> list[tuple[np.ndarray, float]]:
        # Earlier steps smear their fits into a dropout, so it is sought in their input too.
        shape = context.recording.n_epochs, context.n_times
        length = int(segments.segment_edges(*shape, self.duration, context.sfreq)[1][0])
        return [(to_host(dropouts(x, length)), length / context.sfreq)]

    def prepare(self, context: Context) -> None:
        recording = context.recording
        if self.train and (recording.n_epochs or self.train[1] > recording.duration):
            raise NotApplicableError(f"train={self.train} must lie inside a continuous recording")
        count = recording.n_epochs or recording.duration / self.duration
        if self.slow:
            slow.block_length(context.sfreq, context.n_times)
        if count < FEWEST_SEGMENTS and self.rule == "robust":
            raise NotApplicableError(
                f"too short: it takes {FEWEST_SEGMENTS} segments to tell what is usual"
            )

    def apply(self, x: Array, context: Context) -> Result:
        model = None
        if self.train:
            first, stop = (round(time * context.sfreq) for time in self.train)
            joins = [join - first for join in context.joins if first < join < stop]
            model = fit_ar(x[:, first:stop], self.max_order, joins=joins)
        bad = segments.find_bad_segments(
            x, context.sfreq, model=model, joins=context.joins, **self.options("train", "slow")
        )
        # Slow waves are judged across channels, so that waits for all rows.
        means = (
            slow.block_means(x, slow.block_length(context.sfreq, context.n_times))
            if self.slow
            else None
        )
        return Result(x, (to_host(bad.by_channel), means))

    def conclude(self, parts: Sequence[Part], context: Context) -> dict[str, Any]:
        shape = context.recording.n_epochs, context.n_times
        starts, stops = segments.segment_edges(*shape, self.duration, context.sfreq)
        onsets, durations = starts / context.sfreq, (stops - starts) / context.sfreq
        by_channel = np.concatenate([part.findings[0] for part in parts])
        by_channel |= self._dropouts(context, onsets + durations / 2)
        bad = [context.recording.channels[index].bad for index in context.channels]
        known = np.array(bad or [False] * len(by_channel))
        shared = np.zeros(len(starts), bool)
        if self.slow:
            live = ~known & ~segments.dead_channels(by_channel)
            waves = _slow_marks(parts, context, live, np.array([starts, stops]))
            by_channel, shared = by_channel | to_host(waves.by_channel), to_host(waves.shared)
        dead = segments.dead_channels(by_channel)
        if (dead & ~known).any():
            warn(
                f"bad throughout: {listed(compress(context.names, dead & ~known))}. They have no "
                "vote on what is bad on all channels, and their marks do not become events"
            )
        whole = segments.vote(by_channel, self.channel_fraction, ~known) | shared
        return {
            "marks": segments.BadSegments(by_channel, whole, onsets, durations, context.sfreq),
            "share_flagged": float(by_channel.mean()),
            "share_whole": float(whole.mean()),
            "share_by_channel": by_channel.mean(axis=1).round(4).tolist(),
            "segment_seconds": float(durations[0]),
            "without_vote": list(compress(context.names, dead | known)),
        }

    def _dropouts(self, context: Context, middles: np.ndarray) -> np.ndarray:
        """Return the previewed dropouts at the middles of the segments, whatever the rate was."""
        marks, seconds = np.concatenate([m for m, _ in context.preview]), context.preview[0][1]
        recording = context.recording
        if context.channels:  # some rows have got a signal since: by splines, or a new reference
            sound = np.array([not recording.channels[index].bad for index in context.channels])
            was_reference = marks.all(axis=1) & sound & np.isin(context.names, recording.judged)
            marks[was_reference | np.isin(context.names, recording.interpolated)] = False
        if recording.n_epochs:
            return marks
        return marks[:, np.minimum(middles // seconds, marks.shape[1] - 1).astype(int)]

    def summarise(self, details: dict[str, Any]) -> str:
        share, whole = details["share_flagged"], details["share_whole"]
        return f"{share:.1%} of channel-segments flagged, {whole:.1%} on all channels"

    def describe(self, details: dict[str, Any]) -> str:
        rule = f"any error reached the segment's mean plus {self.n_std:g} standard deviations"
        if self.rule == "robust":
            rule = (
                f"over {self.error_fraction:.0%} of the errors exceeded {self.n_std:g} robust "
                f"standard deviations, one exceeded {self.extreme_std:g}"
            )
        waves = (
            ". Slow waves were marked above 6 robust standard deviations from 0.5 to 6 Hz and "
            "above 5 from 0.1 to 0.5 Hz, and on all channels when two shared one"
        )
        return (
            f"Segments of {details['segment_seconds']:g} s were marked on a channel from the "
            f"prediction errors of an autoregressive model (order up to {self.max_order}) when "
            f"{rule}, or the signal was flat, and on all channels when over "
            f"{self.channel_fraction:.0%} of them were marked{waves * self.slow}; this marked "
            f"{details['share_flagged']:.1%} of channel-segments."
        )


def _slow_marks(
    parts: Sequence[Part], context: Context, live: np.ndarray, edges: np.ndarray
) -> slow.SlowMarks:
    means = [as_epochs(part.findings[1]) for part in parts]
    whole = namespace_of(means[0]).concat(means, axis=1) if len(means) > 1 else means[0]
    if context.channels:
        picks, recording = list(context.channels), context.recording
        live = live & [recording.channels[index].type not in NOT_OF_THE_HEAD for index in picks]
        scales = scales_to(recording, 1e-6)[picks]
        whole = whole * upload(scales, whole, whole.dtype) if np.ptp(scales) else whole
    return slow.slow_marks(whole, live, context.sfreq, context.n_times, edges, context.joins)
