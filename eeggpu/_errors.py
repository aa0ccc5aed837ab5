"""The errors and warnings of every layer."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import currentframe


class CleaningWarning(UserWarning):
    """Part of the data was treated otherwise than the call asked for."""


class NotApplicableError(ValueError):
    """The options are valid, but this data is too short or too slowly sampled for them."""


class FileError(ValueError):
    """A file cannot be read or written. The message names the file and the cause."""


class RecipeError(ValueError):
    """A recipe is malformed."""


class DeviceError(RuntimeError):
    """The requested device cannot be used."""


class DeviceMemoryError(DeviceError, MemoryError):
    """A device is too small for even one piece of the work. Sizes are in bytes."""

    def __init__(self, device: str, needed: float, free: float) -> None:
        super().__init__(device, needed, free)
        self.device, self.needed, self.free = device, needed, free

    def __str__(self) -> str:
        return (
            f"{self.device} is too small: the smallest piece of this work needs about "
            f"{self.needed / 1e6:.3g} MB there, and {self.free / 1e6:.3g} MB is free; free its "
            "memory, or use the CPU"
        )


_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    """Warn the caller, or add to the list that `collect_warnings` has open."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(message, CleaningWarning, stacklevel=_depth_in_package())
    elif message not in collected:
        collected.append(message)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings; `warnings.catch_warnings` would mix threads."""
    collected: list[str] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def _depth_in_package() -> int:
    frame, depth = currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith("eeggpu."):
        frame, depth = frame.f_back, depth + 1
    return depth
