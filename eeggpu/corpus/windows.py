"""Labelled windows of a cleaned corpus, by index."""

import copy
import json
import operator
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from eeggpu._errors import counted, listed, warn
from eeggpu.algorithms import checks
from eeggpu.corpus import table as tables
from eeggpu.corpus.cache import Facts, facts_of
from eeggpu.corpus.labels import labelled
from eeggpu.corpus.people import part_of, people_in
from eeggpu.corpus.stores import Store
from eeggpu.steps.base import names


class Windows:
    """The windows of all recordings that were cleaned into a folder, as a map-style dataset.

    ``windows[i]`` gives `x`, float32 µV of (n_channels, n_times); `label`, an int; and `measured`,
    a bool for each channel. A mask, indices or a slice give `Windows` of those rows. Samples stay
    in their files, so it pickles to the workers of a PyTorch ``DataLoader``.

    Parameters
    ----------
    folder : path-like
        Its recordings must share channels, rate and reference, as the recipe ``training`` ensures.
    duration, overlap : float
        The seconds of each window, and those that it shares with the next.
    labels : sequence of str or int
        Names, patterns or trigger codes, numbered by their place. A window has the one that
        covers its middle, the later of two, or -1.
    tmin : float, optional
        Put a window at each labelled event instead, from so many seconds after it.
    events : path-like or sequence of tuples, optional
        Further events, with ``recording``, ``label``, ``onset`` and ``duration`` in seconds.
        Without times, the label is the whole recording's.
    person : str
        A regular expression that finds the person in each of `files`. Its last group counts.

    Attributes
    ----------
    table : numpy.ndarray
        For each window: ``recording`` and ``person``, as places in `files` and `people` or -1;
        ``onset`` in seconds; ``label``; and ``marked``, the share under ``BAD`` events.
    files, people, labels, ch_names : list of str
    sfreq : float
    """

    def __init__(
        self,
        folder: str | PathLike[str],
        duration: float,
        *,
        overlap: float = 0.0,
        labels: Sequence[str | int] = (),
        tmin: float | None = None,
        events: str | PathLike[str] | Iterable[Sequence[Any]] | None = None,
        person: str = r"sub-[A-Za-z0-9+]+",
    ) -> None:
        if checks.number("overlap", overlap, 0) >= checks.positive("duration", duration):
            raise ValueError(f"overlap={overlap:g} must be below the duration")
        self.labels = list(
            names("labels", labels if isinstance(labels, str | int) else tuple(labels))
        )
        if tmin is not None and (overlap or not self.labels):
            raise ValueError("tmin puts a window at each event, so it needs labels and no overlap")
        self._root = f"{Path(folder).absolute()}{os.sep}"
        recordings, failed = facts_of(Path(self._root))
        if failed:
            warn(
                f"{counted(len(failed), 'recording')} failed, and gave no windows: {listed(failed)}"
            )
        if not recordings:
            raise ValueError(f"{folder}: has no cleaned recording")
        self.files = list(recordings)
        self.ch_names, self.sfreq = _shared_form(recordings)
        self.people, persons = people_in(self.files, person)
        self._length = checks.to_samples("duration", duration, self.sfreq)
        facts = list(recordings.values())
        self._stores = list(map(Store.of, facts))
        spans = labelled(recordings, self.labels, events, needs_spans=tmin is None)
        if tmin is None:
            step = checks.to_samples("duration less overlap", duration - overlap, self.sfreq)
            self.table = tables.sliding(facts, spans, self.sfreq, self._length, step)
        else:
            tmin = checks.number("tmin", tmin, -np.inf)
            self.table = tables.at_events(facts, spans, self.sfreq, self._length, tmin)
        self.table["person"] = np.take(persons, self.table["recording"])
        tables.note_marks(self.table, facts, self._length / self.sfreq)

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, int) or (not isinstance(index, slice) and np.ndim(index) == 0):
            recording, _, onset, label, _ = self.table[operator.index(index)].item()
            start = round(onset * self.sfreq)
            x, measured = self._stores[recording].window(self._root, start, self._length)
            return x, label, measured
        part = copy.copy(self)
        rows = index if isinstance(index, slice) else np.asarray(index, None if len(index) else int)
        part.table = self.table[rows].copy()
        return part

    def __repr__(self) -> str:
        shape = f"{len(self.ch_names)} channels and {self._length / self.sfreq:g} s"
        recordings = counted(len(np.unique(self.table["recording"])), "recording")
        return f"<Windows: {len(self)} of {shape} at {self.sfreq:g} Hz, from {recordings}>"

    def split(self, *shares: float, seed: int = 0) -> list["Windows"]:
        """Part the windows by person. No one's part changes as a corpus grows.

        Parameters
        ----------
        *shares : float
            The expected share of the people in each part. They sum to 1.
        seed : int
            Another seed gives another split.

        Returns
        -------
        list of Windows

        Raises
        ------
        ValueError
            If a person is unknown, one input lies under two people, or a part gets no one.
        """
        if abs(sum(checks.positive("share", share) for share in shares) - 1) > 1e-6:
            raise ValueError(f"the shares {shares} must sum to 1")
        seed = checks.integer("seed", seed, 0, 2**64)
        self._check_people()
        parts = np.array([part_of(person, shares, seed) for person in self.people], int)
        found = [self[parts[self.table["person"]] == part] for part in range(len(shares))]
        if not all(found):
            raise ValueError("a part has no people; try another seed, or give it a larger share")
        return found

    def _check_people(self) -> None:
        firsts = np.unique(self.table["recording"], return_index=True)[1]
        owners: dict[str, tuple[int, int]] = {}
        for recording, person, *_ in self.table[firsts].tolist():
            name = self.files[recording]
            if person < 0:
                raise ValueError(f"{name} names no person; give a pattern for them as `person`")
            first, owner = owners.setdefault(
                self._stores[recording].input or name, (recording, person)
            )
            if owner != person:
                raise ValueError(
                    f"{self.files[first]} and {name} are one input under two people; "
                    "skip one in a review"
                )


def _shared_form(recordings: dict[str, Facts]) -> tuple[list[str], float]:
    """Return the channels and the rate. Refuse a recording that differs from most."""
    usual = Counter(own["form"] for own in recordings.values()).most_common(1)[0][0]
    form = json.loads(usual)
    for name, own in recordings.items():
        if own["form"] != usual:
            each = zip(
                ("channels", "rate", "reference"), form, json.loads(own["form"]), strict=True
            )
            differing = " and ".join(what for what, one, other in each if one != other)
            raise ValueError(
                f"{name} differs from the others in its {differing}; clean the folder with the "
                "recipe `training`, or skip that recording in a review"
            )
    return form[0], form[1]
