"""The step that marks bad segments."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, warn
from eeggpu.algorithms import checks
from eeggpu.algorithms.artifacts import segments
from eeggpu.algorithms.artifacts.autoregression import fit_ar
from eeggpu.algorithms.artifacts.scoring import dropouts
from eeggpu.backend.arrays import Array, to_host
from eeggpu.steps.base import Group, Run, Scope, Step

FEWEST_SEGMENTS = 3


@dataclass(frozen=True)
class FindBadSegments(Step):
    """Apply `eeggpu.find_bad_segments`, whose parameters it takes. No sample is changed.

    Parameters
    ----------
    train : (float, float), optional
        Start and stop in seconds of a clean stretch on which each channel's model is trained.
    """

    name = "find_bad_segments"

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

    def _check(self) -> None:
        segments.checked_rule(
            self.rule, self.n_std, self.error_fraction, self.extreme_std, self.flat_ratio
        )
        segments.check_options(self.duration, self.channel_fraction, self.max_order, self.exclude)
        if self.train is not None:
            checks.number("train", checks.interval("train", self.train)[0], 0)

    def _start(self, scope: Scope) -> Run:
        if self.train and (scope.recording.n_epochs or self.train[1] > scope.recording.duration):
            raise NotApplicableError(f"train={self.train} must lie inside a continuous recording")
        count = scope.recording.n_epochs or scope.recording.duration / self.duration
        if count < FEWEST_SEGMENTS and self.rule == "robust":
            raise NotApplicableError(
                f"too short: it takes {FEWEST_SEGMENTS} segments to tell what is usual"
            )
        found: list[segments.BadSegments] = []

        def apply(x: Array, group: Group) -> Array:
            if not group.final:
                return x
            model = None
            if self.train:
                first, stop = (round(time * scope.sfreq) for time in self.train)
                joins = [join - first for join in scope.joins if first < join < stop]
                model = fit_ar(x[:, first:stop], self.max_order, joins=joins)
            bad = segments.find_bad_segments(
                x, scope.sfreq, model=model, joins=scope.joins, **self._options("train")
            )
            onsets, durations = to_host(bad.onsets), to_host(bad.durations)
            # Earlier steps smear their fits into a dropout, so it is sought in their input too.
            marks = bad.by_channel | dropouts(group.source, round(durations[0] * scope.sfreq))
            found.append(
                replace(bad, by_channel=to_host(marks), onsets=onsets, durations=durations)
            )
            return x

        def marks() -> segments.BadSegments:
            by_channel = np.concatenate([part.by_channel for part in found])
            return replace(
                found[0],
                by_channel=by_channel,
                whole=segments.vote(by_channel, self.channel_fraction),
            )

        def finish() -> dict[str, Any]:
            bad = marks()
            dead = list(compress(scope.names, bad.by_channel.all(axis=1)))
            if dead:
                listed = ", ".join(dead[:8]) + " and more" * (len(dead) > 8)
                warn(
                    f"bad throughout: {listed}. They count towards marking all channels; "
                    "leave them out with --channels"
                )
            return {
                "share_flagged": float(bad.by_channel.mean()),
                "share_whole": float(bad.whole.mean()),
                "share_by_channel": bad.by_channel.mean(axis=1).round(4).tolist(),
                "segment_seconds": float(bad.durations[0]),
            }

        return Run(apply, finish=finish, marks=marks)

    def _describe(self, details: dict[str, Any]) -> str:
        rule = f"any error reached the segment's mean plus {self.n_std:g} standard deviations"
        if self.rule == "robust":
            rule = (
                f"over {self.error_fraction:.0%} of the errors exceeded {self.n_std:g} robust "
                f"standard deviations, one exceeded {self.extreme_std:g}"
            )
        return (
            f"Segments of {details['segment_seconds']:g} s were marked on a channel from the "
            f"prediction errors of an autoregressive model (order up to {self.max_order}) when "
            f"{rule}, or the signal was flat, and on all channels when over "
            f"{self.channel_fraction:.0%} of them were marked; this marked "
            f"{details['share_flagged']:.1%} of channel-segments."
        )
