"""The facts that formats have no field for, as one line of JSON in their comments."""

import json
import re
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from eeggpu._errors import one_line, warn
from eeggpu.algorithms.components.ica import Ica, Removal
from eeggpu.io import migrations
from eeggpu.recording.design import Design
from eeggpu.recording.events import BAD_MANUAL, BAD_SEGMENT, Event, is_bad
from eeggpu.recording.model import Recording
from eeggpu.recording.trials import Trial, as_marked, of_epochs

NOTES = "eeggpu channels:"


def notes_of(recording: Recording) -> str:
    """Return the line, or "" if there is nothing to note."""
    ica = recording.ica
    marks = [e for e in recording.events if e.label == BAD_SEGMENT and e.epoch is not None]
    notes: dict[str, Any] = {
        "bad": [channel.name for channel in recording.channels if channel.bad],
        "interpolated": recording.interpolated,
        "reference": recording.reference,
        "reasons": {c.name: c.reasons for c in recording.channels if c.reasons},
    }
    more = {
        "trials": [astuple(trial) for trial in recording.trials],
        "design": recording.design and astuple(recording.design),
        "marks": [(e.onset, e.duration, e.channels, e.epoch, e.cause) for e in marks],
        "removed": ica and ica.removed and [_peaks(ica), *map(astuple, ica.removed)],
    }
    notes |= {key: value for key, value in more.items() if value}
    line = json.dumps({"version": migrations.NOTES_VERSION, **notes})
    return f"{NOTES} {line}" if any(notes.values()) else ""


def _peaks(ica: Ica) -> list[int]:
    """Return the channel at which each map is largest. Another decomposition has others."""
    return list(np.abs(ica.mixing).argmax(axis=0).tolist())


def without_notes(text: str) -> str:
    """Remove the lines of `notes_of` from a text."""
    return re.sub(rf"(\r?\n)?{NOTES} \{{.*\}}", "", text)


def with_notes(recording: Recording, text: str) -> Recording:
    """Apply the last line of `notes_of` in a text, where no other program has outdated it."""
    found = re.findall(rf"{NOTES} (\{{.*\}})", text)
    try:
        return _applied(recording, migrations.notes(json.loads(found[-1]))) if found else recording
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        warn(f"eeggpu's note on bad channels and the reference was not read: {one_line(error)}")
        return recording


def _applied(recording: Recording, notes: dict[str, Any]) -> Recording:
    channels = tuple(
        replace(
            channel,
            bad=channel.bad or channel.name in notes["bad"],
            interpolated=channel.name in notes["interpolated"],
            reasons=tuple(map(str, notes["reasons"].get(channel.name, ()))),
        )
        for channel in recording.channels
    )
    recording = recording.replace(channels=channels, reference=tuple(map(str, notes["reference"])))
    peaks, *removed = notes.get("removed", [None])
    if recording.ica and peaks == _peaks(recording.ica):
        recording = recording.replace(
            ica=replace(recording.ica, removed=tuple(Removal(*own) for own in removed))
        )
    trials = tuple(Trial(*own) for own in _tuples(notes.get("trials", ())))
    if not recording.n_epochs or (trials and len(of_epochs(trials)) != recording.n_epochs):
        return recording
    # The format's own marks say which epochs are still marked, and the notes say how.
    noted = [
        Event(BAD_SEGMENT, float(onset), float(duration), tuple(rows), int(epoch), cause=cause)
        for onset, duration, rows, epoch, cause in notes.get("marks", ())
        if max(rows, default=0) < len(channels) and epoch < recording.n_epochs
    ]
    still = {event.epoch for event in recording.events if is_bad(event)}
    marks = [mark for mark in noted if mark.channels or mark.epoch in still]
    whole = {mark.epoch for mark in marks if not mark.channels}
    others = [
        e
        for e in recording.events
        if not (noted and e.label == BAD_SEGMENT)
        and not (e.label == BAD_MANUAL and e.epoch in whole)
    ]
    by_hand = [event for event in others if event.label == BAD_MANUAL]
    events = (*others, *marks)
    trials = as_marked(trials, set(events) - set(by_hand), events)
    design = Design(*_tuples(notes["design"])) if "design" in notes else None
    return recording.replace(events=events, trials=trials, design=design)


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
