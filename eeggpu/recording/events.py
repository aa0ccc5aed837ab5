"""Events, and the joins that some of them mark."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

BAD_SEGMENT = "BAD_segment"

_JOIN = re.compile(r"(comment/)?(edge\b|boundary$|-99(\.0)?$|new segment|dc correction)")
_GAP = re.compile(r"(comment/|bad interval/)?bad_(acq_skip|disconnection)")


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
        The channels concerned, by position; empty for all.
    epoch : int or None
        The epoch that holds it, counted from 0.
    """

    label: str
    onset: float
    duration: float = 0.0
    channels: tuple[int, ...] = ()
    epoch: int | None = None


def sample_at(seconds: float, sfreq: float) -> int:
    """Return the nearest sample; the later one for a time half-way, even after float32 storage."""
    return math.floor(seconds * sfreq + 0.6)


def joins_of(events: Iterable[Event]) -> list[float]:
    """Return the times at which the events say that a new stretch begins."""
    times = []
    for event in events:
        label = event.label.strip().lower()
        if _GAP.match(label):
            times += [event.onset, event.onset + event.duration]
        elif _JOIN.match(label):
            times.append(event.onset)
    return times
