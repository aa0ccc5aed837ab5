"""The iteration of robust detrending: fit, strike outliers, and fit again."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from eeggpu.algorithms.stretches import row_level
from eeggpu.algorithms.trends import basis as bases
from eeggpu.algorithms.trends.basis import Basis, Piece
from eeggpu.algorithms.trends.windowed import joined_trend
from eeggpu.backend.arrays import (
    Array,
    at_least,
    cast,
    dot,
    double,
    empty,
    full,
    item_size,
    keep_where,
    namespace_of,
)
from eeggpu.backend.tiling import Tile, run_tiles

RIDGE = {4: 1e-6, 8: 1e-14}  # by the bytes of the dtype in which the sums are taken


@dataclass
class RobustFit:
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
        kept = empty(x.shape, x, xp.int8) if self.windows else out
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
                weights.drop_outliers(residuals, self.threshold, centred=not self.windows)
            if self.windows:
                for times, _ in pieces:
                    trend = joined_trend(x, level, weights.at, times, *self.windows)
                    out[:, times] = cast(x[:, times] - level - trend, x.dtype)
            else:
                step = self._correction(pieces, residuals, weights)
                coef = coef + step
            if self.windows or not tile.whole:
                residuals = tile.sweep(residual, pieces)
            else:
                for piece, values in zip(pieces, residuals, strict=True):
                    values -= self.basis.expand(step, piece, level)
        starved = starved | weights.too_few()
        if len(self.outputs) > 1:
            weights.drop_outliers(residuals, self.threshold, centred=not self.windows)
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

    def drop_outliers(self, residuals: Iterable[Array], threshold: float, centred: bool) -> None:
        """Zero the weights where ``|d| > threshold * std(d)``, with ``d = weight * residual``.

        After one fit to the whole row, `d` is `centred`: the intercept makes its mean zero.
        """
        if threshold == np.inf:
            return
        xp, n_times = namespace_of(self._like), self._kept.shape[1]
        total: Array = 0
        squares: Array = 0
        for times, values in zip(self._pieces, residuals, strict=True):
            d = values if self.uniform else values * self.at(times)
            total = total if centred else total + double(xp.sum(d, axis=1))
            squares = squares + double(dot(d, d))
        spread = xp.sqrt(at_least(squares / n_times - (total / n_times) ** 2, 0))
        limit = cast(threshold * spread, self._like.dtype)[:, None]
        for times, values in zip(self._pieces, residuals, strict=True):
            d = values if self._given is None else values * self.at(times)
            inside = cast(xp.abs(d) <= limit, self._kept.dtype)
            if self._struck:
                self._kept[:, times] *= inside
            else:
                self._kept[:, times] = inside
        self._struck = True
