"""Reading one window from one cleaned file."""

import json
import os
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from eeggpu._errors import FileError
from eeggpu.corpus.cache import Facts, state_of
from eeggpu.io.files import read
from eeggpu.io.layout import Layout
from eeggpu.recording.channels import scales_to
from eeggpu.recording.model import Recording

REMEMBERED = 4  # recordings of the formats that have no plain layout


@dataclass(frozen=True, slots=True)
class Store:
    """A cleaned recording, by the file that holds its samples, as that was on opening."""

    file: str
    state: list[int]
    layout: Layout | None
    bad: list[int]
    interpolated: list[int]
    input: str  # the hash of the samples that it was made from

    @staticmethod
    def of(facts: Facts) -> "Store":
        """Return what is needed to read a result."""
        layout = _layout(facts["layout"]) if facts["layout"] else None
        file = facts["samples"]
        return Store(
            file, facts["files"][file], layout, facts["bad"], facts["interpolated"], facts["input"]
        )

    def window(self, root: str, start: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Return some samples in µV, and which channels were measured."""
        path = root + self.file
        x = self._samples(path, start, count)
        if x is None:
            raise FileError(f"{path}: has changed since the windows were opened; open them again")
        measured = np.isfinite(x.sum(axis=1))
        if self.bad:
            measured[self.bad] = False
        if not measured.all():
            x[~measured] = 0
        if self.interpolated:
            measured[self.interpolated] = False
        return x, measured

    def _samples(self, path: str, start: int, count: int) -> np.ndarray | None:
        if self.layout is None:
            if state_of(path) != self.state:
                return None
            recording, picks, scales = _opened(path, *self.state)
            return np.asarray(
                recording.read(picks, slice(start, start + count)) * scales, np.float32
            )
        try:
            with open(path, "rb", buffering=0) as file:  # noqa: PTH123
                status = os.fstat(file.fileno())
                is_same = [status.st_size, status.st_mtime_ns] == self.state
                return self.layout.read(file, start, count) if is_same else None
        except FileNotFoundError:
            return None


@lru_cache(maxsize=256)
def _layout(text: str) -> Layout:
    offset, size, length, dtype, starts, gains, zeros = json.loads(text)
    return Layout(offset, size, length, dtype, tuple(starts), tuple(gains), tuple(zeros))


@lru_cache(maxsize=REMEMBERED)
def _opened(path: str, size: int, date: int) -> tuple[Recording, list[int], np.ndarray]:
    recording = read(path)
    picks = recording.pick()
    return recording, picks, scales_to(recording.channels, 1e-6)[picks]
