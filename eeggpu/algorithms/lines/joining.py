"""CleanLine's sigmoid join of overlapping windows, as a fixed weight for each window."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from eeggpu.algorithms.windows import window_starts
from eeggpu.backend.arrays import Array, Constant, namespace_of, upload


def fade_in(overlap: int, smoothing: float) -> np.ndarray:
    """Return the share of a new window over its first `overlap` samples."""
    place = (np.arange(1, overlap + 1) - overlap / 2) / max(overlap, 1)
    return (1 + (np.sign(place) if smoothing == np.inf else np.tanh(smoothing * place / 2))) / 2


def window_weight(starts: np.ndarray, index: int, length: int, smoothing: float) -> np.ndarray:
    """Return what is left of one window in the join: its fade-in, times each later fade-out."""
    weight = np.ones(length)
    for later in range(max(index, 1), np.searchsorted(starts, starts[index] + length)):
        share = np.ones(length)
        overlap = starts[later - 1] + length - starts[later]
        share[:overlap] = fade_in(overlap, smoothing)
        shift = starts[later] - starts[index]
        weight[shift:] *= share if later == index else 1 - share[: length - shift]
    return weight


def interior_weight(length: int, step: int, smoothing: float) -> np.ndarray:
    """Return the weight of every window that is far from both ends of the row."""
    return window_weight(step * np.arange(length // step + 3), 1, length, smoothing)


@dataclass(frozen=True, eq=False)
class Layout:
    """The windows of one row length.

    Windows 1 to ``last_interior`` share `interior_weight`. The first, and the few after those,
    each have their own.
    """

    n_times: int
    length: int
    step: int
    smoothing: float

    @cached_property
    def starts(self) -> np.ndarray:
        return window_starts(self.n_times, self.length, self.step)

    @property
    def overlap(self) -> int:
        """Count the steps that a window touches."""
        return -(-self.length // self.step)

    @property
    def regular(self) -> int:
        """Count the windows on the grid of steps: all, or all but the one for the tail."""
        return (self.n_times - self.length) // self.step + 1

    @property
    def last_interior(self) -> int:
        return max((self.n_times - 2 * self.length) // self.step, 0)

    @cached_property
    def _weights(self) -> Constant:
        """Return the weight of window 0, of the interior, and of each window after it."""
        own = [0, *range(self.last_interior + 1, len(self.starts))]
        weights = [window_weight(self.starts, index, self.length, self.smoothing) for index in own]
        weights.insert(1, interior_weight(self.length, self.step, self.smoothing))
        return Constant(np.array(weights))

    def weights_of(self, windows: slice, like: Array) -> Array:
        """Return the weights of consecutive windows, (n_windows, length), as `like`."""
        index = np.arange(windows.start, windows.stop)
        rows = np.maximum(index - self.last_interior + 1, 1) * (index > 0)
        if (np.diff(rows) == 1).all():
            return self._weights.like(like)[int(rows[0]) : int(rows[-1]) + 1, :]
        return namespace_of(like).take(self._weights.like(like), upload(rows, like), axis=0)


layout_of = lru_cache(maxsize=32)(Layout)
