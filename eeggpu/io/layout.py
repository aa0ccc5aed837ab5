"""Where samples lie in a recording's data file, so that a window is one read at a known offset."""

from dataclasses import dataclass
from functools import cached_property
from typing import BinaryIO

import numpy as np


@dataclass(frozen=True)
class Layout:
    """Records of `size` bytes after `offset`, each with `length` samples of every channel.

    A channel's samples begin at one of `starts` in the record, counted in values. They are in its
    unit once multiplied by its gain and added to its zero.
    """

    offset: int
    size: int
    length: int
    dtype: str  # "<i3" stands for 24 bits
    starts: tuple[int, ...]
    gains: tuple[float, ...]
    zeros: tuple[float, ...]

    @staticmethod
    def multiplexed(dtype: str, gains: list[float]) -> "Layout":
        """Return that of a file with one sample of each channel after another, and no more."""
        count = len(gains)
        size = count * np.dtype(dtype).itemsize
        return Layout(0, size, 1, dtype, tuple(range(count)), tuple(gains), (0.0,) * count)

    def of_channels(self, picks: list[int], scales: list[float]) -> "Layout":
        """Return that of some channels of one rate, each multiplied by a scale."""
        starts, gains, zeros = zip(
            *(
                (self.starts[k], self.gains[k] * scale, self.zeros[k] * scale)
                for k, scale in zip(picks, scales, strict=True)
            ),
            strict=True,
        )
        return Layout(self.offset, self.size, self.length, self.dtype, starts, gains, zeros)

    def read(self, file: BinaryIO, start: int, count: int) -> np.ndarray:
        """Return some samples of the channels, (n_channels, count) in float32."""
        first, skipped = divmod(start, self.length)
        n_records = -(-(skipped + count) // self.length)
        file.seek(self.offset + first * self.size)
        data = file.read(n_records * self.size)
        if self.dtype == "<i3":  # each is the top of a word that begins a byte earlier
            stored = np.ndarray(len(data) // 3, "<i4", b"\0" + data, 0, (3,)) >> 8
        else:
            stored = np.frombuffer(data, self.dtype)
        if self._is_even:
            by_channel = stored.reshape(n_records, -1, self.length).swapaxes(0, 1)
        else:
            columns = np.add.outer(self.starts, np.arange(self.length))
            by_channel = stored.reshape(n_records, -1)[:, columns].swapaxes(0, 1)
        values = by_channel.reshape(len(self.starts), -1)[:, skipped : skipped + count]
        if self._is_scaled:
            values = values * np.array(self.gains)[:, None] + np.array(self.zeros)[:, None]
        return np.array(values, np.float32, order="C")

    @cached_property
    def _is_even(self) -> bool:
        """Whether a record holds just these channels, in their order."""
        return self.starts == tuple(range(0, self.size // int(self.dtype[-1]), self.length))

    @cached_property
    def _is_scaled(self) -> bool:
        return set(self.gains) != {1} or any(self.zeros)
