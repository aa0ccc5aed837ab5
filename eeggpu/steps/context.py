"""What a step is told of the data, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eeggpu.backend.arrays import Array
from eeggpu.recording.events import sample_at
from eeggpu.recording.model import Recording
from eeggpu.recording.selection import select


@dataclass(frozen=True)
class Context:
    """All the rows that a step runs on, and the place among them of the piece at hand.

    Attributes
    ----------
    recording : Recording
        Its channels and events are up to date. The samples of these rows are not.
    channels : tuple of int
        The index of each row in the recording; empty for components.
    names : tuple of str
        The name of each row.
    sfreq : float
        Sampling rate in Hz.
    n_times : int
        Samples in a whole row; with epochs, in each.
    joins : tuple of int
        Samples of the piece that follow a boundary.
    rows, times, epochs : slice
        Where the piece lies.
    in_pieces : bool
        Whether the rows are too large to come all at once.
    xp : module
        The array library of the piece, as the array API has it.
    """

    recording: Recording
    channels: tuple[int, ...]
    names: tuple[str, ...]
    sfreq: float
    n_times: int
    joins: tuple[int, ...]
    rows: slice
    times: slice
    epochs: slice
    in_pieces: bool = False
    xp: Any = field(default=np, repr=False)

    def event_samples(self, wanted: Sequence[str]) -> list[tuple[int | None, int]]:
        """Return epoch and sample of the events with these labels, patterns or trigger codes."""
        chosen = select(self.recording, wanted)
        return [(event.epoch, sample_at(event.onset, self.sfreq)) for event in chosen]


@dataclass(frozen=True)
class Result:
    """What `Step.apply` returns if it has more to tell than the new samples.

    Attributes
    ----------
    samples : array
    findings : object
        A dict of arrays, ``([n_epochs,] n_rows)``. Those of all pieces are added up by row.
    """

    samples: Array
    findings: Any
