"""How much a sample tells of the next, which in white noise is nothing."""

import numpy as np

from eeggpu.algorithms.channels.statistics import column_medians
from eeggpu.backend.arrays import Array, empty, item_size, namespace_of, to_host
from eeggpu.backend.products import dot
from eeggpu.backend.tiling import Tile, run_tiles

FASTEST_BRAIN = 45.0  # Hz; the slopes of spikes and of seizures lie mostly below
FASTEST_SHARE = 0.28  # of a low rate; the slopes of white noise lie at a third
SLOWEST_ARTIFACT = 30.0  # Hz; a rate that cannot show more cannot tell the two apart
LEAST_RISE = 3.0  # of the power in second differences
PAIRS = 256  # of neighbouring samples, evenly spread


@np.errstate(invalid="ignore", divide="ignore")
def lag_correlations(x: Array) -> np.ndarray:
    """Estimate each row's correlation with itself a sample later, robustly and on the host.

    `x` is (n_epochs, n_rows, n_times). A row that is flat or has gaps gives 1.
    """
    n_epochs, count, n_times = x.shape
    some = x[:: max(n_epochs // PAIRS, 1), ...]
    stride = max(some.shape[0] * n_times // PAIRS, 1)
    pairs = namespace_of(x).stack([some[..., :-1:stride], some[..., 1::stride]])
    earlier, later = to_host(pairs).transpose(0, 2, 1, 3).reshape(2, count, -1)
    ratio = _spread(later - earlier) / _spread(earlier)
    return np.nan_to_num(1 - ratio**2 / 2, nan=1, neginf=1)


def _spread(rows: np.ndarray) -> np.ndarray:
    return np.asarray(np.median(np.abs(rows - np.median(rows, axis=1, keepdims=True)), axis=1))


@np.errstate(invalid="ignore", over="ignore")
def faster_than_brain(x: Array, length: int, sfreq: float) -> np.ndarray:
    """Mark the segments of `length` samples whose excess over a row's usual is too fast for brain.

    `x` is (n_epochs, n_rows, n_times), and the result (n_rows, n_segments). A wave of frequency
    `f` has ``4 sin^2(pi f / sfreq)`` times the power in its second differences as in its first.
    """
    xp = namespace_of(x)
    n_epochs, count, n_times = x.shape
    whole = n_times // length
    powers = empty((2, n_epochs, count, -(-n_times // length)), x)

    def kernel(tile: Tile) -> None:
        parts = (
            (slice(0, whole), slice(0, whole * length)),
            (slice(whole, None), slice(whole * length, None)),
        )
        for segments, times in parts[bool(not whole) : 1 + bool(n_times % length)]:
            rows = x[:, tile.rows, times]
            steps = xp.reshape(rows, (*rows.shape[:2], -1, min(length, rows.shape[2])))
            for order in range(2):
                steps = steps[..., 1:] - steps[..., :-1]
                powers[order, :, tile.rows, segments] = dot(steps, steps) / max(steps.shape[-1], 1)

    run_tiles(kernel, x, (count, 1), per_sample=0, per_row=3 * item_size(x) * n_epochs * n_times)
    first, second = to_host(powers).astype(float).transpose(0, 2, 1, 3).reshape(2, count, -1)
    usual_first, usual_second = (
        column_medians(np.where(p > 0, p, np.nan).T)[:, None] for p in (first, second)
    )
    freq = min(FASTEST_BRAIN, FASTEST_SHARE * sfreq)
    fast = second - usual_second > 4 * np.sin(np.pi * freq / sfreq) ** 2 * (first - usual_first)
    return np.asarray(fast & (second > LEAST_RISE * usual_second) & (freq >= SLOWEST_ARTIFACT))
