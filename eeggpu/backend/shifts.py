"""Sums and products over shifted views of an array, for which the array API would need copies."""

from itertools import product

import numpy as np

from eeggpu.backend import cuda
from eeggpu.backend.arrays import Array, double, namespace_of, pad_zeros
from eeggpu.backend.products import dot
from eeggpu.backend.tiling import runs_of

IN_CACHE = 2**17  # float64 values that the CPU holds at once


def lagged_dots(y: Array, length: int, anchor: int) -> Array:
    """Return the float64 dot products of every run of `length` with the one at `anchor`.

    The runs lie along the last axis of `y`, and make the last axis of the result.
    """
    xp, x, count = namespace_of(y), y[..., anchor : anchor + length], y.shape[-1] - length + 1
    if isinstance(x, np.ndarray):
        shifted = np.lib.stride_tricks.sliding_window_view(double(y), length, axis=-1)
        return dot(shifted[..., anchor, None, :], shifted)
    if cuda.is_device_array(x) and x.size * count < 2**31:
        shifted = cuda.as_strided(y, (*y.shape[:-1], count, length), (*y.strides, y.strides[-1]))
        return dot(x[..., None, :], shifted, wide=True)
    return xp.stack([dot(x, y[..., k : k + length], wide=True) for k in range(count)], axis=-1)


def sum_of_shifts(x: Array, count: int) -> Array:
    """Return ``sum_k x[k, ..., k : k + count]``."""
    if isinstance(x, np.ndarray) or cuda.is_device_array(x):
        view = np.lib.stride_tricks.as_strided if isinstance(x, np.ndarray) else cuda.as_strided
        strides = x.strides[0] + x.strides[-1], *x.strides[1:]
        return view(x, (*x.shape[:-1], count), strides).sum(axis=0)
    return sum(x[k, ..., k : k + count] for k in range(x.shape[0]))


def diagonal_sums(matrices: Array, count: int) -> Array:
    """Return the sums of the main diagonal and of those above it, (n_matrices, count)."""
    padded = pad_zeros(matrices, 0, count - 1)
    return sum_of_shifts(namespace_of(padded).permute_dims(padded, (1, 0, 2)), count)


def autocorrelation(stretches: Array, use: Array, past: int) -> Array:
    """Return ``sum_t x[t] x[t - lag]`` in float64 for lags of 0 to `past`, (n_rows, past + 1).

    The sum runs within each of the `stretches`, (n_rows, count, length), that is marked in `use`.
    """
    if isinstance(stretches, np.ndarray):
        return _autocorrelation_by_blocks(stretches, use, past)
    xp, weights = namespace_of(stretches), double(use)[:, :, None]
    later = xp.flip(lagged_dots(stretches, stretches.shape[2] - past, past), axis=2)
    heads = double(stretches[:, :, :past]) * weights
    return xp.sum(later * weights, axis=1) + diagonal_sums(heads.mT @ heads, past + 1)


def _autocorrelation_by_blocks(stretches: np.ndarray, use: np.ndarray, past: int) -> np.ndarray:
    """Lay the stretches between zeros, cut that into blocks, and sum the blocks' outer products.

    BLAS does so much faster than it takes a dot product for each lag, but a GPU does not.
    """
    (n_rows, count, length), block = stretches.shape, 2 * past
    width = -(-(length + past) // block) * block
    n_some = min(max(IN_CACHE // (width * count), 1), n_rows)
    runs = list(runs_of(count, IN_CACHE // width))
    # Two halves give enough results for NumPy to let other threads run; see `FEW_RESULTS`.
    table = np.zeros((n_some, runs[0].stop + runs[0].stop % 2, width))
    blocks, outer = table.reshape(n_some, 2, -1, block), np.zeros((n_rows, block, block + past))
    for rows, run in product(runs_of(n_rows, n_some), runs):
        size, used = rows.stop - rows.start, run.stop - run.start
        table[:size, :used, :length], table[:, used:] = stretches[rows, run], 0
        table[:size, :used][~use[rows, run]] = 0
        own = blocks[:size]
        outer[rows, :, :block] += (own.mT @ own).sum(axis=1)
        outer[rows, past:, block:] += (own[:, :, :-1, past:].mT @ own[:, :, 1:, :past]).sum(axis=1)
    return diagonal_sums(outer, past + 1)


def filter_blocks(x: Array, matrices: Array) -> Array:
    """Multiply each block of a row, with the one before it, by that row's matrix.

    `x` is (n_rows, (count + 1) * length), `matrices` (n_rows, 2 * length, length), and the result
    (n_rows, count * length).
    """
    xp, (n_rows, _, length) = namespace_of(x), matrices.shape
    blocks = xp.reshape(x, (n_rows, -1, length))
    if isinstance(x, np.ndarray):  # every other pair of blocks is a row of a plain matrix
        out = np.empty((n_rows, blocks.shape[1] - 1, length), x.dtype)
        for first in (0, 1):
            target = out[:, first::2]
            pairs = blocks[:, first : first + 2 * target.shape[1]]
            np.matmul(pairs.reshape(n_rows, -1, 2 * length), matrices, out=target)
    else:
        out = (blocks @ matrices[:, length:, :])[:, 1:, :]
        out += (blocks @ matrices[:, :length, :])[:, :-1, :]
    return xp.reshape(out, (n_rows, -1))
