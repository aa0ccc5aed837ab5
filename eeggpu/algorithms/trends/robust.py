"""Robust detrending: a weighted fit that drops its own outliers."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eeggpu._errors import warn
from eeggpu.algorithms import checks
from eeggpu.algorithms.stretches import batches, row_level
from eeggpu.algorithms.trends import basis as bases
from eeggpu.algorithms.trends.basis import Basis, Piece
from eeggpu.algorithms.trends.windowed import joined_trend
from eeggpu.backend.arrays import (
    Array,
    at_least,
    cast,
    double,
    empty,
    full,
    item_size,
    keep_where,
    namespace_of,
    to_host,
    upload,
)
from eeggpu.backend.devices import on_input_device
from eeggpu.backend.tiling import Tile, run_tiles

MAX_ORDER = 100
MAX_ITERATIONS = 1000
MAX_REGRESSORS = 1000
RIDGE = {4: 1e-6, 8: 1e-14}  # by the bytes of the dtype in which the sums are taken


@dataclass(frozen=True)
class TrendFit:
    """The result of `fit_trend`.

    Attributes
    ----------
    trend : array, shape (..., n_times)
        The fitted trend, in the unit of the signal; NaN where the signal is not finite.
    weights : array, shape (..., n_times)
        The given weights, with zeros at the outliers and in the gaps.
    basis : array, shape (n_functions, n_times)
        The constant, then the other functions, over the row (or over one window).
    """

    trend: Array
    weights: Array
    _columns: Callable[[], np.ndarray] = field(repr=False)

    @property
    def basis(self) -> Array:
        return upload(self._columns().T, self.trend, self.trend.dtype)


def check_options(
    order: int, basis: Any, threshold: float, n_iter: int, window: float | None
) -> None:
    """Refuse options that no data could satisfy."""
    if isinstance(basis, str):
        checks.choice("basis", basis, bases.KINDS)
        checks.integer("order", order, 0, MAX_ORDER)
    elif window is not None:
        raise ValueError("window cannot be combined with an array as basis; leave one out")
    if threshold != np.inf:
        checks.positive("threshold", threshold)
    checks.integer("n_iter", n_iter, 1, MAX_ITERATIONS)
    if window is not None:
        checks.positive("window", window)


@on_input_device
def robust_detrend(
    x: Array,
    order: int,
    *,
    weights: Array | None = None,
    basis: str | Array = "polynomials",
    threshold: float = 3.0,
    n_iter: int = 4,
    sfreq: float | None = None,
    window: float | None = None,
    joins: Sequence[int] = (),
) -> Array:
    """Remove a smooth trend that outliers and masked samples do not pull on.

    Parameters
    ----------
    x : array, shape (..., n_times)
        The signal, in any unit.
    order : int
        Highest degree of the polynomials, or most cycles of the sinusoids; at most 100.
        Ignored if `basis` is an array.
    weights : array, optional
        Non-negative weights that broadcast against `x`; 0 keeps a sample out of the fit.
        A row with too few above 0 is fitted without them, with a warning.
    basis : {"polynomials", "sinusoids"} or array of shape (n_regressors, n_times)
        The functions of which the trend is made. A constant is always added.
    threshold : float
        Samples further than this many standard deviations from the fit leave the next one.
    n_iter : int
        Number of fits.
    sfreq : float, optional
        Sampling rate in Hz; needed with `window`.
    window : float, optional
        Fit in half-overlapping windows of this many seconds, rather than over the row.
    joins : sequence of int
        Samples at which a new stretch begins. Each stretch is fitted alone.

    Returns
    -------
    array, shape (..., n_times)
        The signal less its trend.
    """
    return _detrend(x, order, weights, basis, threshold, n_iter, sfreq, window, joins, False).trend


@on_input_device
def fit_trend(
    x: Array,
    order: int,
    *,
    weights: Array | None = None,
    basis: str | Array = "polynomials",
    threshold: float = 3.0,
    n_iter: int = 4,
    sfreq: float | None = None,
    window: float | None = None,
    joins: Sequence[int] = (),
) -> TrendFit:
    """Fit the trend that `robust_detrend` removes. The parameters are the same.

    Returns
    -------
    TrendFit
        The trend, the final weights and the basis.
    """
    return _detrend(x, order, weights, basis, threshold, n_iter, sfreq, window, joins, True)


def _detrend(
    x: Array,
    order: int,
    weights: Array | None,
    basis: str | Array,
    threshold: float,
    n_iter: int,
    sfreq: float | None,
    window: float | None,
    joins: Sequence[int],
    details: bool,
) -> TrendFit:
    """Fit every stretch. Without `details`, the result holds the residual and nothing else."""
    check_options(order, basis, threshold, n_iter, window)
    named = isinstance(basis, str)
    needed = bases.function_count(basis, order) if named else 1
    rows, shape = checks.signal_rows(x, needed)
    xp, n_times = namespace_of(rows), shape[-1]
    own = np.empty(0) if named else _own_columns(basis, n_times)
    length = n_times
    if window is not None:
        if sfreq is None:
            raise ValueError(f"window={window:g} is in seconds, so sfreq must be given too")
        length = checks.to_samples("window", window, checks.positive("sfreq", sfreq), 2 * needed)

    inputs = [rows] if weights is None else [rows, checks.weight_rows(weights, rows, shape)]
    outputs = [empty(rows.shape, rows)] + [full(rows.shape, 0, rows) for _ in range(details)]
    flags, numbers = [], []
    for batch in batches(inputs, outputs, joins, same_start=not named):
        size = batch.inputs[0].shape[1]
        if not named:
            design = bases.from_columns(own[batch.start : batch.start + size])
        else:
            design = bases.smooth_basis(basis, int(order), min(length, size))
        windows = (basis, int(order), length) if length < size else None
        fit = _RobustFit(batch.inputs, batch.outputs, design, windows, threshold, n_iter)
        flags.append(fit.run())
        numbers.append(batch.rows)
    starved = np.concatenate(numbers)[to_host(xp.concat(flags))] if flags else []
    if len(starved):
        warn(
            f"{checks.name_rows(starved, shape)}: fewer weights above zero than the trend needs. "
            "Given weights were ignored there; after outlier rejection, the last sound fit stands"
        )
    if details:
        with np.errstate(invalid="ignore"):
            outputs[0] -= rows
            outputs[0] *= -1

    def columns() -> np.ndarray:
        return (
            bases.evaluate(basis, order, np.linspace(-1, 1, min(length, n_times))) if named else own
        )

    return TrendFit(xp.reshape(outputs[0], shape), xp.reshape(outputs[-1], shape), columns)


def _own_columns(basis: Array, n_times: int) -> np.ndarray:
    rows = np.atleast_2d(to_host(checks.real_array("basis", basis))).astype(float)
    if rows.ndim != 2 or rows.shape[1] != n_times or len(rows) > MAX_REGRESSORS:
        raise ValueError(
            f"basis has shape {rows.shape}; it must be (n_regressors, {n_times}), "
            f"with at most {MAX_REGRESSORS} regressors"
        )
    if not np.isfinite(rows).all():
        raise ValueError("basis holds NaN or infinity; it must be finite")
    return np.vstack([np.ones(n_times), rows - rows.mean(axis=1, keepdims=True)]).T


@dataclass
class _RobustFit:
    """The iteration on finite rows. Inputs are x and weights; outputs, residual and weights."""

    inputs: list[Array]
    outputs: list[Array]
    basis: Basis
    windows: tuple[str, int, int] | None
    threshold: float
    n_iter: int

    def run(self) -> Array:
        """Fill the outputs, and mark the rows that had too few weights."""
        x = self.inputs[0]
        xp = namespace_of(x)
        starved = empty((x.shape[0],), x, xp.bool)

        def kernel(tile: Tile) -> None:
            starved[tile.rows] = self._fit_tile(tile)[:, 0]

        per_row = 40 * self.basis.size**2 + x.shape[1] * bool(self.windows)
        per_sample = self.basis.bytes_per_sample + 4 * item_size(x)
        if self.windows or len(self.inputs) > 1:
            per_sample = (self.basis.bytes_per_sample + 64) * (4 if self.windows else 1)
        run_tiles(kernel, x, x.shape, per_sample=per_sample, per_row=per_row)
        return starved

    def _fit_tile(self, tile: Tile) -> Array:
        x, out = self.inputs[0][tile.rows, :], self.outputs[0][tile.rows, :]
        xp, n_times = namespace_of(x), x.shape[1]
        given = self.inputs[1][tile.rows, :] if len(self.inputs) > 1 else None
        # Masks make the normal equations too ill-conditioned for float32 sums.
        level = row_level(x) if given is None and not self.windows else double(row_level(x))
        if self.windows:
            pieces = [(times, 1) for times in tile.pieces(n_times, least=self.windows[2])]
        else:
            pieces = tile.blocks(n_times, self.basis.block)
        # One of `kept` and the residual lives in the output, so that scratch stays bounded.
        kept = empty(x.shape, x, xp.bool) if self.windows else out
        weights = _Weights(given, kept, level, [times for times, _ in pieces], self.basis.size)
        coef = full((x.shape[0], self.basis.size), 0, x, xp.float64)

        def residual(piece: Piece) -> Array:
            if self.windows:
                return double(out[:, piece[0]])
            values = x[:, piece[0]] - level
            values -= self.basis.expand(coef, piece, level)
            return values

        starved = weights.ignored
        residuals = tile.sweep(lambda piece: x[:, piece[0]] - level, pieces)
        for index in range(self.n_iter):
            if index:
                weights.drop_outliers(residuals, self.threshold)
            if self.windows:
                for times, _ in pieces:
                    trend = joined_trend(x, level, weights.at, times, *self.windows)
                    out[:, times] = cast(x[:, times] - level - trend, x.dtype)
            else:
                coef = coef + self._correction(pieces, residuals, weights)
            residuals = tile.sweep(residual, pieces)
        starved = starved | weights.too_few()
        if len(self.outputs) > 1:
            weights.drop_outliers(residuals, self.threshold)
            for times, _ in pieces:
                self.outputs[1][tile.rows, times] = cast(weights.at(times), x.dtype)
        if not self.windows:
            for (times, _), values in zip(pieces, residuals, strict=True):
                out[:, times] = cast(values, x.dtype)
        return starved

    def _correction(
        self, pieces: list[Piece], residuals: Iterable[Array], weights: "_Weights"
    ) -> Array:
        """Fit the last residual, so that each round also mends the last one's rounding."""
        gram: Array = 0
        moments: Array = 0
        for piece, values in zip(pieces, residuals, strict=True):
            if weights.uniform:
                moments = moments + self.basis.moments(values, piece)
            else:
                w = weights.at(piece[0])
                gram = gram + self.basis.gram(w, piece)
                moments = moments + self.basis.moments(w * values, piece)
        if weights.uniform:
            return moments
        return bases.solve_normal(gram, moments, RIDGE[item_size(values)])


class _Weights:
    """The given weights of some rows, times a mask from which outliers are struck."""

    def __init__(
        self, given: Array | None, kept: Array, like: Array, pieces: list[slice], needed: int
    ) -> None:
        xp = namespace_of(like)
        self._given, self._kept, self._like = given, kept, like
        self._pieces, self._needed = pieces, needed
        self._struck = False
        self.ignored = full(like.shape, False, like, xp.bool)
        self.ignored = self.too_few()

    @property
    def uniform(self) -> bool:
        return self._given is None and not self._struck

    def at(self, times: slice) -> Array:
        """Return the current weights of a piece."""
        like = self._like
        if self.uniform:
            return full((like.shape[0], times.stop - times.start), 1, like)
        if self._given is None:
            return cast(self._kept[:, times], like.dtype)
        given = keep_where(~self.ignored, double(self._given[:, times]), 1)
        return given * double(self._kept[:, times]) if self._struck else given

    def too_few(self) -> Array:
        """Mark the rows with fewer weights above zero than there are functions."""
        if self.uniform:
            return self.ignored
        xp = namespace_of(self._like)
        count: Array = 0
        for times in self._pieces:
            w = self.at(times)
            w = w if self._given is None else double(w > 0)
            count = count + xp.sum(w, axis=1, keepdims=True)
        return count < self._needed

    def drop_outliers(self, residuals: Iterable[Array], threshold: float) -> None:
        """Zero the weights where ``|d| > threshold * std(d)``, with ``d = weight * residual``."""
        if threshold == np.inf:
            return
        xp, n_times = namespace_of(self._like), self._kept.shape[1]
        total: Array = 0
        squares: Array = 0
        for times, values in zip(self._pieces, residuals, strict=True):
            d = values if self.uniform else values * self.at(times)
            total = total + double(xp.sum(d, axis=1))
            squares = squares + double(xp.vecdot(d, d))
        spread = xp.sqrt(at_least(squares / n_times - (total / n_times) ** 2, 0))
        limit = cast(threshold * spread, self._like.dtype)[:, None]
        for times, values in zip(self._pieces, residuals, strict=True):
            d = values if self._given is None else values * self.at(times)
            inside = xp.abs(d) <= limit
            if self._struck:
                inside &= cast(self._kept[:, times], xp.bool)
            self._kept[:, times] = cast(inside, self._kept.dtype)
        self._struck = True
