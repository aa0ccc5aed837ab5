"""The errors and warnings of every layer."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches
from inspect import currentframe


class CleaningWarning(UserWarning):
    """Part of the data was treated otherwise than the call asked for."""


class Remark(str):
    """A warning's text that says nothing against the recording, and weighs in no verdict."""


class NotApplicableError(ValueError):
    """The options are valid, but this data is too short or too slowly sampled for them."""


class FileError(ValueError):
    """A file cannot be read or written. The message names the file and the cause."""


class RecipeError(ValueError):
    """A recipe is malformed."""


class StepError(ValueError):
    """A step failed, or broke the contract of steps. The message names the step."""


class DeviceError(RuntimeError):
    """The requested device cannot be used."""


class DeviceMemoryError(DeviceError, MemoryError):
    """A device is too small for even one piece of the work. Sizes are in bytes."""

    def __init__(self, device: str, needed: float, free: float) -> None:
        super().__init__(device, needed, free)
        self.device = device
        self.needed = needed
        self.free = free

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
def collect_warnings(into: list[str] | None = None) -> Iterator[list[str]]:
    """Gather this thread's warnings; `warnings.catch_warnings` would mix threads."""
    collected = [] if into is None else into
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)


def _depth_in_package() -> int:
    frame = currentframe()
    depth = 0
    own = "eeggpu.", "contextlib", "numpy."  # the last two hold our decorators' wrappers
    while frame and frame.f_globals.get("__name__", "").startswith(own):
        frame = frame.f_back
        depth += 1
    return depth


def one_line(error: BaseException) -> str:
    """Return an error's message on one line."""
    text = error.strerror if isinstance(error, OSError) and error.strerror else str(error)
    return " ".join(filter(None, map(str.strip, text.splitlines())))[:400] or type(error).__name__


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of an error message: the nearest known word, or else some of them."""
    by_case = {name.lower(): name for name in known}
    near = get_close_matches(word.lower()[:100], by_case, n=1)
    if near:
        return f"; did you mean {by_case[near[0]]!r}?"
    names = [repr(name) for name in by_case.values()]
    shown = names if len(names) <= 12 else [*names[:12], "..."]
    return f"; there are {', '.join(shown)}" if names else ""


def listed(names: Iterable[str], most: int = 8) -> str:
    """Join a few names, and count the rest."""
    names = list(names)
    shown = ", ".join(names[:most])
    return f"{shown} and {len(names) - most} more" if len(names) > most else shown


def counted(count: int, noun: str) -> str:
    """Return a number with its noun, such as "1 channel" or "2 channels"."""
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"
