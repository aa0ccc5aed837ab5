"""Where the samples of a `Data` live. Here they are one array; the pipeline can stream them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from eeggpu.backend.arrays import Array, namespace_of, to_host, upload
from eeggpu.recording.samples import as_slice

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

    def of(self, values: Array) -> Array:
        """Return the view of an array that the piece covers."""
        return values[tuple(self)[-values.ndim :]]


@dataclass(frozen=True)
class Operation:
    """A function of pieces, and how they may be cut for it.

    Pieces are groups of whole rows or, if `across`, chunks of time or epochs with all rows.
    Chunks begin at multiples of `block`. `shape` is that of all results together.
    """

    function: Callable[[Array, Piece], Any]
    shape: Shape
    across: bool = False
    block: int = 1


class Shelf(Protocol):
    """What keeps results, as a dict does."""

    def get(self, key: Hashable, /) -> Any: ...

    def __setitem__(self, key: Hashable, value: Any, /) -> None: ...


class Rows(ABC):
    """Some rows of samples. They never change: a map gives new ones."""

    shape: Shape
    in_pieces = False
    left_for_next: tuple[Hashable, Any] | None = None  # what a step made of them, and its key

    @abstractmethod
    def mapped(self, operation: Operation) -> "Rows":
        """Return the operation's results as rows. The work may be put off."""

    @abstractmethod
    def reduced(self, operation: Operation) -> list[Any]:
        """Return the operation's result for each piece, in order."""

    def inspected(self, operation: Operation) -> list[Any]:
        """Do as `reduced`, for work that is too light to be worth a transfer."""
        return self.reduced(operation)

    def settle(self) -> None:
        """Do all the work that was put off."""
        return

    @abstractmethod
    def take(self, rows: Sequence[int], times: slice, epochs: slice) -> Array:
        """Return a part of the samples on the device."""

    @abstractmethod
    def result(self) -> np.ndarray | None:
        """Return the samples on the host, or None if no map has changed them."""

    def allocate(self, shape: Shape, dtype: Any) -> np.ndarray:
        """Return room on the host for other channels."""
        return np.empty(shape, dtype)

    def shelf(self) -> Shelf | None:
        """Return where results of the pieces can wait, or None if computing again is quicker."""
        return {}


class Whole(Rows):
    """Rows that are one array on the device."""

    def __init__(self, x: Array, changed: bool = False) -> None:
        self.x = x
        self.changed = changed
        self.shape = tuple(x.shape)

    def mapped(self, operation: Operation) -> Rows:
        (result,) = self.reduced(operation)
        return self if result is self.x else self.holding(result)

    def holding(self, x: Array) -> Rows:
        """Return rows of the same kind with new samples."""
        return Whole(x, changed=True)

    def reduced(self, operation: Operation) -> list[Any]:
        return [operation.function(self.x, Piece.whole(self.shape))]

    def take(self, rows: Sequence[int], times: slice, epochs: slice) -> Array:
        return take_rows(Piece(epochs, slice(None), times).of(self.x), rows)

    def result(self) -> np.ndarray | None:
        return to_host(self.x) if self.changed else None


def take_rows(x: Array, rows: Sequence[int]) -> Array:
    """Return some rows of ``([n_epochs,] n_rows, n_times)``; neighbours are not copied."""
    chosen = as_slice(rows) if len(rows) else slice(0, 0)
    if isinstance(chosen, slice):
        return x[..., chosen, :]
    return namespace_of(x).take(x, upload(chosen, x), axis=x.ndim - 2)


def as_epochs(x: Array) -> Array:
    """Give a continuous piece a first axis of one epoch."""
    return x if x.ndim == 3 else x[None, ...]
