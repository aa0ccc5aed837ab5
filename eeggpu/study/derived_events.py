"""The ``events.tsv`` of a cleaned recording."""

import math

from eeggpu.io.conversion import for_all_channels
from eeggpu.io.tables import Row, number_or_none
from eeggpu.recording.events import Event, sample_at
from eeggpu.recording.model import Recording
from eeggpu.recording.selection import as_listed, triggers_of


def event_rows(rows: list[Row], before: Recording, after: Recording) -> list[Row]:
    """Add what cleaning added to the table's events, or else to the recording's own."""
    if rows and "trial_type" not in rows[0] and "value" in rows[0]:  # readers would lose the names
        rows = [{**row, "trial_type": row["value"]} for row in rows]
    columns = dict.fromkeys(["onset", "duration", *(rows[0] if rows else ())], "")
    codes = () if rows or after.n_epochs else triggers_of(after)
    events = [as_listed(e) for e in for_all_channels([*after.events, *codes]) if not e.unlisted]
    if rows and after.n_epochs == before.n_epochs:
        gone = {e.table_row for e in before.events} - {e.table_row for e in after.events}
        kept = [_at_rate(row, before, after) for k, row in enumerate(rows) if k not in gone]
        events = [event for event in events if event.row is None and event.table_row is None]
    else:
        kept = []

    def row_of(event: Event) -> Row:
        onset = event.onset + (event.epoch or 0) * after.duration
        own = {"trial_type": event.names[0]}
        own |= event.columns if event.table_row is not None else {}
        own |= {"onset": f"{onset:.12g}", "duration": f"{event.duration:.12g}"}
        if "sample" in columns or "sample" in own:
            own["sample"] = str(sample_at(onset, after.channels[0].sfreq))
        return own

    table = [columns | row for row in (*kept, *map(row_of, events))]
    return sorted(table, key=_onset)


def _onset(row: Row) -> float:
    onset = number_or_none(row["onset"])
    return math.inf if onset is None else onset


def _at_rate(row: Row, before: Recording, after: Recording) -> Row:
    """Return a row with its numbers as BIDS writes them, and its sample at the new rate."""
    row = dict(row)
    for key in {"onset", "duration"} & row.keys():
        if "," in row[key] and (number := number_or_none(row[key])) is not None:
            row[key] = f"{number:.12g}"
    old, new = before.channels[0].sfreq, after.channels[0].sfreq
    if "sample" in row and new != old:
        onset = number_or_none(row["onset"])
        sample = number_or_none(row["sample"])
        if onset is None and sample is not None:
            onset = sample / old
        row["sample"] = "n/a" if onset is None else str(sample_at(onset, new))
    return row
