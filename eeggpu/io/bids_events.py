"""The events of a BIDS ``events.tsv``, joined with those that the recording's own file holds."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

from eeggpu._errors import listed
from eeggpu.io.tables import MISSING, Row, Table, number_in, plain, read_table, unit_in
from eeggpu.recording.events import Event, is_bad, joins_of, sample_at
from eeggpu.recording.model import Recording

HEADINGS = ("onset", "duration", "trial_type", "value", "sample")


def read_events_table(path: Path) -> Table:
    """Read the table, with BIDS's own columns under their proper names."""
    table = read_table(path, HEADINGS)
    headings = [plain(text) if plain(text) in HEADINGS else text for text in table.headings]
    for text in table.headings:
        if plain(text) in ("onset", "duration") and not re.fullmatch(r"|s|sec\w*", unit_in(text)):
            raise ValueError(f"its column {text!r} must be in seconds")
    if "onset" not in headings:
        raise ValueError("it has no column 'onset'")
    return replace(table, headings=headings)


def with_events(recording: Recording, path: Path) -> Recording:
    """Add the table's events, which alone are trials. One that the file holds is not doubled."""
    table = read_events_table(path)
    if recording.n_epochs:  # the times of such a table are not those of the epochs
        return recording
    sfreq = max(channel.sfreq for channel in recording.channels)
    events = list(recording.events)
    free = defaultdict(list)
    for index, event in enumerate(events):
        free[sample_at(event.onset, sfreq)].append(index)
    others = _listed_events(table)
    # Names first, so that of two events at one time each finds its own.
    for alike in (_named_alike, _of_one_kind):
        waiting = others
        others = []
        for event in waiting:
            sample = sample_at(event.onset, sfreq)
            near = ((at, k) for at in (sample, sample - 1, sample + 1) for k in free.get(at, ()))
            match = next(((at, k) for at, k in near if alike(events[k], event, sfreq)), None)
            if match is None:
                others.append(event)
                continue
            at, index = match
            free[at].remove(index)
            events[index] = _as_in_table(events[index], event, sfreq)
    if any(e.table_row is not None and e.kind == "event" for e in (*events, *others)):
        events = [replace(e, unlisted=e.table_row is None and e.kind == "event") for e in events]
    return recording.replace(events=(*events, *others))


def _as_in_table(own: Event, row: Event, sfreq: float) -> Event:
    """Give the file's event what the table says of it."""
    is_same = round(own.onset * sfreq) == round(row.onset * sfreq)
    return replace(
        own,
        alias=None if row.label == own.label else row.label,
        table_row=row.table_row,
        codes=row.codes,
        columns={**own.columns, **row.columns},
        as_listed=None
        if row.kind != "event"
        else (0.0 if is_same else row.onset - own.onset, row.duration),
    )


def _listed_events(table: Table) -> list[Event]:
    events = []
    unread = []
    for place, row in enumerate(table.rows()):
        try:
            onset = number_in(row["onset"])
            duration = number_in(row.get("duration", "")) or 0.0
        except ValueError:
            unread.append(str(table.numbers[place]))
            continue
        if onset is not None:
            value = re.sub(r"^(\d+)[.,]0*$", r"\1", _name_in(row, "value"))
            label = _name_in(row, "trial_type") or value or "n/a"
            known: dict[str, Any] = {"codes": (value,) * (value not in ("", label)), "columns": row}
            events.append(Event(label, onset, max(duration, 0.0), table_row=place, **known))
    if unread:
        raise ValueError(f"the times in row {listed(unread)} are not numbers")
    return events


def _name_in(row: Row, column: str) -> str:
    text = row.get(column, "")
    return "" if text.lower() in MISSING[:4] else text


def _named_alike(own: Event, listed: Event, sfreq: float) -> bool:
    return listed.label in (own.label, own.label.partition("/")[2]) and _as_long(own, listed, sfreq)


def _of_one_kind(own: Event, listed: Event, sfreq: float) -> bool:
    """Tell whether the file's event can be the table's under a code."""
    if own.channels or _is_special(own):
        return False
    return _as_long(own, listed, sfreq)


def _is_special(event: Event) -> bool:
    return is_bad(event) or bool(joins_of([event]))


def _as_long(own: Event, listed: Event, sfreq: float) -> bool:
    """Durations must agree where they say which samples are bad."""
    return not is_bad(listed) or abs(own.duration - listed.duration) * sfreq <= 1.5
