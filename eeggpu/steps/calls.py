"""Calling a step's functions on pieces, and checking what they return."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from eeggpu.backend.arrays import Array, is_array
from eeggpu.steps.context import Context, Result
from eeggpu.steps.rows import Piece, Rows, Shape

Part = tuple[slice, Any]
"""The rows of a piece, and its findings."""


class BrokenContract(Exception):
    """A step returned what it must not. The message goes on from the step's name."""


class Caller:
    """Whatever answers for a step's code. The pipeline's also names the step in errors."""

    trusted = False  # to leave its input alone

    def timed(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function whose errors the step can still catch."""
        return function(*arguments)

    def blamed(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call a function that may run during a later step's turn."""
        return function(*arguments)

    def trusting(self) -> "Caller":
        """Return the same caller for a function that is known to leave its input alone."""
        twin = copy.copy(self)
        twin.trusted = True
        return twin


def read_only(x: Array) -> Array:
    """Return a view that cannot be written to, where the library has such."""
    if isinstance(x, np.ndarray):
        x = x.view()
        x.flags.writeable = False
    return x


def checked(
    f: Callable[[Array, Context], Array], x: Array, context: Context, shape: Shape, trusted: bool
) -> Array:
    """Return the new samples of a piece, or `x` itself if there are none."""
    given = read_only(x)
    result = f(given, context)
    check_samples(result, x, shape)
    if result is not given:
        return result
    # Only NumPy can forbid writing, so elsewhere a user's step may have changed its input.
    return x if given is not x or trusted else x[...]


def check_samples(result: Any, x: Array, shape: Shape) -> None:
    """Refuse anything but an array like `x` that has the shape."""
    if not is_array(result):
        fault = f"{type(result).__name__}, not an array"
    elif type(result) is not type(x) or result.device != x.device:
        fault = f"an array on {_place(result)}, not on {_place(x)}"
    elif tuple(result.shape) != shape:
        fault = f"the shape {tuple(result.shape)}, not {shape}"
    elif result.dtype != x.dtype:
        fault = f"the dtype {result.dtype}, not {x.dtype}"
    else:
        return
    raise BrokenContract(f"returned {fault}")


def _place(x: Array) -> str:
    return f"{x.device} ({type(x).__module__.partition('.')[0]})"


class Collector:
    """A map that keeps the findings of its first whole pass over the pieces.

    `f` returns a `Result` whose findings are a list of `Part`.
    """

    def __init__(self, shape: Shape, f: Callable[[Array, Context], Result]) -> None:
        self._whole = Piece.whole(shape)
        self._f = f
        self._parts: list[Part] = []
        self._complete = False
        self._waiting: Rows | None = None

    def __call__(self, x: Array, context: Context) -> Array:
        result = self._f(x, context)
        if self._complete:
            return result.samples
        piece = Piece(context.epochs, context.rows, context.times)
        if not any(run.start for run in piece):  # an earlier pass may have broken off
            self._parts.clear()
        self._parts += result.findings
        if all(run.stop == end.stop for run, end in zip(piece, self._whole, strict=True)):
            self._complete = True
            self._waiting = None
        return result.samples

    def wait_for(self, rows: Rows) -> None:
        """Remember the rows that this map makes, for only as long as they are put off."""
        self._waiting = None if self._complete else rows

    def parts(self) -> list[Part]:
        """Return the findings of all pieces."""
        if self._waiting:
            self._waiting.settle()
        return self._parts
