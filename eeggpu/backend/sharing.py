"""Several workers on one GPU at once, each admitted by the memory that its recording needs.

A card's memory is divided into slots, and each slot is a file's lock. So the workers need no
server, and the slots of one that is killed are free at once.
"""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eeggpu.backend import cuda, pinning
from eeggpu.backend.arrays import Array
from eeggpu.backend.devices import CudaDevice, Device

SLOTS = 128
POLL = 0.005  # seconds


@dataclass(frozen=True)
class Card:
    """A GPU as its workers share it: the folder of its locks, and the bytes to be shared."""

    folder: Path
    size: int


class Slots:
    """One worker's part of a card."""

    def __init__(self, card: Card) -> None:
        from filelock import FileLock

        self._slot_bytes = card.size / SLOTS
        self._slots = [FileLock(card.folder / f"slot-{number}") for number in range(SLOTS)]
        # Only its holder takes slots. So two never hold half each, and no large file starves.
        self._door = FileLock(card.folder / "door")
        self._held: list[Any] = []

    @property
    def size(self) -> float:
        """The bytes that this worker holds."""
        return len(self._held) * self._slot_bytes

    def suffice(self, size: float) -> bool:
        """Tell whether the slots that are held are as many as `take` would wait for."""
        return len(self._held) >= self._count(size)

    def take(self, size: float) -> None:
        """Give up what is held, and wait for `size` bytes, or at most the whole card."""
        self.leave()
        with self._door.acquire(poll_interval=POLL):
            while True:
                for slot in self._slots:
                    if not slot.is_locked and _try(slot):
                        self._held.append(slot)
                    if self.suffice(size):
                        return
                time.sleep(POLL)

    def leave(self) -> None:
        """Give up all slots."""
        while self._held:
            self._held.pop().release()

    def are_wanted(self) -> bool:
        """Tell whether another worker is waiting for slots."""
        if not _try(self._door):
            return True
        self._door.release()
        return False

    def _count(self, size: float) -> int:
        return max(math.ceil(min(size / self._slot_bytes, SLOTS)), 1)


def _try(lock: Any) -> bool:
    with suppress(TimeoutError):
        lock.acquire(blocking=False)
    return bool(lock.is_locked)


class WorkersGpu(CudaDevice):
    """A GPU as one worker has it. Its plans and its pool stay from file to file, within its share.

    Without a `card`, no other worker uses it. Results come back in pinned memory.
    """

    def __init__(self, device: Device, card: Card | None) -> None:
        Device.__init__(self, device.name, device.note)
        self.card = card
        self._index = int(device.name.partition(":")[2])
        self._slots = Slots(card) if card else None
        self._plans: cuda.Plans = {}
        self._sharing = ExitStack()

    def activate(self) -> AbstractContextManager[None]:
        return cuda.use_device(self._index, self._plans)

    def download(self, x: Array) -> np.ndarray:
        return cuda.to_host(x, pinning.host_array(x.shape, x.dtype))

    @contextmanager
    def share(self, size: float) -> Iterator[None]:
        slots = self._slots
        if slots and (not slots.suffice(size) or slots.are_wanted()):
            self._wait_for(size)
        try:
            with self._sharing:
                if self.card and slots and not slots.suffice(math.inf):
                    self._sharing.enter_context(cuda.as_if_alone(self.card.size))
                yield
        finally:
            if slots and (slots.suffice(math.inf) or slots.are_wanted()):
                cuda.release_memory(spare_callers=True)
                slots.leave()
            elif cuda.pooled_bytes() > (slots.size if slots else size):
                cuda.release_memory(spare_callers=True)

    def take_over(self) -> bool:
        if not cuda.is_sharing():
            return False
        self._sharing.close()
        self._wait_for(math.inf)
        return True

    def close(self) -> None:
        """Give back all that was kept."""
        self._plans.clear()
        with self.activate():
            cuda.release_memory(spare_callers=True)
        if self._slots:
            self._slots.leave()

    def _wait_for(self, size: float) -> None:
        assert self._slots is not None
        cuda.release_memory(spare_callers=True)
        self._slots.take(size)


_worker = threading.local()


def workers_gpu(device: Device, card: Card | None) -> WorkersGpu:
    """Return a GPU as this thread has it, which is the same object for each of its files."""
    own: WorkersGpu | None = getattr(_worker, "gpu", None)
    if own is None or (own.name, own.card) != (device.name, card):
        leave_gpu()
        own = _worker.gpu = WorkersGpu(device, card)
    return own


def leave_gpu() -> None:
    """End this thread's work on its GPU, if it has one."""
    if own := vars(_worker).pop("gpu", None):
        own.close()
