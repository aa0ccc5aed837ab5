"""Steps that remove drift, reference signals and ringing."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, collect_warnings, listed, warn
from eeggpu.algorithms import checks
from eeggpu.algorithms.trends import local, ringing, robust
from eeggpu.algorithms.trends.basis import KINDS
from eeggpu.algorithms.trends.regression import event_weights, regress
from eeggpu.backend.arrays import Array, all_true, keep_where, namespace_of, upload
from eeggpu.steps import citations
from eeggpu.steps.base import Step, names
from eeggpu.steps.context import Context
from eeggpu.steps.data import Data, Ran
from eeggpu.steps.found import Applied

# A mask is tried on noise that changes as slowly as EEG does.
PROBES = 16
PROBE_RATE = 50.0  # Hz
PROBE_SECONDS = 0.1
MOST_SWING = 1.5
SHORT_SEGMENT = 30.0  # seconds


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

    def run(self, data: Data) -> Ran:
        options = self.options("mask_events", "mask_interval")
        mask = None
        masked: dict[str, Any] = {}
        if wanted := names("mask_events", self.mask_events):
            events = data.context.event_samples(wanted)
            mask = self._held(self._mask(data, events), data)
            masked = {"events": len(events), "share_masked": 1 - mask.mean()}

        def detrended(x: Array, context: Context) -> Array:
            weights = None if mask is None else upload(mask, x, x.dtype)
            return robust.robust_detrend(
                x, weights=weights, sfreq=context.sfreq, joins=context.joins, **options
            )

        return data.map_channels(detrended), self._applied(masked)

    def _applied(self, masked: dict[str, Any]) -> Applied:
        windows = f" in half-overlapping windows of {self.window:g} s" if self.window else ""
        brief = f"{self.basis} of order {self.order}{windows}"
        text = (
            f"Slow drift was removed by robust detrending (de Cheveigné and Arzounian, 2018) with "
            f"{brief}, {self.n_iter} iterations and an outlier threshold of {self.threshold:g} "
            "standard deviations"
        )
        if masked:
            brief += f"; {masked['events']} events masked"
            text += (
                f", with {self.mask_interval[0]:g} to {self.mask_interval[1]:g} s around each of "
                f"{masked['events']} events masked (van Driel, Olivers and Fahrenfort, 2021)"
            )
        return Applied(brief, f"{text}.", masked)

    def _held(self, mask: np.ndarray, data: Data) -> np.ndarray:
        """Refuse a mask under which the trend would swing. A short segment goes unmasked."""
        step = max(round(data.sfreq / PROBE_RATE), 1)
        edges = [0, *data.context.joins, data.n_times]
        for start, stop in pairwise(edges):
            own = mask[..., start:stop]
            if (
                own.all()
                or self._swing(
                    np.unique(own[..., ::step], axis=0) if own.ndim == 3 else own[::step],
                    data.sfreq / step,
                )
                <= MOST_SWING
            ):
                continue
            if len(edges) == 2 or stop - start > SHORT_SEGMENT * data.sfreq:
                raise NotApplicableError(
                    f"mask_events leave too little time to fit a trend of order {self.order} to; "
                    "mask fewer events, shorten mask_interval or lower the order"
                )
            warn("short continuous segments with too little unmasked time were fitted whole")
            own[...] = 1
        return mask

    def _swing(self, mask: np.ndarray, sfreq: float) -> float:
        """Return the largest size that the trend of slow noise reaches, over that noise's own."""
        if not mask.any(axis=-1).all():
            return np.inf
        held = max(round(PROBE_SECONDS * sfreq), 1)
        count = mask.shape[-1]
        noise = np.random.default_rng(0).standard_normal((PROBES, -(-count // held)))
        probe = np.repeat(noise, held, axis=1)[:, :count] + 0 * mask
        with collect_warnings():
            fit = robust.fit_trend(
                probe,
                self.order,
                weights=mask,
                basis=self.basis,
                n_iter=1,
                sfreq=sfreq,
                window=self.window,
            )
        return float(fit.trend.std(axis=-2).max())

    def _mask(self, data: Data, events: list[tuple[int | None, int]]) -> np.ndarray:
        """Return weights that are 0 around the events, ``([n_epochs, 1,] n_times)``."""
        by_epoch = defaultdict(list)
        for epoch, sample in events:
            by_epoch[epoch or 0].append(sample)
        n_epochs = data.recording.n_epochs
        masks = [
            event_weights(data.n_times, by_epoch[epoch], data.sfreq, *self.mask_interval)
            for epoch in range(n_epochs or 1)
        ]
        return np.array(masks)[:, None, :] if n_epochs else masks[0]


@dataclass(frozen=True)
class LocalDetrend(Step):
    """Apply `eeggpu.local_detrend`, whose parameters it takes."""

    handles_joins = True

    window: float | None = None
    step: float | None = None
    robust: bool = True

    def check(self) -> None:
        local.check_options(self.window, self.step)

    def run(self, data: Data) -> Ran:
        options = self.options()

        def detrended(x: Array, context: Context) -> Array:
            return local.local_detrend(x, context.sfreq, joins=context.joins, **options)

        where = "to each epoch or continuous segment"
        if self.window:
            where = f"in windows of {self.window:g} s, {self.step or self.window / 2:g} s apart,"
        fit = f"fitted {where} by least {'absolute residuals' if self.robust else 'squares'}"
        found = Applied(f"lines {fit}", f"Straight lines {fit} were subtracted.")
        return data.map_channels(detrended), found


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

    def run(self, data: Data) -> Ran:
        events = data.context.event_samples(names("events", self.events))
        n_times = data.n_times
        pulses = [(epoch or 0) * n_times + at for epoch, at in events if 0 <= at < n_times]
        joins = _joins_end_to_end(data)
        options = self.options("events")

        def reduced(x: Array, context: Context) -> Array:
            return _like(ringing.reduce_ringing(_end_to_end(x), pulses, joins=joins, **options), x)

        return data.map_channels(reduced), Applied(
            f"{len(pulses)} events",
            f"Ringing in the {self.n_samples} samples after each of {len(pulses)} events was "
            "fitted as the impulse response of a filter with 8 poles and 8 zeros, and subtracted "
            "(de Cheveigné and Arzounian, 2018).",
            {"events": len(pulses)},
        )


@dataclass(frozen=True)
class Regress(Step):
    """Subtract what `eeggpu.regress` explains by reference channels, such as EOG.

    One set of coefficients serves the whole recording. Each continuous segment keeps its mean.

    Parameters
    ----------
    references : sequence of str
        Names or types of the reference channels, which stay as they are.
    threshold : float
        As for `eeggpu.regress`.
    """

    handles_joins = True

    references: tuple[str, ...] = ("eog",)
    threshold: float = 1e-7

    def check(self) -> None:
        if not names("references", self.references):
            raise ValueError("references is empty; name the channels to regress on")
        checks.number("threshold", self.threshold, 0, 1)

    def run(self, data: Data) -> Ran:
        picks = self._reference_channels(data)
        joins = _joins_end_to_end(data)

        def centred(x: Array) -> Array:
            return robust.robust_detrend(_end_to_end(x), 0, n_iter=1, joins=joins)

        references = centred(data.take(picks))
        xp = namespace_of(references)
        known = all_true(xp.isfinite(references), axis=0)
        references = keep_where(known, references)
        changes = np.array(
            [index not in picks for index in data.channels or [-1] * len(data.names)]
        )

        def regressed(x: Array, context: Context) -> Array:
            fit = regress(centred(x), references, weights=known, threshold=self.threshold)
            explained = fit.fitted - fit.intercept[:, None]
            return x - _like(keep_where(upload(changes[context.rows, None], x), explained), x)

        used = [data.recording.channels[index].name for index in picks]
        return data.map_channels(regressed), Applied(
            f"subtracted what {listed(used)} explain",
            f"The contribution of {', '.join(used)} was removed by least-squares regression.",
            {"references": used},
        )

    def _reference_channels(self, data: Data) -> list[int]:
        try:
            picks = data.recording.pick(names("references", self.references))
        except ValueError as error:
            raise NotApplicableError(str(error)) from error
        if any(data.recording.channels[index].sfreq != data.sfreq for index in picks):
            raise NotApplicableError(f"the references are not sampled at {data.sfreq:g} Hz")
        return picks


def _end_to_end(x: Array) -> Array:
    """Lay epochs end to end, as ``(n_channels, n_epochs * n_times)``."""
    xp = namespace_of(x)
    return x if x.ndim == 2 else xp.reshape(xp.permute_dims(x, (1, 0, 2)), (x.shape[1], -1))


def _joins_end_to_end(data: Data) -> list[int]:
    firsts = range(0, (data.recording.n_epochs or 1) * data.n_times, data.n_times)
    return [first + join for first in firsts for join in (0, *data.context.joins)]


def _like(rows: Array, x: Array) -> Array:
    """Undo `_end_to_end`."""
    if x.ndim == 2:
        return rows
    xp = namespace_of(x)
    return xp.permute_dims(xp.reshape(rows, (x.shape[1], x.shape[0], -1)), (1, 0, 2))
