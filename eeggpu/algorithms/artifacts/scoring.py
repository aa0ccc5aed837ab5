"""Judging each segment of each channel by its prediction errors."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from eeggpu.algorithms.artifacts import autoregression as ar
from eeggpu.algorithms.artifacts.lag_sums import autocorrelation
from eeggpu.algorithms.artifacts.normal_equations import (
    LagSums,
    best_model,
    end_products,
    model_scratch,
)
from eeggpu.algorithms.continuous import suspect_rows
from eeggpu.backend.arrays import (
    Array,
    any_true,
    at_least,
    cast,
    count_true,
    double,
    empty,
    full,
    fused,
    item_size,
    keep_where,
    median,
    namespace_of,
    pad_zeros,
    store_abs,
    store_difference,
    upload,
)
from eeggpu.backend.products import dot
from eeggpu.backend.tiling import Tile, run_tiles

# Segments this much louder than usual stay out of the fit, or the model would learn them.
LOUD = 3.0
# A share of errors needs this many of them; fewer, as in a short last segment, are topped up.
FEWEST_ERRORS = 32
SHORTEST_HALF = 24
NEVER = 1e9  # scales, which no error reaches
UNPREDICTABLE, FLAT, GAP = 1, 2, 3  # the faults of a segment; 0 is none


@dataclass(frozen=True)
class Rule:
    """The thresholds of `find_bad_segments`."""

    original: bool
    n_std: float
    error_fraction: float
    extreme_std: float
    flat_ratio: float

    @property
    def spares_all(self) -> bool:
        """Whether only gaps and flat time count, so that no model is needed."""
        return min(self.n_std, self.extreme_std) >= NEVER


@dataclass(frozen=True)
class Segmenting:
    """Segment length, the first sample after each boundary, and the segments left unfitted."""

    length: int
    breaks: np.ndarray
    excluded: np.ndarray


@dataclass(frozen=True)
class _Run:
    """Consecutive segments of some channels, between the margins that `signed_errors` wants."""

    segments: slice
    inner: slice  # the segments, without the margins
    values: Array | None  # 0 where not finite; None if the model is of the differences
    steps: Array  # first differences; 0 where they would span a break or a gap
    stepped: Array  # where `steps` is real, as 0 or 1; one row if that serves all
    predictable: Array  # where a sample has its whole history, (1 or n_rows, n_segments, length)
    broken: Array  # (1 or n_rows, n_segments): holds a sample that is not finite


def find_faults(
    x: Array, segmenting: Segmenting, rule: Rule, model: int | tuple[Array, Array]
) -> Array:
    """Return the faults of ``(n_epochs, n_channels, n_times)`` as ``(n_channels, n_segments)``.

    `model` is the coefficients and orders of the channels, or the highest order to fit.
    """
    xp = namespace_of(x)
    n_epochs, n_channels, n_times = x.shape
    count = len(segmenting.excluded)
    length = segmenting.length
    marks = empty((n_channels, count), x, xp.uint8)
    if not count:
        return marks
    size = model if isinstance(model, int) else model[0].shape[1]
    suspect = suspect_rows(xp.reshape(x, (n_epochs * n_channels, n_times)))
    suspect = suspect.reshape(n_epochs, n_channels)

    def kernel(tile: Tile) -> None:
        channels = x[:, tile.rows, :]
        gaps = bool(suspect[:, tile.rows].any())
        load = partial(
            _load, channels, segmenting, size, gaps, rule.original or not isinstance(model, int)
        )
        runs = tile.sweep(load, tile.pieces(count, length))
        own = None if isinstance(model, int) else model[0][tile.rows, :]
        marks[tile.rows, :] = _Judge(tile, runs, segmenting, rule, size).marks(own)

    per_sample = 8 + (5 if isinstance(model, int) else 6) * item_size(x) + 40 * bool(suspect.any())
    per_sample += 2 * item_size(x)  # the masks, which rows share
    per_row = model_scratch(size) + ar.error_scratch(size) + 128 * count
    shape = n_channels, count * length
    run_tiles(kernel, x, shape, per_sample=per_sample, per_row=per_row, many_calls=True)
    return marks


def _load(x: Array, segmenting: Segmenting, size: int, gaps: bool, keep: bool, run: slice) -> _Run:
    """Lay segments end to end. The values are dropped unless `keep`."""
    xp = namespace_of(x)
    n_epochs, n_rows, n_times = x.shape
    length = segmenting.length
    count = (run.stop - run.start) * length
    before, after = ar.error_margins(size, count)
    first, stop = run.start * length - before - 1, run.stop * length + after  # one more, for a step
    if n_epochs > 1:
        source, offset = (
            xp.reshape(xp.permute_dims(x[run, ...], (1, 0, 2)), (n_rows, -1)),
            before + 1,
        )
    else:
        source = x[0, :, max(first, 0) : min(stop, n_times)]
        offset = max(-first, 0)
    held = slice(offset, offset + source.shape[1])
    linked = np.zeros(stop - first, bool)  # the samples that follow on from the one before
    linked[held.start + 1 : held.stop] = True
    breaks = segmenting.breaks[(segmenting.breaks > first + offset) & (segmenting.breaks < stop)]
    linked[breaks - first] = False
    stepped = upload(linked[None, 1:], x)
    broken = full((1, run.stop - run.start), False, x, xp.bool)
    inner = slice(before, before + count)
    if gaps:
        finite = xp.isfinite(source)
        source, lost = (
            keep_where(finite, source),
            pad_zeros(~finite, offset, stop - first - held.stop),
        )
        broken = any_true(xp.reshape(lost[:, 1:][:, inner], (n_rows, -1, length)), axis=2)
        stepped = stepped & ~lost[:, 1:] & ~lost[:, :-1]
    steps = empty((n_rows, stop - first - 1), x)
    steps[:, : held.start] = 0
    steps[:, held.stop - 1 :] = 0
    real = slice(held.start, held.stop - 1)
    store_difference(steps[:, real], source[:, 1:], source[:, :-1])
    if gaps or len(breaks):
        steps *= cast(stepped, x.dtype)
    values = pad_zeros(source, offset, stop - first - held.stop)[:, 1:] if keep else None
    predictable = xp.reshape(
        cast(_with_history(stepped, size)[:, inner], x.dtype), (stepped.shape[0], -1, length)
    )
    return _Run(run, inner, values, steps, cast(stepped, x.dtype), predictable, broken)


def _with_history(linked: Array, size: int) -> Array:
    """Mark the samples that are linked, as are the `size` before. Doubling spans them quickly."""
    reach = 1
    while reach <= size:
        shift = min(reach, size + 1 - reach)
        linked = linked[:, shift:] & linked[:, :-shift]
        reach += shift
    return pad_zeros(linked, size, 0)


@fused
def _weighted_sizes(xp: Any, errors: Array, weights: Array) -> Array:
    sizes = store_abs(xp, errors)
    sizes *= weights
    return sizes


class _Judge:
    """The passes over one tile: spreads, the model, the errors' scale, and the verdict."""

    def __init__(
        self, tile: Tile, runs: Iterable[_Run], segmenting: Segmenting, rule: Rule, size: int
    ) -> None:
        self._tile = tile
        self._runs = runs
        self._rule = rule
        self._length = segmenting.length
        self._size = size
        parts = [self._spreads(run) for run in runs]
        xp = self._xp = namespace_of(parts[0][0])
        spread, calmest, self._sums, count, broken = (
            xp.concat(part, axis=1) for part in zip(*parts, strict=True)
        )
        sound = (spread > 0) & ~broken & ~upload(segmenting.excluded, spread)
        usual = median(spread, sound)
        flat = calmest <= rule.flat_ratio * usual
        self._flat = flat & ((count >= 4) | (usual == 0))
        self._broken = broken
        self._count = count
        self._typical = sound & ~flat
        if not rule.original:
            self._typical &= spread <= LOUD * usual
        self._fitted = self._typical & (count >= self._length - 1)

    def _segments(self, values: Array, run: _Run) -> Array:
        return namespace_of(values).reshape(
            values[:, run.inner], (values.shape[0], -1, self._length)
        )

    def _spreads(self, run: _Run) -> tuple[Array, ...]:
        """Return each segment's spread, that of its calmer half, its sum and count, and gaps."""
        xp = namespace_of(run.steps)
        middle = self._length // 2
        steps = self._segments(run.steps, run)
        stepped = self._segments(run.stepped, run)
        counts = []
        variances = []
        for half in (slice(1, middle), slice(middle, None)):  # step 0 comes from the last segment
            own = steps[:, :, half]
            real = stepped[:, :, half]
            counts.append(double(dot(real, real)))
            # Taking the mean step out makes a dropout flat on a slope too, as after detrending.
            mean = double(dot(own, real)) / at_least(counts[-1], 1)
            squares = double(dot(own, own))
            variances.append(at_least(squares / at_least(counts[-1], 1) - mean**2, 0))
        count = counts[0] + counts[1]
        variance = (variances[0] * counts[0] + variances[1] * counts[1]) / at_least(count, 1)
        # A dropout as long as a segment fills half of one, wherever it starts.
        halves = [
            xp.where(n >= SHORTEST_HALF, v, variance)
            for n, v in zip(counts, variances, strict=True)
        ]
        sums = count
        if run.values is not None:
            sums = double(dot(self._segments(run.values, run)[:, :, 1:], stepped[:, :, 1:]))
        return xp.sqrt(variance), xp.sqrt(xp.minimum(*halves)), sums, count, run.broken

    def marks(self, coef: Array | None) -> Array:
        """Return the segments' faults, given the channels' coefficients or None to fit them."""
        xp = self._xp
        if self._rule.spares_all:
            return self._with_silences(full(self._flat.shape, 0, self._flat, xp.uint8))
        mean = None
        if coef is not None or self._rule.original:
            total = xp.sum(self._sums, axis=1, keepdims=True)
            mean = total / at_least(xp.sum(self._count, axis=1, keepdims=True), 1)

        def series(run: _Run) -> Array:
            # Our own model is of the first differences, which no offset or drift disturbs.
            return run.steps if mean is None else run.values - cast(mean, run.steps.dtype)

        if coef is None:
            sums = [self._lag_sums(self._segments(series(run), run), run) for run in self._runs]
            coef = best_model(sum(sums[1:], sums[0]))[0]
        chosen = coef

        def errors_of(run: _Run) -> tuple[Array, Array]:
            errors = ar.signed_errors(series(run), cast(chosen, run.steps.dtype))
            errors = errors[:, : run.inner.stop - run.inner.start]
            errors = xp.reshape(errors, (errors.shape[0], -1, self._length))
            return _weighted_sizes(errors, run.predictable), run.predictable

        errors = self._tile.sweep(errors_of, self._runs)
        verdicts = self._original(errors) if self._rule.original else self._robust(errors)
        return self._with_silences(cast(xp.concat(verdicts, axis=1), xp.uint8))

    def _with_silences(self, faults: Array) -> Array:
        return keep_where(~self._broken, keep_where(~self._flat, faults, FLAT), GAP)

    def _lag_sums(self, segments: Array, run: _Run) -> LagSums:
        """Take each typical segment as a recording of its own."""
        xp = self._xp
        size = self._size
        use = double(self._fitted[:, run.segments])[:, :, None]
        segments = segments[:, :, 1:]
        count = xp.sum(use, axis=1)
        heads = double(segments[:, :, :size]) * use
        tails = double(segments[:, :, -size:]) * use
        return LagSums(
            autocorrelation(segments, self._fitted[:, run.segments], size),
            end_products(heads, tails),
            xp.concat([count * segments.shape[2], count], axis=1),
        )

    def _robust(self, errors: Iterable[tuple[Array, Array]]) -> list[Array]:
        xp = self._xp
        rule = self._rule
        power = xp.concat(
            [dot(e, e) / at_least(xp.sum(valid, axis=2), 1) for e, valid in errors], axis=1
        )
        scale = xp.sqrt(median(power, self._typical & (power > 0)))
        verdicts = []
        for e, valid in errors:
            large = cast(count_true(e > rule.n_std * scale[:, :, None]), e.dtype)
            count = at_least(xp.sum(valid, axis=2), min(FEWEST_ERRORS, self._length))
            extreme = xp.max(e, axis=2) > rule.extreme_std * scale
            verdicts.append((large > rule.error_fraction * count) | extreme)
        return verdicts

    def _original(self, errors: Iterable[tuple[Array, Array]]) -> list[Array]:
        xp = self._xp
        verdicts = []
        for e, valid in errors:
            count = xp.sum(valid, axis=2)
            mean = xp.sum(e, axis=2) / at_least(count, 1)
            deviation = (e - mean[:, :, None]) * valid
            std = xp.sqrt(dot(deviation, deviation) / at_least(count - 1, 1))
            verdicts.append((xp.max(e, axis=2) >= mean + self._rule.n_std * std) & (count > 1))
        return verdicts
