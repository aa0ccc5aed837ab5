"""What a reader keeps of a file, so that a writer can give it back whole."""

import copy
from abc import ABC, abstractmethod
from collections import Counter
from pathlib import Path

from eeggpu.recording.events import Event
from eeggpu.recording.model import Recording


class Origin(ABC):
    """All that a file holds beyond a `Recording`, which carries it unopened."""

    suffix: str
    files: tuple[Path, ...]
    as_read: Recording

    @abstractmethod
    def write(self, recording: Recording, path: Path) -> None:
        """Write the file again, with the recording's changes and added events."""

    @abstractmethod
    def extras(self) -> str:
        """Name what a new file would lose."""

    def attached_to(self, recording: Recording) -> Recording:
        """Remember a recording as it was read, and return it with this origin."""
        self.as_read = copy.copy(recording)
        return recording.replace(origin=self)

    def changed(self, recording: Recording) -> list[int]:
        """Return the channels whose samples are no longer the file's."""
        return recording.changed_since(self.as_read)

    def resampled(self, recording: Recording) -> bool:
        """Tell whether any channel has another rate than in the file."""
        pairs = zip(recording.channels, self.as_read.channels, strict=False)
        return any(new.sfreq != old.sfreq for new, old in pairs)

    def added(self, recording: Recording) -> list[Event]:
        """Return the events that the file does not have."""
        if self.resampled(recording):  # its own may have moved, but they still come first
            return list(recording.events[len(self.as_read.events) :])
        return list((Counter(recording.events) - Counter(self.as_read.events)).elements())

    def fits(self, recording: Recording) -> bool:
        """Tell whether the recording differs only in what `write` can carry over."""
        old = self.as_read
        names = [
            [(c.name, c.unit) for c in r.channels[: len(old.channels)]] for r in (old, recording)
        ]
        if names[0] != names[1] or old.tmin != recording.tmin:
            return False
        if self.resampled(recording):
            labels = [[e.label for e in r.events[: len(old.events)]] for r in (old, recording)]
            return labels[0] == labels[1]
        return old.joins == recording.joins and not Counter(old.events) - Counter(recording.events)
