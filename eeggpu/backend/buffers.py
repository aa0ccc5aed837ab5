"""Using a large host array's memory again. New pages cost a step as much as its arithmetic."""

import math
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

LEAST_BYTES = 2**25  # smaller blocks are reused by the system's allocator


class _Spare:
    """The memory of the large array that was freed last."""

    def __init__(self) -> None:
        self.by_size: dict[int, np.ndarray] = {}
        self.wanted = True

    def keep(self, buffer: np.ndarray) -> None:
        self.by_size = {buffer.size: buffer} if self.wanted else {}


_spare: ContextVar[_Spare | None] = ContextVar("spare", default=None)


@contextmanager
def reusing_buffers() -> Iterator[None]:
    """Keep the memory of the large array that was freed last, for the next one of its size."""
    spare = _Spare()
    token = _spare.set(spare)
    try:
        yield
    finally:
        _spare.reset(token)
        spare.wanted = False
        spare.by_size = {}


_on_disk: ContextVar[Callable[..., np.ndarray] | None] = ContextVar("on_disk", default=None)


@contextmanager
def allocating_by(allocate: Callable[..., np.ndarray]) -> Iterator[None]:
    """Have ``allocate(shape, dtype)`` make the arrays that `lasting_empty` is asked for."""
    token = _on_disk.set(allocate)
    try:
        yield
    finally:
        _on_disk.reset(token)


def lasting_empty(shape: Sequence[int], dtype: Any) -> np.ndarray:
    """Return room for what a step keeps of all channels. Past the memory limit, that is a file."""
    return (_on_disk.get() or np.empty)(tuple(shape), dtype)


def host_empty(shape: Sequence[int], dtype: Any) -> np.ndarray:
    """Return `np.empty`, in spare memory if there is some."""
    spare = _spare.get()
    size = 0 if spare is None else math.prod(shape) * np.dtype(dtype).itemsize
    if spare is None or size < LEAST_BYTES:
        return np.empty(shape, dtype)
    buffer = spare.by_size.pop(size, None)
    if buffer is None:
        buffer = np.empty(size, np.uint8)
    # Every view keeps `values` alive, since it stands on a memoryview and not on an array.
    values = np.frombuffer(buffer.data, dtype)
    weakref.finalize(values, spare.keep, buffer)
    return values.reshape(shape)
