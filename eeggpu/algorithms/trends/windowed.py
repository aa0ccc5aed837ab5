"""A weighted trend from half-overlapping windows."""

from collections.abc import Callable

import numpy as np

from eeggpu.algorithms.trends.basis import smooth_basis, solve_normal
from eeggpu.algorithms.windows import overlap_add, take_windows, touching, window_starts
from eeggpu.backend.arrays import Array, double, namespace_of, to_host, upload
from eeggpu.backend.tiling import Tile

RIDGE = 1e-14


def joined_trend(
    x: Array,
    level: Array,
    weights_at: Callable[[slice], Array],
    times: slice,
    kind: str,
    order: int,
    window: int,
    widening: int = 1,
) -> Array:
    """Return the float64 trend of ``x - level`` over `times`, shape (n_rows, len(times)).

    Fits are joined by triangular weights. A window with weights on fewer than ``window / 2``
    samples gives its share to the trend from windows twice as wide, and so on up to the row.
    """
    xp, (n_rows, n_times) = namespace_of(x), x.shape
    length = min(window * widening, n_times)
    starts = touching(window_starts(n_times, length, length // 2), length, times)
    held = slice(int(starts[0]), int(starts[-1]) + length)
    wanted = slice(times.start - held.start, times.stop - held.start)
    starts = starts - held.start
    frames, w = (
        xp.reshape(take_windows(values, starts, length), (-1, length))
        for values in (x[:, held] - level, weights_at(held))
    )
    basis = smooth_basis(kind, order, length)
    blocks = Tile(slice(None), length, whole=True).blocks(length, basis.block)
    gram = sum(basis.gram(w[:, block[0]], block) for block in blocks)
    moments = sum(basis.moments(w[:, block[0]] * frames[:, block[0]], block) for block in blocks)
    coef = solve_normal(gram, moments, RIDGE)
    fits = xp.concat([basis.expand(coef, block, level) for block in blocks], axis=1)

    sound = xp.sum(double(w > 0), axis=1) >= (window / 2 if length < n_times else 0)
    triangle = upload(np.minimum(np.arange(1.0, length + 1), np.arange(length, 0, -1)), level)
    shares = xp.reshape(double(sound), (n_rows, -1, 1)) * triangle
    total = overlap_add(xp.broadcast_to(triangle, (1, len(starts), length)), starts)[:, wanted]
    trend = overlap_add(shares * xp.reshape(fits, shares.shape), starts)[:, wanted] / total
    if to_host(xp.all(sound)):
        return trend
    missing = 1 - overlap_add(shares, starts)[:, wanted] / total
    del frames, w, fits, shares
    wider = joined_trend(x, level, weights_at, times, kind, order, window, 2 * widening)
    return trend + missing * wider
