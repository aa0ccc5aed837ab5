"""Bad segments as steps hand them on: as runs, and as events of the recording."""

from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from eeggpu.algorithms.artifacts.segments import BadSegments
from eeggpu.algorithms.continuous import runs
from eeggpu.recording.events import BAD_SEGMENT, Event, is_own_mark
from eeggpu.recording.review import outside_good_spans, spans_of
from eeggpu.recording.spans import covered
from eeggpu.recording.trials import of_epochs
from eeggpu.steps.data import Data

ANNOTATE = ("all", "whole", "none")
# Where a run has several causes, the last of these is given.
CAUSES = ("other", "muscle", "noise", "burst", "slow", "blink", "flat", "gap")
MUSCLE, NOISE, BURST, SLOW, BLINK, FLAT, GAP = range(1, len(CAUSES))


class Run(NamedTuple):
    """Neighbouring bad segments of one row, or of all if `row` is None."""

    row: int | None
    epoch: int | None
    onset: float
    duration: float
    cause: str


@dataclass(frozen=True, eq=False)
class Marks:
    """Bad segments on the host, and why. With epochs, each is a segment. The report draws them."""

    segments: BadSegments
    epoched: bool
    # Indices into `CAUSES`: (n_rows, n_segments) and (n_segments,).
    causes: np.ndarray | None = field(default=None, repr=False)
    whole_causes: np.ndarray | None = field(default=None, repr=False)

    def runs(self) -> list[Run]:
        """Return all runs by time. A row's leave out the segments that are bad on all rows."""
        bad = self.segments
        table = self._runs_of(None, bad.whole, self.whole_causes)
        own = bad.by_channel & ~bad.whole
        for row in np.flatnonzero(own.any(axis=1)).tolist():
            table += self._runs_of(row, own[row], None if self.causes is None else self.causes[row])
        return sorted(table, key=lambda run: (run.epoch or 0, run.onset))

    def _runs_of(self, row: int | None, marked: np.ndarray, causes: np.ndarray | None) -> list[Run]:
        onsets = self.segments.onsets
        durations = self.segments.durations

        def cause(first: int, stop: int) -> str:
            return CAUSES[0 if causes is None else causes[first:stop].max()]

        if self.epoched:
            epochs = np.flatnonzero(marked).tolist()
            return [Run(row, k, 0.0, float(durations[0]), cause(k, k + 1)) for k in epochs]
        return [
            Run(
                row,
                None,
                float(onsets[first]),
                float(onsets[stop - 1] + durations[stop - 1] - onsets[first]),
                cause(first, stop),
            )
            for first, stop in runs(marked)
        ]


def in_good_spans(data: Data, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """Mark the segments, given in samples, that a reviewer has cleared."""
    recording = data.recording
    spans = spans_of(recording, "good_span")
    if recording.uncut:  # the review counts in the time from which the epochs were cut
        onsets = [trial.onset for trial in of_epochs(recording.trials)]
        firsts = np.add(onsets, recording.tmin)
        return covered(spans, firsts, firsts + recording.duration)
    return covered(spans, starts / data.sfreq, stops / data.sfreq)


def annotated(data: Data, marks: Marks, annotate: str, replace: bool) -> Data:
    """Return the data with the marks in force or noted, which `replace` first clears of ours.

    A bad channel's marks are only noted, for MNE drops an epoch whichever channel a mark names.
    """
    recording = data.recording
    events, notes = recording.events, recording.notes
    if replace and data.is_main:
        events, notes = tuple(event for event in events if not is_own_mark(event)), ()
    in_force: list[Event] = []
    noted: list[Event] = []
    for mark in _events(marks, data):
        on_sound = not any(recording.channels[index].bad for index in mark.channels)
        holds = {"all": on_sound, "whole": not mark.channels, "none": False}[annotate]
        (in_force if holds else noted).append(mark)
    if not recording.uncut:  # else the review's times are no longer those of the data
        in_force = outside_good_spans(recording, in_force)
    return data.with_recording(
        recording.replace(
            events=(*events, *(Counter(in_force) - Counter(events))),
            notes=(*notes, *noted),
            screened=recording.screened or annotate != "none",
        )
    )


def _events(marks: Marks, data: Data) -> list[Event]:
    """Return the runs as events. Sound channels that are marked alike share one."""
    members: dict[tuple[Run, bool], list[int]] = {}
    for run in marks.runs():
        if run.row is None:
            members[run, False] = [] if data.is_main else list(data.channels)
        elif data.channels:
            index = data.channels[run.row]
            key = run._replace(row=0), data.recording.channels[index].bad
            members.setdefault(key, []).append(index)
    return [
        Event(BAD_SEGMENT, run.onset, run.duration, tuple(own), run.epoch, cause=run.cause)
        for (run, _), own in members.items()
    ]
