"""Where a cleaning runs, and how it is cut to fit there."""

import math
import mmap
import os
import pickle
import tempfile
import weakref
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from eeggpu._errors import warn
from eeggpu.backend.devices import Device
from eeggpu.backend.tiling import DEFAULT_BUDGET
from eeggpu.pipeline.clock import Clock
from eeggpu.steps.rows import Piece, Shape

# Copies of a piece at one time: as it was read, a step's input and output, and one to spare.
# A GPU also holds the piece that is arriving and the one that is leaving.
HOST_COPIES = 4
DEVICE_COPIES = 6
SCRATCH_COPIES = 8  # that a GPU's tiles take, until they reach their budget
FIXED_DEVICE_BYTES = 200 * 10**6  # ICLabel's network, whatever the length
SCRATCH_SHARE = 0.25
KEPT_IN_MEMORY = 1 / 8  # of the limit; a larger result goes to a file
LASTING_SHARE = 1 / 64  # likewise, for what a step keeps of each group of rows


def device_need(size: float) -> float:
    """Return the bytes of a GPU that cleaning `size` bytes of samples is expected to take."""
    return DEVICE_COPIES * size + min(SCRATCH_COPIES * size, DEFAULT_BUDGET) + FIXED_DEVICE_BYTES


def _equal_runs(count: int, most: float, unit: int = 1) -> list[slice]:
    """Cut `count` items into runs of one size, a multiple of `unit`, and at most about `most`."""
    units = math.ceil(count / unit)
    size = unit * math.ceil(units / math.ceil(units / max(int(most // unit), 1)))
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]


class DiskShelf:
    """Results that wait in a file without a name, and so outside the memory limit."""

    def __init__(self, folder: Path | None) -> None:
        self._file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._offsets: dict[Hashable, int] = {}
        weakref.finalize(self, self._file.close)

    def get(self, key: Hashable) -> Any:
        if key not in self._offsets:
            return None
        self._file.seek(self._offsets[key])
        return pickle.load(self._file)

    def __setitem__(self, key: Hashable, value: Any) -> None:
        offset = self._file.seek(0, os.SEEK_END)
        pickle.dump(value, self._file, pickle.HIGHEST_PROTOCOL)
        self._offsets[key] = offset


@dataclass(frozen=True)
class Workspace:
    """A device, a precision, and the bytes that a cleaning may hold on the host."""

    device: Device
    dtype: Any
    memory: int
    folder: Path | None  # for results that do not fit the memory; None is the system's choice
    clock: Clock
    room: float = math.inf  # for one piece, in bytes
    spare_files: list[mmap.mmap] = field(default_factory=list)

    def sized(self, free: int | None) -> "Workspace":
        """Set the room for a piece, given the device's free bytes."""
        room = min(self.memory / HOST_COPIES, math.inf if free is None else free / DEVICE_COPIES)
        return replace(self, room=room * (1 - SCRATCH_SHARE))

    def bytes_of(self, shape: Shape) -> int:
        return math.prod(shape) * np.dtype(self.dtype).itemsize

    def pieces(self, shapes: Sequence[Shape], across: bool, block: int = 1) -> list[Piece]:
        """Cut rows that take these shapes in turn, so that a piece fits in each of them.

        The pieces are groups of whole rows, or, if `across`, runs of epochs or chunks of time.
        """
        shape = shapes[0]
        whole = Piece.whole(shape)
        largest = max(map(self.bytes_of, shapes))
        share = min(self.room / largest, 1)
        if across and len(shape) == 3:
            return [whole._replace(epochs=run) for run in _equal_runs(shape[0], share * shape[0])]
        if across:
            chunks = _equal_runs(shape[1], share * shape[1], block)
            return [whole._replace(times=run) for run in chunks]
        needed = largest / shape[-2] * HOST_COPIES
        if needed > self.memory * (1 - SCRATCH_SHARE):
            warn(f"one channel needs {needed / 1e6:.3g} MB, so the memory limit may be passed")
        return [whole._replace(rows=run) for run in _equal_runs(shape[-2], share * shape[-2])]

    def allocate(
        self, shape: Shape, dtype: Any = None, share: float = KEPT_IN_MEMORY
    ) -> np.ndarray:
        """Return room for a result: in memory if it is small, else in a file without a name."""
        dtype = np.dtype(dtype or self.dtype)
        size = math.prod(shape) * dtype.itemsize
        if size <= self.memory * share:
            return np.empty(shape, dtype)
        # A file whose samples are no longer wanted serves again: new pages cost more than the work.
        file = self.spare_files.pop() if self.spare_files else None
        if file is None or len(file) != size:
            file = self._mapped_file(size)
        values = np.frombuffer(file, dtype)
        weakref.finalize(values, self.spare_files.append, file)
        return values.reshape(shape)

    def _mapped_file(self, size: int) -> mmap.mmap:
        with tempfile.TemporaryFile(dir=self.folder) as file:
            # Real blocks, for a full disk would otherwise kill the process at a later write.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            else:
                zeros = bytes(2**20)
                for first in range(0, size, len(zeros)):
                    file.write(zeros[: size - first])
                file.flush()
            return mmap.mmap(file.fileno(), size)
