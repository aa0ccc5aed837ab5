"""Events, and the boundaries that some of them mark."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

BAD_SEGMENT = "BAD_segment"
BAD_REVIEW = "BAD_review"
BAD_MANUAL = "BAD_manual"  # an epoch that a set has marked for rejection
NO_SIGNAL = "BAD_ACQ_SKIP"  # as in MNE

KINDS = {
    "gap": re.compile(r"(comment/|bad interval/)?bad_(acq_skip|disconnection)"),
    "boundary": re.compile(r"(comment/)?(edge\b|boundary$|-99(\.0)?$|new segment|dc correction)"),
    "bad": re.compile(r"(comment/)?bad"),  # as in MNE
}


@dataclass(frozen=True)
class Event:
    """Something that happened during a recording.

    Attributes
    ----------
    label : str
    onset : float
        Seconds from the first sample; with epochs, from the first sample of its epoch.
    duration : float
        In seconds.
    channels : tuple of int
        The channels concerned, by index; empty for all.
    epoch : int or None
        The epoch that holds it, counted from 0.
    row : int or None
        Its place among the events of the file that it was read from; None if it was added.
    alias : str or None
        A second name that it answers to, as from a BIDS ``events.tsv``.
    table_row : int or None
        Its place in that table.
    codes : tuple of str
        Further names: its ``value`` in that table, and the trigger code at its time.
    columns : dict of str to str
        Its cells in that table, or its fields in a set.
    as_listed : (float, float) or None
        If the file holds it too: the table's onset less its own, and the table's duration.
    unlisted : bool
        Whether such a table leaves it out, so that it is no trial.
    cause : str
        Why a step or a reviewer made it, if it is a mark.
    is_condition : bool
        Whether a recipe asks for it as a trial, so that its name makes no mark or boundary of it.
    """

    label: str
    onset: float
    duration: float = 0.0
    channels: tuple[int, ...] = ()
    epoch: int | None = None
    row: int | None = field(default=None, compare=False, repr=False)
    alias: str | None = field(default=None, compare=False, repr=False)
    table_row: int | None = field(default=None, compare=False, repr=False)
    codes: tuple[str, ...] = field(default=(), compare=False, repr=False)
    columns: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)
    as_listed: tuple[float, float] | None = field(default=None, compare=False, repr=False)
    unlisted: bool = field(default=False, compare=False, repr=False)
    cause: str = field(default="", compare=False, repr=False)
    is_condition: bool = field(default=False, compare=False, repr=False)

    @property
    def names(self) -> tuple[str, ...]:
        """The names that it answers to, the most telling first."""
        return (*self._titles, *self.codes)

    @property
    def _titles(self) -> tuple[str, ...]:
        return (self.alias, self.label) if self.alias else (self.label,)

    @property
    def kind(self) -> str:
        """``"event"``, ``"bad"`` for a mark, ``"boundary"``, or ``"gap"``, which is both."""
        return "event" if self.is_condition else _kind_of(self._titles)


@lru_cache(maxsize=4096)
def _kind_of(names: tuple[str, ...]) -> str:
    plain = [name.strip().lower() for name in names]
    return next((kind for kind, rule in KINDS.items() if any(map(rule.match, plain))), "event")


def is_bad(event: Event) -> bool:
    """Tell whether an event marks data as bad."""
    return event.kind in ("bad", "gap")


def is_own_mark(event: Event) -> bool:
    """Tell whether an event is one of eeggpu's bad segments, under any format's prefix."""
    return event.label.rpartition("/")[2] == BAD_SEGMENT


def sample_at(seconds: float, sfreq: float) -> int:
    """Return the nearest sample; the later one for a time half-way, even after float32 storage."""
    return math.floor(seconds * sfreq + 0.6)


def joins_of(events: Iterable[Event]) -> list[float]:
    """Return the times at which the events say that a continuous segment begins."""
    ends = {"boundary": 1, "gap": 2}
    return [t for e in events for t in (e.onset, e.onset + e.duration)[: ends.get(e.kind, 0)]]
