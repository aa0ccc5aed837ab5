"""Where a recording's samples live: in memory, in a mapped file, or patched over another store."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

ALL = slice(None)
# Values per chunk when samples are streamed; small enough for a transposition to stay in cache.
CHUNK_VALUES = 2**19


def time_chunks(n_times: int, values_per_time: int) -> Iterator[slice]:
    """Cut a time axis into runs that are cheap to hold."""
    size = max(CHUNK_VALUES // max(values_per_time, 1), 1)
    return (slice(first, min(first + size, n_times)) for first in range(0, n_times, size))


class Samples(ABC):
    """Read access to channels, in their physical units.

    `dtype` holds the stored values without loss; `precision` is enough to clean them in.
    """

    dtype: Any = np.float64
    precision: Any = np.float64

    @abstractmethod
    def read(self, channels: Sequence[int], times: slice = ALL, dtype: Any = None) -> np.ndarray:
        """Return a new ``([n_epochs,] len(channels), n_times)`` array of channels of one rate."""

    def differing(self, original: "Samples", n_channels: int) -> list[int]:
        """Return the channels whose values are not those of `original`."""
        return [
            channel
            for channel in range(n_channels if self is not original else 0)
            if not np.array_equal(self.read([channel]), original.read([channel]), equal_nan=True)
        ]


class ArraySamples(Samples):
    """An array or mapped file of shape ``([n_epochs,] n_channels, n_times)``, in any order."""

    def __init__(self, array: np.ndarray, scales: np.ndarray | None = None) -> None:
        self.array, self._scales = array, scales
        single = array.dtype.kind == "f" and array.dtype.itemsize == 4
        self.dtype = np.float32 if single else np.float64
        self.precision = np.float32 if single or array.dtype.itemsize <= 2 else np.float64

    def read(self, channels: Sequence[int], times: slice = ALL, dtype: Any = None) -> np.ndarray:
        source, chosen = self.array[..., times], list(channels)
        out = np.empty((*source.shape[:-2], len(chosen), source.shape[-1]), dtype or self.dtype)
        consecutive = bool(chosen) and chosen == list(range(chosen[0], chosen[-1] + 1))
        rows = slice(chosen[0], chosen[-1] + 1) if consecutive else chosen
        for chunk in time_chunks(out.shape[-1], 8 * out[..., :1].size):
            values = source[..., rows, chunk]
            out[..., chunk] = values if self._scales is None else values * self._scales[rows, None]
        return out


class PatchedSamples(Samples):
    """Another store with some channels, all of one rate, replaced."""

    def __init__(self, base: Samples, channels: Sequence[int], values: np.ndarray) -> None:
        self._base, self._values = base, values
        self._rows = {channel: row for row, channel in enumerate(channels)}
        self.dtype = np.promote_types(base.dtype, values.dtype).type
        self.precision = np.promote_types(base.precision, values.dtype).type

    def read(self, channels: Sequence[int], times: slice = ALL, dtype: Any = None) -> np.ndarray:
        dtype = dtype or self.dtype
        patched = [channel in self._rows for channel in channels]
        rest = [channel for channel in channels if channel not in self._rows]
        if len(rest) == len(channels):
            return self._base.read(channels, times, dtype)
        rows = [self._rows[channel] for channel in channels if channel in self._rows]
        new = ArraySamples(self._values).read(rows, times, dtype)
        if not rest:
            return new
        out = np.empty((*new.shape[:-2], len(channels), new.shape[-1]), dtype)
        out[..., patched, :], out[..., ~np.array(patched), :] = (
            new,
            self._base.read(rest, times, dtype),
        )
        return out

    def differing(self, original: Samples, n_channels: int) -> list[int]:
        return sorted({*self._rows, *self._base.differing(original, n_channels)})
