"""Sums and products over shifted views of an array, for which the array API would need copies."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eeggpu.backend import cuda
from eeggpu.backend.arrays import (
    Array,
    arange,
    double,
    namespace_of,
    put_rows,
    upload_index,
)
from eeggpu.backend.products import dot


def lagged_dots(y: Array, length: int, anchor: int) -> Array:
    """Return the float64 dot products of every run of `length` with the one at `anchor`.

    The runs lie along the last axis of `y`, and make the last axis of the result.
    """
    xp = namespace_of(y)
    x = y[..., anchor : anchor + length]
    count = y.shape[-1] - length + 1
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


def frames_at(x: Array, rows: np.ndarray, starts: np.ndarray, length: int) -> Array:
    """Gather ``x[row, start : start + length]`` for each pair, as ``(len(rows), length)``."""
    if isinstance(x, np.ndarray):
        return sliding_window_view(x, length, axis=1)[rows, starts]
    xp = namespace_of(x)
    index = _frame_index(rows * x.shape[1] + starts, length, x)
    return xp.reshape(xp.take(xp.reshape(x, (-1,)), index), (-1, length))


def frames_of_all(x: Array, starts: np.ndarray, length: int) -> Array:
    """Gather the same frames from every row, as ``(n_rows, len(starts), length)``."""
    if isinstance(x, np.ndarray):
        return frames_at(x, np.arange(len(x))[:, None], starts, length)
    xp = namespace_of(x)
    taken = xp.take(x, _frame_index(starts, length, x), axis=1)
    return xp.reshape(taken, (x.shape[0], len(starts), length))


def take_runs(x: Array, index: np.ndarray) -> Array:
    """Return ``x[:, index]`` for a host matrix, most of whose rows count upwards by one."""
    if not isinstance(x, np.ndarray) or x.shape[1] < index.shape[1]:
        taken = namespace_of(x).take(x, upload_index(index.ravel(), x), axis=1)
        return namespace_of(x).reshape(taken, (-1, *index.shape))
    others = (np.diff(index) != 1).any(axis=1)
    taken = frames_of_all(x, np.where(others, 0, index[:, 0]), index.shape[1])
    taken[:, others] = x[:, index[others]]
    return taken


def subtract_frames(x: Array, rows: np.ndarray, starts: np.ndarray, frames: Array) -> None:
    """Subtract frames from where `frames_at` would read them. They must not overlap.

    `x` must be contiguous.
    """
    if isinstance(x, np.ndarray):
        sliding_window_view(x, frames.shape[1], axis=1, writeable=True)[rows, starts] -= frames
        return
    xp = namespace_of(x)
    index = _frame_index(rows * x.shape[1] + starts, frames.shape[1], x)
    flat = xp.reshape(x, (-1,))
    put_rows(flat, index, xp.take(flat, index) - xp.reshape(frames, (-1,)))


def _frame_index(starts: np.ndarray, length: int, like: Array) -> Array:
    firsts = upload_index(starts, like)
    index = firsts[:, None] + arange(length, like, firsts.dtype)
    return namespace_of(like).reshape(index, (-1,))


def overlapping_products(x: Array, matrices: Array) -> Array:
    """Multiply half-overlapping frames of each row by that row's matrix.

    `x` is (n_rows, (count + 1) * length), `matrices` (n_rows, 2 * length, length), and the result
    (n_rows, count * length).
    """
    xp = namespace_of(x)
    n_rows, _, length = matrices.shape
    blocks = xp.reshape(x, (n_rows, -1, length))
    if isinstance(x, np.ndarray):  # every other frame is a row of a plain matrix
        out = np.empty((n_rows, blocks.shape[1] - 1, length), x.dtype)
        for first in (0, 1):
            target = out[:, first::2]
            pairs = blocks[:, first : first + 2 * target.shape[1]]
            np.matmul(pairs.reshape(n_rows, -1, 2 * length), matrices, out=target)
    else:
        out = (blocks @ matrices[:, length:, :])[:, 1:, :]
        out += (blocks @ matrices[:, :length, :])[:, :-1, :]
    return xp.reshape(out, (n_rows, -1))
