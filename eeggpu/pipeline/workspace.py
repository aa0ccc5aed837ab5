"""Where a cleaning runs, and how it is cut to fit there."""

import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from eeggpu._errors import warn
from eeggpu.backend.devices import Device
from eeggpu.pipeline.clock import Clock

# Copies of a piece at one time: as it was read, a step's input and output, and one to spare.
# A GPU also holds the piece that is arriving and the one that is leaving.
HOST_COPIES, DEVICE_COPIES = 4, 6
SCRATCH_SHARE = 0.25

Shape = tuple[int, ...]
"""``([n_epochs,] n_rows, n_times)``"""


class Piece(NamedTuple):
    """A part of some rows."""

    epochs: slice
    rows: slice
    times: slice

    @staticmethod
    def whole(shape: Shape) -> "Piece":
        return Piece(*(slice(0, size) for size in (1, *shape)[-3:]))

    def of(self, values: np.ndarray) -> np.ndarray:
        """Return the view of an array that the piece covers."""
        return values[tuple(self)[-values.ndim :]]


def _equal_runs(count: int, most: float, unit: int = 1) -> list[slice]:
    """Cut `count` items into runs of one size, a multiple of `unit`, and at most about `most`."""
    units = math.ceil(count / unit)
    size = unit * math.ceil(units / math.ceil(units / max(int(most // unit), 1)))
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


@dataclass(frozen=True)
class Workspace:
    """A device, a precision, and the bytes that a cleaning may hold on the host."""

    device: Device
    dtype: Any
    memory: int
    folder: Path | None  # for results that do not fit the memory; None is the system's choice
    progress: Callable[[float], None]
    clock: Clock
    room: float = math.inf  # for one piece, in bytes

    def sized(self, growth: float, free: int | None) -> "Workspace":
        """Set the room for a piece that grows `growth` times, given the device's free bytes."""
        room = min(self.memory / HOST_COPIES, math.inf if free is None else free / DEVICE_COPIES)
        return replace(self, room=room * (1 - SCRATCH_SHARE) / growth)

    def bytes_of(self, shape: Shape) -> int:
        return math.prod(shape) * np.dtype(self.dtype).itemsize

    def by_rows(self, shape: Shape) -> list[Piece]:
        """Cut into groups of whole rows."""
        row_bytes = self.bytes_of(shape) / shape[-2]
        if row_bytes * HOST_COPIES > self.memory * (1 - SCRATCH_SHARE):
            warn(
                f"one channel needs {row_bytes * HOST_COPIES / 1e6:.3g} MB, so the memory limit "
                "may be passed"
            )
        whole = Piece.whole(shape)
        return [whole._replace(rows=run) for run in _equal_runs(shape[-2], self.room / row_bytes)]

    def by_time(self, shape: Shape, block: int = 1) -> list[Piece]:
        """Cut into runs of epochs, or else into stretches that begin at multiples of `block`."""
        whole, share = Piece.whole(shape), min(self.room / self.bytes_of(shape), 1)
        if len(shape) == 3:
            return [whole._replace(epochs=run) for run in _equal_runs(shape[0], share * shape[0])]
        return [whole._replace(times=run) for run in _equal_runs(shape[1], share * shape[1], block)]

    def allocate(self, shape: Shape, dtype: Any = None) -> np.ndarray:
        """Return room for a result: in memory if it is small, else in a file without a name."""
        dtype = np.dtype(dtype or self.dtype)
        size = math.prod(shape) * dtype.itemsize
        if size <= self.memory / 8:
            return np.empty(shape, dtype)
        with tempfile.TemporaryFile(dir=self.folder) as file:
            # Real blocks, for a full disk would otherwise kill the process at a later write.
            zeros = bytes(2**20)
            for first in range(0, size, len(zeros)):
                file.write(zeros[: size - first])
            file.flush()
            return np.asarray(np.memmap(file, dtype, "r+", shape=shape))
