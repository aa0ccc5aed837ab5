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
        """Write the file again, with the recording's changed channels and added events."""

    @abstractmethod
    def extras(self) -> str:
        """Name what another format would lose."""

    def attached_to(self, recording: Recording) -> Recording:
        """Remember a recording as it was read, and return it with this origin."""
        self.as_read = copy.copy(recording)
        return recording.replace(origin=self)

    def changed(self, recording: Recording) -> list[int]:
        """Return the channels whose samples are no longer the file's."""
        return recording.changed_since(self.as_read)

    def added(self, recording: Recording) -> list[Event]:
        """Return the events that the file does not have."""
        return list((Counter(recording.events) - Counter(self.as_read.events)).elements())

    def fits(self, recording: Recording) -> bool:
        """Tell whether the recording differs only in what `write` can carry over."""
        old = self.as_read
        same = all(
            getattr(old, k) == getattr(recording, k) for k in ("channels", "joins", "tmin", "ica")
        )
        return same and not Counter(old.events) - Counter(recording.events)
