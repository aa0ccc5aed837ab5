"""Steps that remove drift, reference signals and ringing."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError
from eeggpu.algorithms import checks
from eeggpu.algorithms.trends import local, ringing, robust
from eeggpu.algorithms.trends.basis import KINDS
from eeggpu.algorithms.trends.regression import event_weights, regress
from eeggpu.backend.arrays import Array, keep_where, namespace_of, upload
from eeggpu.recording.model import pick
from eeggpu.steps.base import Group, Run, Scope, Step, names


@dataclass(frozen=True)
class RobustDetrend(Step):
    """Apply `eeggpu.robust_detrend`, whose parameters it takes.

    Parameters
    ----------
    mask_events : sequence of str
        Labels, patterns such as ``"Stimulus/*"``, or trigger codes, around which the data is
        kept out of the fit.
    mask_interval : (float, float)
        First and last masked time around each such event, in seconds.
    """

    name = "robust_detrend"

    order: int = 1
    basis: str = "polynomials"
    threshold: float = 3.0
    n_iter: int = 4
    window: float | None = None
    mask_events: tuple[str, ...] = ()
    mask_interval: tuple[float, float] = (0.0, 1.0)

    def _check(self) -> None:
        checks.choice("basis", self.basis, KINDS)
        robust.check_options(**self._options("mask_events", "mask_interval"))
        names("mask_events", self.mask_events)
        checks.interval("mask_interval", self.mask_interval)

    def _start(self, scope: Scope) -> Run:
        options = self._options("mask_events", "mask_interval")
        wanted, weights = names("mask_events", self.mask_events), None
        events = scope.event_samples(wanted) if wanted else []
        if wanted:
            by_epoch = _by_epoch(events)
            masks = [
                event_weights(scope.n_times, by_epoch[epoch], scope.sfreq, *self.mask_interval)
                for epoch in range(scope.recording.n_epochs or 1)
            ]
            weights = np.array(masks)[:, None, :] if scope.recording.n_epochs else masks[0]

        def apply(x: Array, _: Group) -> Array:
            mask = None if weights is None else upload(weights, x, x.dtype)
            return robust.robust_detrend(
                x, weights=mask, sfreq=scope.sfreq, joins=scope.joins, **options
            )

        found = (
            {} if weights is None else {"events": len(events), "share_masked": 1 - weights.mean()}
        )
        return Run(apply, finish=lambda: found)

    def _describe(self, details: dict[str, Any]) -> str:
        text = (
            f"Slow drift was removed by robust detrending (de Cheveigné and Arzounian, 2018) with "
            f"{self.basis} of order {self.order}"
            + (f" in half-overlapping windows of {self.window:g} s" if self.window else "")
            + f", {self.n_iter} iterations and an outlier threshold of {self.threshold:g} "
            "standard deviations"
        )
        if details:
            text += (
                f", with {self.mask_interval[0]:g} to {self.mask_interval[1]:g} s around each of "
                f"{details['events']} events masked (van Driel, Olivers and Fahrenfort, 2021)"
            )
        return text + "."


def _by_epoch(events: list[tuple[int | None, int]]) -> dict[int, list[int]]:
    samples = defaultdict(list)
    for epoch, sample in events:
        samples[epoch or 0].append(sample)
    return samples


@dataclass(frozen=True)
class LocalDetrend(Step):
    """Apply `eeggpu.local_detrend`, whose parameters it takes."""

    name = "local_detrend"

    window: float | None = None
    step: float | None = None
    robust: bool = True

    def _check(self) -> None:
        local.check_options(self.window, self.step)

    def _start(self, scope: Scope) -> Run:
        return Run(
            lambda x, _: local.local_detrend(x, scope.sfreq, joins=scope.joins, **self._options())
        )

    def _describe(self, details: dict[str, Any]) -> str:
        where = "to each epoch or continuous stretch"
        if self.window:
            where = f"in windows of {self.window:g} s, {self.step or self.window / 2:g} s apart,"
        fit = "absolute residuals" if self.robust else "squares"
        return f"Straight lines fitted {where} by least {fit} were subtracted."


@dataclass(frozen=True)
class ReduceRinging(Step):
    """Apply `eeggpu.reduce_ringing`, whose parameters it takes.

    Parameters
    ----------
    events : sequence of str
        Labels, patterns or trigger codes of the pulses.
    """

    name = "reduce_ringing"

    events: tuple[str, ...] = ()
    order: int = 2
    n_samples: int = 100
    extra: int = 50
    threshold: float = 3.0

    def _check(self) -> None:
        if not names("events", self.events):
            raise ValueError("events is empty; name the events after which the signal rings")
        ringing.check_options(**self._options("events"))

    def _start(self, scope: Scope) -> Run:
        events, n_times = scope.event_samples(names("events", self.events)), scope.n_times
        samples = [
            (epoch or 0) * n_times + sample for epoch, sample in events if 0 <= sample < n_times
        ]
        joins = _joins_end_to_end(scope)

        def apply(x: Array, _: Group) -> Array:
            rows = ringing.reduce_ringing(
                _end_to_end(x), samples, joins=joins, **self._options("events")
            )
            return _like(rows, x)

        return Run(apply, finish=lambda: {"events": len(samples)})

    def _describe(self, details: dict[str, Any]) -> str:
        return (
            f"Ringing in the {self.n_samples} samples after each of {details['events']} events was "
            "fitted as the impulse response of a filter with 8 poles and 8 zeros, and subtracted "
            "(de Cheveigné and Arzounian, 2018)."
        )


def _end_to_end(x: Array) -> Array:
    """Lay epochs end to end, as ``(n_channels, n_epochs * n_times)``."""
    xp = namespace_of(x)
    return x if x.ndim == 2 else xp.reshape(xp.permute_dims(x, (1, 0, 2)), (x.shape[1], -1))


def _joins_end_to_end(scope: Scope) -> list[int]:
    firsts = range(0, (scope.recording.n_epochs or 1) * scope.n_times, scope.n_times)
    return [first + join for first in firsts for join in (0, *scope.joins)]


def _like(rows: Array, x: Array) -> Array:
    """Undo `_end_to_end`."""
    xp = namespace_of(x)
    return (
        rows
        if x.ndim == 2
        else xp.permute_dims(xp.reshape(rows, (x.shape[1], x.shape[0], -1)), (1, 0, 2))
    )


@dataclass(frozen=True)
class Regress(Step):
    """Subtract what `eeggpu.regress` explains by reference channels, such as EOG.

    One set of coefficients serves the whole recording, and each stretch keeps its own mean.

    Parameters
    ----------
    references : sequence of str
        Names or types of the reference channels, which stay as they are.
    threshold : float
        As for `eeggpu.regress`.
    """

    name = "regress"
    reads_recording = True

    references: tuple[str, ...] = ("eog",)
    threshold: float = 1e-7

    def _check(self) -> None:
        if not names("references", self.references):
            raise ValueError("references is empty; name the channels to regress on")
        checks.number("threshold", self.threshold, 0, 1)

    def _start(self, scope: Scope) -> Run:
        recording, joins = scope.recording, _joins_end_to_end(scope)
        try:
            picks = pick(recording, names("references", self.references))
        except ValueError as error:
            raise NotApplicableError(str(error)) from error
        if any(recording.channels[index].sfreq != scope.sfreq for index in picks):
            raise NotApplicableError(f"the references are not sampled at {scope.sfreq:g} Hz")

        def centred(x: Array) -> Array:
            return robust.robust_detrend(_end_to_end(x), 0, n_iter=1, joins=joins)

        references = centred(recording._samples.read(picks))
        known = np.isfinite(references).all(axis=0)
        references[:, ~known] = 0
        changed = np.array(
            [[channel not in picks] for channel in scope.channels or [-1] * len(scope.names)]
        )

        def apply(x: Array, group: Group) -> Array:
            fit = regress(centred(x), references, weights=known, threshold=self.threshold)
            explained = fit.fitted - fit.intercept[:, None]
            return x - _like(keep_where(upload(changed[group.rows], x), explained), x)

        return Run(
            apply, finish=lambda: {"references": [recording.ch_names[index] for index in picks]}
        )

    def _describe(self, details: dict[str, Any]) -> str:
        return (
            f"The contribution of {', '.join(details['references'])} was removed by least-squares "
            "regression."
        )
