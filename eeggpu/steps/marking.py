"""The step that marks the segments of each channel that are unpredictable, flat or slow."""

from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, listed, warn
from eeggpu.algorithms import checks
from eeggpu.algorithms.artifacts import scoring, segments, slow
from eeggpu.algorithms.artifacts.autoregression import fit_ar
from eeggpu.algorithms.artifacts.roughness import faster_than_brain, lag_correlations
from eeggpu.backend.arrays import Array, namespace_of, to_host, upload
from eeggpu.recording.channels import scales_to
from eeggpu.recording.review import decided
from eeggpu.recording.scalp import near_the_eyes
from eeggpu.recording.spans import covered, reviewers_bad_spans
from eeggpu.steps.base import Step
from eeggpu.steps.context import Context
from eeggpu.steps.data import Data, Ran
from eeggpu.steps.found import NO_EEG, Figure, Found, ScalpMap
from eeggpu.steps.marks import (
    ANNOTATE,
    BLINK,
    BURST,
    FLAT,
    GAP,
    SLOW,
    Marks,
    annotated,
    in_good_spans,
)
from eeggpu.steps.rows import as_epochs

FEWEST_SEGMENTS = 3
NOT_OF_THE_HEAD = ("ecg", "emg", "bio", "misc")  # their slow waves are no artifacts
CAUSE_OF_FAULT = np.array([0, BURST, FLAT, GAP], np.uint8)  # by the faults of `scoring`
SMOOTH_FROM = 100.0  # Hz; at such rates, EEG correlates with itself a sample later by far more than
WHITE = 0.2


@dataclass(frozen=True)
class FindBadSegments(Step):
    """Apply `eeggpu.find_bad_segments`, whose parameters it takes. No sample is changed.

    Parameters
    ----------
    train : (float, float), optional
        Start and stop in seconds of clean data on which each channel's model is trained.
    annotate : {"whole", "all", "none"}
        Which marks become events: those on all channels, all, or none.
    replace : bool
        First remove the recording's earlier ``BAD_segment`` events.
    spare_brain : bool
        Mark a burst only if it is faster than spikes and seizures are, as muscle and pops are.
    """

    handles_joins = True
    needs_dropouts = True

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
    annotate: str = "whole"
    replace: bool = False
    spare_brain: bool = False

    def check(self) -> None:
        self._thresholds()
        segments.check_options(self.duration, self.channel_fraction, self.max_order, self.exclude)
        checks.choice("annotate", self.annotate, ANNOTATE)
        if self.train is not None:
            checks.number("train", checks.interval("train", self.train)[0], 0)

    def run(self, data: Data) -> Ran:
        self._check_length(data)
        sfreq = data.sfreq
        shape = data.recording.n_epochs, data.n_times
        starts, stops = segments.segment_edges(*shape, self.duration, sfreq)
        faults, means, likeness = zip(*data.reduce_channels(self._measure), strict=True)
        causes = CAUSE_OF_FAULT[np.concatenate(faults)]
        causes[in_dropouts(data, starts, stops) & (causes < FLAT)] = FLAT

        known_bad = np.array([data.recording.channels[k].bad for k in data.channels] or False)
        is_reference = np.array([(name,) == data.recording.reference for name in data.names])
        causes[is_reference] = 0
        voters = ~known_bad & ~is_reference
        shared = np.zeros(len(starts), np.uint8)
        if self.slow:
            live = voters & ~segments.dead_channels(causes > 0)
            waves, shared = _slow_waves(data, means, live, np.array([starts, stops]))
            causes = np.where(causes > 0, causes, waves)

        cleared = in_good_spans(data, starts, stops)
        causes[:, cleared] = 0
        shared[cleared] = 0
        by_channel = causes > 0
        dead = segments.dead_channels(by_channel)
        if (dead & voters).any():
            warn(f"bad throughout: {listed(compress(data.names, dead & voters))}")
            data = _with_bad_channels(data, dead & voters)
        outvoted = segments.vote(by_channel, self.channel_fraction, voters)
        whole_causes = np.where(shared == BLINK, BLINK, _commonest(causes[voters & ~dead], shared))
        bad = segments.BadSegments(
            by_channel, outvoted | (shared > 0), starts / sfreq, (stops - starts) / sfreq, sfreq
        )
        marks = Marks(bad, shape[0] is not None, causes, whole_causes)
        found = SegmentsMarked(
            float(by_channel.mean()),
            float(bad.whole.mean()),
            by_channel.mean(axis=1).round(4).tolist(),
            float(bad.durations[0]),
            list(compress(data.names, dead | known_bad)),
            marks,
            self.annotate != "none",
            _is_white(data, np.concatenate(likeness)),
        )
        return annotated(data, marks, self.annotate, self.replace), found

    def _thresholds(self) -> scoring.Rule:
        return segments.checked_rule(
            self.rule, self.n_std, self.error_fraction, self.extreme_std, self.flat_ratio
        )

    def _check_length(self, data: Data) -> None:
        recording = data.recording
        if self.train and (recording.n_epochs or self.train[1] > recording.duration):
            raise NotApplicableError(f"train={self.train} must lie inside a continuous recording")
        if self.slow:
            slow.block_length(data.sfreq, data.n_times)
        count = recording.n_epochs or recording.duration / self.duration
        if count < FEWEST_SEGMENTS and self.rule == "robust":
            raise NotApplicableError(
                f"too short: at least {FEWEST_SEGMENTS} segments are needed to estimate thresholds"
            )

    def _measure(self, x: Array, context: Context) -> list[tuple[np.ndarray, Array, np.ndarray]]:
        """Return some rows' faults, their block means for slow waves, and `lag_correlations`."""
        model: Any = self.max_order
        if self.train:
            first, stop = (round(time * context.sfreq) for time in self.train)
            joins = [join - first for join in context.joins if first < join < stop]
            model = fit_ar(x[:, first:stop], self.max_order, joins=joins)
        exclude = (*self.exclude, *reviewers_bad_spans(context.recording))
        faults = segments.segment_faults(
            x, context.sfreq, self.duration, self._thresholds(), model, exclude, context.joins
        )
        faults = to_host(faults)
        bursts = CAUSE_OF_FAULT[faults] == BURST
        if self.spare_brain and bursts.any():
            length = (
                x.shape[-1]
                if x.ndim == 3
                else checks.to_samples("duration", self.duration, context.sfreq)
            )
            faults = np.where(
                bursts & ~faster_than_brain(as_epochs(x), length, context.sfreq), 0, faults
            )
        means = None
        if self.slow:
            means = slow.block_means(as_epochs(x), slow.block_length(context.sfreq, x.shape[-1]))
        return [(faults, means, lag_correlations(as_epochs(x)))]


def _with_bad_channels(data: Data, rows: np.ndarray) -> Data:
    """Call the channels bad that are marked throughout, unless a reviewer objects."""
    vouched = [decision.value for decision in decided(data.recording, "good_channel")]
    picks = compress(data.channels, rows & ~np.isin(data.names, vouched))
    return data.with_recording(
        data.recording.with_channels(picks, bad=True, reasons=("marked throughout",))
    )


def _is_white(data: Data, likeness: np.ndarray) -> bool:
    """Tell whether most EEG channels are so rough that a sample says little of the next."""
    eeg = [row for row, k in enumerate(data.channels) if data.recording.channels[k].type == "eeg"]
    return bool(eeg and data.sfreq >= SMOOTH_FROM and np.median(abs(likeness[eeg])) < WHITE)


def in_dropouts(data: Data, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Mark the segments of which the input was silent for a half, (n_rows, n_segments)."""
    length = stops[0] - starts[0]
    half = length // 2 if length >= 2 * scoring.SHORTEST_HALF else length
    marks = np.zeros((len(data.names), len(starts)), bool)
    for row, index in enumerate(data.channels):
        spans = data.recording.channels[index].dropouts
        for first in (starts, stops - half) if spans else ():
            marks[row] |= covered(spans, first / data.sfreq, (first + half) / data.sfreq)
    return marks


def _slow_waves(
    data: Data, means: tuple[Array, ...], live: np.ndarray, edges: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the causes of slow marks: by channel, and of the waves that channels share."""
    whole = namespace_of(means[0]).concat(means, axis=1) if len(means) > 1 else means[0]
    at_eyes = np.zeros(len(live), bool)
    if data.channels:
        channels = [data.recording.channels[index] for index in data.channels]
        live = live & [channel.type not in NOT_OF_THE_HEAD for channel in channels]
        scales = scales_to(channels, 1e-6)
        whole = whole * upload(scales, whole, whole.dtype) if np.ptp(scales) else whole
        at_eyes = near_the_eyes(data.recording, data.channels)
    marks = slow.slow_marks(whole, live, data.sfreq, data.n_times, edges, data.context.joins)
    kinds = np.where(at_eyes[to_host(marks.leaders)], BLINK, SLOW).astype(np.uint8)
    shared = kinds * to_host(marks.shared)
    return to_host(marks.by_channel) * np.maximum(shared, SLOW), shared


def _commonest(causes: np.ndarray, otherwise: np.ndarray) -> np.ndarray:
    """Return the cause that most rows have in each segment, where they have any."""
    counts = np.array([(causes == cause).sum(axis=0) for cause in range(1, GAP + 1)])
    return np.where(counts.any(axis=0), counts.argmax(axis=0) + 1, np.maximum(otherwise, BURST))


@dataclass(frozen=True)
class SegmentsMarked(Found):
    """The findings of `FindBadSegments`."""

    share_flagged: float
    share_whole: float
    share_by_channel: list[float]
    segment_seconds: float
    without_vote: list[str]
    marks: Marks = field(repr=False, compare=False)
    annotates: bool = field(repr=False)
    only_noise: bool = field(repr=False)

    def summary(self) -> str:
        text = (
            f"{self.share_flagged:.1%} of channel-segments flagged, "
            f"{self.share_whole:.1%} on all channels"
        )
        return text if self.annotates else f"{text}, for the report only"

    def columns(self) -> dict[str, Any]:
        return {"share_flagged": round(self.share_flagged, 4)}

    def figures(self) -> list[Figure]:
        return [NO_EEG] if self.only_noise else []

    def pictures(self) -> list[Any]:
        shares = [100 * share for share in self.share_by_channel]
        return [self.marks, ScalpMap("Time marked bad", "%", shares)]

    def methods(self, step: FindBadSegments) -> str:
        rule = f"any error reached the segment's mean plus {step.n_std:g} standard deviations"
        if step.rule == "robust":
            rule = (
                f"over {step.error_fraction:.0%} of the errors exceeded {step.n_std:g} robust "
                f"standard deviations, one exceeded {step.extreme_std:g}"
            )
        waves = ""
        if step.slow:
            waves = (
                ". Slow waves were marked above 6 robust standard deviations from 0.5 to 6 Hz and "
                "above 5 from 0.1 to 0.5 Hz, and on all channels when two shared one"
            )
        if step.spare_brain:
            waves += ". A burst counted only if its slopes lay mostly above 45 Hz"
        unused = " These marks served for inspection only." if step.annotate == "none" else ""
        cause = (
            f"from the prediction errors of an autoregressive model (order up to {step.max_order}) "
            f"when {rule}, or the signal was flat"
        )
        cause = "when it was flat or missing" if step._thresholds().spares_all else cause
        return (
            f"Segments of {self.segment_seconds:g} s were marked on a channel {cause}, "
            "and on all channels when over "
            f"{step.channel_fraction:.0%} of them were marked{waves}; this marked "
            f"{self.share_flagged:.1%} of channel-segments.{unused}"
        )
