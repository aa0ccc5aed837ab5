"""Where a recording's samples live: in memory, in a mapped file, or patched over another store."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from eeggpu.backend.tiling import on_threads

ALL = slice(None)
# Values per chunk when samples are streamed; small enough for a transposition to stay in cache.
CHUNK_VALUES = 2**19


def time_chunks(n_times: int, values_per_time: int) -> Iterator[slice]:
    """Cut a time axis into runs that are cheap to hold."""
    size = max(CHUNK_VALUES // max(values_per_time, 1), 1)
    return (slice(first, min(first + size, n_times)) for first in range(0, n_times, size))


class Samples:
    """Read access to channels, in their physical units.

    `dtype` holds the stored values without loss; `precision` is enough to clean them in.
    """

    dtype: Any = np.float64
    precision: Any = np.float64
    multiplexed = False  # a few channels cost about as much to read as all
    guard: Callable[[], Any] = staticmethod(bool)  # raises if they can no longer be read

    def fill(self, out: np.ndarray, channels: list[int], times: slice, epochs: slice) -> None:
        """Write channels of one rate into ``([n_epochs,] len(channels), n_times)``."""
        raise ValueError("this recording holds facts only, and no samples")

    def view(self, channels: list[int], times: slice) -> np.ndarray | None:
        """Return channels without copying them, if they lie in memory as rows of floats."""
        return None

    def replaced(self) -> tuple[set[int], "Samples"]:
        """Return the channels that were patched, and the store under all patches."""
        return set(), self


def as_slice(rows: Sequence[int]) -> slice | list[int]:
    """Return consecutive numbers as a slice, which indexes without a copy."""
    rows = list(rows)
    return slice(rows[0], rows[-1] + 1) if rows == list(range(rows[0], rows[-1] + 1)) else rows


class ArraySamples(Samples):
    """An array or mapped file of shape ``([n_epochs,] n_channels, n_times)``, in any order."""

    def __init__(
        self, array: np.ndarray, scales: np.ndarray | None = None, precision: Any = None
    ) -> None:
        self._array = array
        self._scales = scales
        self.multiplexed = abs(array.strides[-1]) > abs(array.strides[-2])
        single = array.dtype.kind == "f" and array.dtype.itemsize == 4
        self.dtype = np.float32 if single else np.float64
        self.precision = precision or (np.float32 if array.dtype.itemsize <= 2 else self.dtype)

    def fill(self, out: np.ndarray, channels: list[int], times: slice, epochs: slice) -> None:
        source = self._array[epochs, :, times] if self._array.ndim == 3 else self._array[:, times]
        rows = as_slice(channels)
        if source.ndim == 2:
            pieces: list[Any] = [(..., run) for run in time_chunks(out.shape[1], 4 * len(out))]
        else:
            pieces = [(run, ...) for run in time_chunks(len(out), 4 * out[:1].size)]

        def copy(piece: Any) -> None:
            values = source[piece][..., rows, :]
            if self._scales is None:
                out[piece] = values
            else:
                np.multiply(values, self._scales[rows, None], out=out[piece], casting="same_kind")

        on_threads(copy, pieces)

    def view(self, channels: list[int], times: slice) -> np.ndarray | None:
        rows = as_slice(channels)
        array = self._array
        plain = self._scales is None and array.dtype == self.dtype and array.flags.c_contiguous
        return array[..., rows, times] if plain and isinstance(rows, slice) else None


class PatchedSamples(Samples):
    """Another store with some channels, all of one rate, replaced."""

    def __init__(
        self, base: Samples, channels: Sequence[int], values: np.ndarray, precision: Any
    ) -> None:
        self._base = base
        self._values = ArraySamples(values)
        self.multiplexed = base.multiplexed
        self._rows = {channel: row for row, channel in enumerate(channels)}
        self.dtype = np.promote_types(base.dtype, values.dtype).type
        self.precision = np.promote_types(base.precision, precision).type

    def fill(self, out: np.ndarray, channels: list[int], times: slice, epochs: slice) -> None:
        first = 0
        for patched, group in groupby(channels, self._rows.__contains__):
            rows = [self._rows.get(channel, channel) for channel in group]
            store = self._values if patched else self._base
            store.guard()
            store.fill(out[..., first : first + len(rows), :], rows, times, epochs)
            first += len(rows)

    def view(self, channels: list[int], times: slice) -> np.ndarray | None:
        if all(channel in self._rows for channel in channels):
            return self._values.view([self._rows[channel] for channel in channels], times)
        return None

    def replaced(self) -> tuple[set[int], Samples]:
        earlier, base = self._base.replaced()
        return earlier | set(self._rows), base


class JoinedSamples(Samples):
    """Continuous stores end to end. Each has its own order of the channels, and their lengths."""

    def __init__(self, parts: Sequence[tuple[Samples, list[int], list[int]]]) -> None:
        self._parts = parts
        self.dtype = np.result_type(*(store.dtype for store, _, _ in parts)).type
        self.precision = np.result_type(*(store.precision for store, _, _ in parts)).type
        self.multiplexed = any(store.multiplexed for store, _, _ in parts)

    def fill(self, out: np.ndarray, channels: list[int], times: slice, epochs: slice) -> None:
        start, stop, _ = times.indices(sum(lengths[channels[0]] for _, _, lengths in self._parts))
        first = 0
        for store, order, lengths in self._parts:
            low, high = max(start, first), min(stop, first + lengths[channels[0]])
            if low < high:
                store.guard()
                rows = [order[channel] for channel in channels]
                store.fill(
                    out[:, low - start : high - start], rows, slice(low - first, high - first), ALL
                )
            first += lengths[channels[0]]


class MixedSamples(Samples):
    """Weighted sums of another store's channels. One without weight is not read."""

    def __init__(self, base: Samples, weights: np.ndarray) -> None:
        self._base = base
        self._weights = weights
        self.dtype = base.dtype
        self.precision = base.precision
        self.multiplexed = base.multiplexed
        self.guard = base.guard

    def fill(self, out: np.ndarray, channels: list[int], times: slice, epochs: slice) -> None:
        used = np.flatnonzero(self._weights[channels].any(axis=0))
        values = np.empty((*out.shape[:-2], len(used), out.shape[-1]), self.dtype)
        if len(used):
            self._base.fill(values, used.tolist(), times, epochs)
        for row, own in enumerate(self._weights[channels][:, used]):
            out[..., row, :] = own[own != 0] @ values[..., own != 0, :]
