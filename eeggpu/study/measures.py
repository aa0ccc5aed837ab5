"""The table for statistics: one row for each person, condition and measure."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

from eeggpu.io.tables import csv_text, read_table
from eeggpu.recording.measures import Cell, pooled, with_contrasts
from eeggpu.report._curves import Person
from eeggpu.study.index import Entry
from eeggpu.study.ownership import set_aside
from eeggpu.study.sessions import person_of

MEASURES = "measures.csv"
OTHER_MEASURES = "measures-eeggpu.csv"  # where that name is taken
HEADINGS = ["subject", "session", "task", "condition", "measure", "nave", "amplitude", "sme"]
RECORDING = "recording"  # a last column, if the first three do not tell the rows apart


def people_of(entries: Sequence[Entry]) -> list[Person]:
    """Gather the runs of each person, and pool their cells over all conditions that anyone has."""
    runs = defaultdict(list)
    conditions: dict[str, dict[str, None]] = defaultdict(dict)  # of each measure
    for entry in entries:
        if entry.curves or entry.design:
            runs[person_of(entry.source, entry.file)[0]].append(entry)
        for label, measure in entry.design.get("measures", {}).items():
            conditions[label] |= dict.fromkeys(measure["cells"])
    return [_person(name, own, conditions) for name, own in runs.items()]


def _person(name: str, runs: list[Entry], conditions: dict[str, dict[str, None]]) -> Person:
    contrasts: dict[str, tuple[str, str, bool]] = {}
    measures: dict[str, Any] = {}
    for run in runs:
        measures |= run.design.get("measures", {})
        for label, (first, second, shared) in run.design.get("contrasts", {}).items():
            contrasts[label] = first, second, shared or contrasts.get(label, [False])[-1] is True
    cells = {}
    for label, names in conditions.items():
        each = [run.design.get("measures", {}).get(label, {}).get("cells", {}) for run in runs]
        own = {name: pooled([Cell(*run.get(name, ())) for run in each]) for name in names}
        cells[label] = with_contrasts(own, contrasts)
    labels = person_of(runs[0].source, runs[0].file)[1]
    title = name if len(runs) > 1 else runs[0].file
    return Person(
        title, labels, [run.curves for run in runs if run.curves], contrasts, measures, cells
    )


def measures_text(people: Sequence[Person]) -> str:
    """Return the table, or nothing if there is no measure."""
    are_alike = len({tuple(person.labels.values()) for person in people}) < len(people)
    rows = [
        [*person.labels.values(), condition, measure, *map(_rounded, astuple(cell))]
        + [person.name] * are_alike
        for person in people
        for measure, cells in person.cells.items()
        for condition, cell in cells.items()
    ]
    return csv_text(HEADINGS + [RECORDING] * are_alike, rows) if rows else ""


def _rounded(value: float | None) -> float | None:
    return value and round(value, 6)


def cleared_place(folder: Path, is_wanted: bool) -> Path:
    """Return where the table goes, with no outdated one left. A lab's own table is left alone."""
    for path in folder / MEASURES, folder / OTHER_MEASURES:
        if not path.exists():
            return path
        try:
            headings = read_table(path, HEADINGS).headings
        except (ValueError, OSError):
            continue
        if set(headings) - {RECORDING} > set(HEADINGS):  # ours, with columns that a person added
            set_aside([path])
        elif not set(HEADINGS) <= set(headings):
            continue
        elif not is_wanted:
            path.unlink()
        return path
    return folder / OTHER_MEASURES
