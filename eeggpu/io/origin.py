"""What a reader keeps of a file, so that a writer can give it back whole."""

from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

from eeggpu.io.layout import Layout
from eeggpu.recording.events import Event, joins_of
from eeggpu.recording.model import Recording


@dataclass(frozen=True)
class EventChanges:
    """What has become of a file's events."""

    kept: list[Event]  # each with its row; cutting epochs may repeat one
    added: list[Event]
    removed: set[int]  # rows
    moved: bool  # whether those that are kept have new places


class Origin(ABC):
    """All that a file holds beyond a `Recording`, which carries it unopened."""

    suffix: str
    files: tuple[Path, ...]
    as_read: Recording
    is_pliable = False  # whether `write` can cut the file into epochs, and change its channels

    @abstractmethod
    def write(self, recording: Recording, path: Path) -> None:
        """Write the file again, with the recording's changes and added events."""

    @abstractmethod
    def extras(self) -> str:
        """Name what a new file would lose."""

    def layout(self, channel: int) -> Layout | None:
        """Return where the samples at a channel's rate lie, if the format is that plain."""
        return None

    def attached_to(self, recording: Recording) -> Recording:
        """Remember a recording as it was read, and return it with this origin."""
        rows = tuple(replace(event, row=row) for row, event in enumerate(recording.events))
        self.as_read = recording.replace(events=rows)
        return self.as_read.replace(origin=self)

    def changed(self, recording: Recording) -> list[int]:
        """Return the channels whose samples are no longer the file's."""
        if self.remixed(recording):
            return list(range(len(recording.channels)))
        return recording.changed_since(self.as_read)

    def remixed(self, recording: Recording) -> bool:
        """Tell whether the channels are other than the file's, and not just more."""
        old = _signals(self.as_read)
        return old != _signals(recording)[: len(old)]

    def resampled(self, recording: Recording) -> bool:
        """Tell whether any channel has another rate than in the file."""
        old = self.as_read.channels
        return any(c.sfreq != old[c.source or 0].sfreq for c in recording.channels)

    def cut(self, recording: Recording) -> bool:
        """Tell whether a continuous file has become epochs."""
        return self.as_read.n_epochs is None and recording.n_epochs is not None

    def events(self, recording: Recording) -> EventChanges:
        """Match the recording's events with the file's: by their rows, or else by their values."""
        own = self.as_read.events
        cut = self.cut(recording)
        moved = cut or self.resampled(recording)
        kept = []
        taken = set()
        others = []
        for event in recording.events:
            row = event.row
            known = row is not None and row < len(own) and (cut or row not in taken)
            if known and (own[row].label == event.label if moved else own[row] == event):  # type: ignore[index]
                kept.append(event)
                taken.add(row)
            else:
                others.append(event)
        free = defaultdict(list)
        for event in reversed(own):
            if event.row not in taken:
                free[event].append(event)
        added = []
        for event in others:
            if free.get(event):
                kept.append(free[event].pop())
            else:
                added.append(event)
        removed = {event.row for same in free.values() for event in same if event.row is not None}
        return EventChanges(kept, added, removed, moved)

    def fits(self, recording: Recording) -> bool:
        """Tell whether the recording differs only in what `write` can carry over."""
        old = self.as_read
        if self.remixed(recording) and not self.is_pliable:
            return False
        if self.cut(recording):
            return self.is_pliable
        if (old.tmin, old.n_epochs) != (recording.tmin, recording.n_epochs):
            return False
        unmarked = [set(r.joins) - set(joins_of(r.events)) for r in (old, recording)]
        return self.resampled(recording) or unmarked[1] == unmarked[0] - set(
            joins_of(recording.events)
        )


def _signals(recording: Recording) -> list[tuple[str, str, int | None]]:
    return [(channel.name, channel.unit, channel.source) for channel in recording.channels]
