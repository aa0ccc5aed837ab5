"""Taking overlapping windows out of rows, and adding them back."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eeggpu.backend.arrays import (
    Array,
    arange,
    empty,
    namespace_of,
    pad_zeros,
    put_rows,
    upload_index,
)


def window_starts(n_times: int, length: int, step: int) -> np.ndarray:
    """Return starts `step` apart, and one more, aligned to the end, if they leave a tail."""
    return np.append(np.arange(0, n_times - length, step), n_times - length)


def touching(starts: np.ndarray, length: int, piece: slice) -> np.ndarray:
    """Return the starts of the windows that hold a sample of `piece`."""
    return starts[(starts + length > piece.start) & (starts < piece.stop)]


def take_windows(x: Array, starts: np.ndarray, length: int) -> Array:
    """Gather ``(n_rows, n_times)`` into ``(n_rows, len(starts), length)``; starts are sorted."""
    xp = namespace_of(x)
    shape = (x.shape[0], len(starts), length)
    first = int(starts[0])
    whole, x = x, x[:, first : int(starts[-1]) + length]
    if (np.diff(starts) == length).all():
        return xp.reshape(x, shape)
    if isinstance(x, np.ndarray):
        return take_frames(x, np.arange(len(x))[:, None], starts - first, length)
    return xp.reshape(xp.take(whole, _frame_index(starts, length, x), axis=1), shape)


def _frame_index(starts: np.ndarray, length: int, like: Array) -> Array:
    starts = upload_index(starts, like)
    index = starts[:, None] + arange(length, like, starts.dtype)
    return namespace_of(like).reshape(index, (-1,))


def take_frames(x: Array, rows: np.ndarray, starts: np.ndarray, length: int) -> Array:
    """Gather ``x[row, start : start + length]`` for each pair, as ``(len(rows), length)``."""
    if isinstance(x, np.ndarray):
        return sliding_window_view(x, length, axis=1)[rows, starts]
    xp, index = namespace_of(x), _frame_index(rows * x.shape[1] + starts, length, x)
    return xp.reshape(xp.take(xp.reshape(x, (-1,)), index), (-1, length))


def subtract_frames(x: Array, rows: np.ndarray, starts: np.ndarray, frames: Array) -> None:
    """Subtract frames from where `take_frames` would read them. They must not overlap.

    `x` must be contiguous.
    """
    if isinstance(x, np.ndarray):
        sliding_window_view(x, frames.shape[1], axis=1, writeable=True)[rows, starts] -= frames
        return
    xp, index = namespace_of(x), _frame_index(rows * x.shape[1] + starts, frames.shape[1], x)
    flat = xp.reshape(x, (-1,))
    put_rows(flat, index, xp.take(flat, index) - xp.reshape(frames, (-1,)))


def overlap_add(windows: Array, starts: np.ndarray) -> Array:
    """Sum ``(n_rows, count, length)`` windows into rows that begin at ``starts[0]``.

    The starts are evenly spaced, except that the last may be closer.
    """
    xp = namespace_of(windows)
    n_rows, count, length = windows.shape
    if count == 1:
        return windows[:, 0, :]
    step, last_step = int(starts[1] - starts[0]), int(starts[-1] - starts[-2])
    if last_step != step:
        regular = pad_zeros(overlap_add(windows[:, :-1, :], starts[:-1]), 0, last_step)
        regular[:, -length:] += windows[:, -1, :]
        return regular
    overlap = -(-length // step)
    windows = pad_zeros(windows, 0, overlap * step - length)
    total = empty((n_rows, count + overlap - 1, step), windows)
    total[:, :count, :], total[:, count:, :] = windows[:, :, :step], 0
    for part in range(1, overlap):
        total[:, part : part + count, :] += windows[:, :, part * step : (part + 1) * step]
    return xp.reshape(total, (n_rows, -1))[:, : (count - 1) * step + length]
