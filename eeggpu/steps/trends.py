"""Steps that remove drift, reference signals and ringing."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError
from eeggpu.algorithms import checks
from eeggpu.algorithms.trends import local, ringing, robust
from eeggpu.algorithms.trends.basis import KINDS
from eeggpu.algorithms.trends.regression import event_weights, regress
from eeggpu.backend.arrays import Array, keep_where, namespace_of, upload
from eeggpu.steps import citations
from eeggpu.steps.base import Step, names
from eeggpu.steps.context import Context, Part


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

    handles_joins = True
    citations = (citations.DE_CHEVEIGNE, citations.VAN_DRIEL)

    order: int = 1
    basis: str = "polynomials"
    threshold: float = 3.0
    n_iter: int = 4
    window: float | None = None
    mask_events: tuple[str, ...] = ()
    mask_interval: tuple[float, float] = (0.0, 1.0)

    def check(self) -> None:
        checks.choice("basis", self.basis, KINDS)
        robust.check_options(**self.options("mask_events", "mask_interval"))
        names("mask_events", self.mask_events)
        checks.interval("mask_interval", self.mask_interval)

    def prepare(self, context: Context) -> "_Mask | None":
        wanted, n_epochs = names("mask_events", self.mask_events), context.recording.n_epochs
        if not wanted:
            return None
        events = context.event_samples(wanted)
        by_epoch = _by_epoch(events)
        masks = [
            event_weights(context.n_times, by_epoch[epoch], context.sfreq, *self.mask_interval)
            for epoch in range(n_epochs or 1)
        ]
        return _Mask(np.array(masks)[:, None, :] if n_epochs else masks[0], len(events))

    def apply(self, x: Array, context: Context) -> Array:
        mask = context.plan and upload(context.plan.weights, x, x.dtype)
        options = self.options("mask_events", "mask_interval")
        return robust.robust_detrend(
            x, weights=mask, sfreq=context.sfreq, joins=context.joins, **options
        )

    def conclude(self, parts: Sequence[Part], context: Context) -> dict[str, Any]:
        mask = context.plan
        return {"events": mask.events, "share_masked": 1 - mask.weights.mean()} if mask else {}

    def summarise(self, details: dict[str, Any]) -> str:
        return f"{details['events']} events" if details else ""

    def describe(self, details: dict[str, Any]) -> str:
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


@dataclass(frozen=True)
class _Mask:
    weights: np.ndarray
    events: int


def _by_epoch(events: list[tuple[int | None, int]]) -> dict[int, list[int]]:
    samples = defaultdict(list)
    for epoch, sample in events:
        samples[epoch or 0].append(sample)
    return samples


@dataclass(frozen=True)
class LocalDetrend(Step):
    """Apply `eeggpu.local_detrend`, whose parameters it takes."""

    handles_joins = True

    window: float | None = None
    step: float | None = None
    robust: bool = True

    def check(self) -> None:
        local.check_options(self.window, self.step)

    def apply(self, x: Array, context: Context) -> Array:
        return local.local_detrend(x, context.sfreq, joins=context.joins, **self.options())

    def describe(self, details: dict[str, Any]) -> str:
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

    handles_joins = True
    citations = (citations.DE_CHEVEIGNE,)

    events: tuple[str, ...] = ()
    order: int = 2
    n_samples: int = 100
    extra: int = 50
    threshold: float = 3.0

    def check(self) -> None:
        if not names("events", self.events):
            raise ValueError("events is empty; name the events after which the signal rings")
        ringing.check_options(**self.options("events"))

    def prepare(self, context: Context) -> tuple[int, ...]:
        events, n_times = context.event_samples(names("events", self.events)), context.n_times
        return tuple((epoch or 0) * n_times + at for epoch, at in events if 0 <= at < n_times)

    def apply(self, x: Array, context: Context) -> Array:
        joins, options = _joins_end_to_end(context), self.options("events")
        return _like(
            ringing.reduce_ringing(_end_to_end(x), context.plan, joins=joins, **options), x
        )

    def conclude(self, parts: Sequence[Part], context: Context) -> dict[str, Any]:
        return {"events": len(context.plan)}

    def summarise(self, details: dict[str, Any]) -> str:
        return f"{details['events']} events"

    def describe(self, details: dict[str, Any]) -> str:
        return (
            f"Ringing in the {self.n_samples} samples after each of {details['events']} events was "
            "fitted as the impulse response of a filter with 8 poles and 8 zeros, and subtracted "
            "(de Cheveigné and Arzounian, 2018)."
        )


def _end_to_end(x: Array) -> Array:
    """Lay epochs end to end, as ``(n_channels, n_epochs * n_times)``."""
    xp = namespace_of(x)
    return x if x.ndim == 2 else xp.reshape(xp.permute_dims(x, (1, 0, 2)), (x.shape[1], -1))


def _joins_end_to_end(context: Context) -> list[int]:
    firsts = range(0, (context.recording.n_epochs or 1) * context.n_times, context.n_times)
    return [first + join for first in firsts for join in (0, *context.joins)]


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

    handles_joins = True
    reads_recording = True

    references: tuple[str, ...] = ("eog",)
    threshold: float = 1e-7

    def check(self) -> None:
        if not names("references", self.references):
            raise ValueError("references is empty; name the channels to regress on")
        checks.number("threshold", self.threshold, 0, 1)

    def prepare(self, context: Context) -> tuple[int, ...]:
        try:
            picks = context.recording.pick(names("references", self.references))
        except ValueError as error:
            raise NotApplicableError(str(error)) from error
        if any(context.recording.channels[index].sfreq != context.sfreq for index in picks):
            raise NotApplicableError(f"the references are not sampled at {context.sfreq:g} Hz")
        return tuple(picks)

    def companions(self, context: Context) -> Sequence[int]:
        return tuple(context.plan)

    def apply(self, x: Array, context: Context) -> Array:
        xp, joins = context.xp, _joins_end_to_end(context)
        rows, references = (
            robust.robust_detrend(_end_to_end(values), 0, n_iter=1, joins=joins)
            for values in (x, context.companions)
        )
        known = xp.all(xp.isfinite(references), axis=0)
        fit = regress(rows, keep_where(known, references), weights=known, threshold=self.threshold)
        channels = context.channels[context.rows] or [-1] * x.shape[-2]
        changed = upload([[channel not in context.plan] for channel in channels], x)
        return x - _like(keep_where(changed, fit.fitted - fit.intercept[:, None]), x)

    def conclude(self, parts: Sequence[Part], context: Context) -> dict[str, Any]:
        return {"references": [context.recording.ch_names[index] for index in context.plan]}

    def describe(self, details: dict[str, Any]) -> str:
        return (
            f"The contribution of {', '.join(details['references'])} was removed by least-squares "
            "regression."
        )
