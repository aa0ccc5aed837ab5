"""Bringing a study's index, table and page up to date after a run."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

from eeggpu._errors import FileError, listed, warn
from eeggpu.io.staging import staged
from eeggpu.io.tables import csv_text
from eeggpu.report._curves import Person
from eeggpu.report._study import study_page
from eeggpu.study.index import INDEX, Entry, has_result, index_text, read_index, with_result
from eeggpu.study.jobs import Outcome
from eeggpu.study.measures import MEASURES, cleared_place, measures_text, people_of
from eeggpu.study.planning import Planned
from eeggpu.study.seals import seal_of
from eeggpu.study.side_files import REPORT
from eeggpu.study.table import COLUMNS, STUDY_TABLE, headings, stored_rows, table_in, with_outliers

OTHER_RECIPE = "other recipe"


def _entry_after(
    planned: Planned, outcome: Outcome, folder: Path, recipe: str, exact: str
) -> Entry:
    """Return an input's entry once it has been dealt with. `exact` stands for its own recipe."""
    old = planned.entry
    if outcome.status == "unchanged" and not outcome._stamp:  # its seal held
        return replace(old, status=outcome.status)
    error = outcome.message if outcome.status == "failed" else ""
    for above in (
        (planned.above, planned.above.resolve(), folder.absolute().parent) if error else ()
    ):
        error = error.replace(f"{above}{os.sep}", "") if above != above.parent else error
    entry = replace(
        old, status=outcome.status, error=error.replace(str(planned.source), old.source)
    )
    record = outcome.provenance
    if record:
        entry = replace(entry, file=outcome.target.relative_to(folder).as_posix())
    if not (outcome.status == "unchanged" and old.cells and old.file == entry.file):
        entry = with_result(entry, folder, record)
    seal = seal_of(outcome._stamp, exact, outcome.target, entry.outputs) if record else ""
    return replace(entry, recipe=recipe, seal=seal)


def _with_added_cells(entries: list[Entry], earlier: list[Entry], table: Path) -> list[Entry]:
    """Take from the table the columns that people have added."""
    rows = stored_rows(table)
    if not rows:
        return entries
    ours = {*COLUMNS, *(heading for entry in (*earlier, *entries) for heading in entry.cells)}
    by_file = {row["file"]: {k: cell for k, cell in row.items() if k not in ours} for row in rows}
    return [
        replace(e, added=by_file.get(old.file, e.added))
        for e, old in zip(entries, chain(earlier, entries[len(earlier) :]), strict=True)
    ]


def _of_one_recipe(entries: list[Entry], latest: str) -> list[Entry]:
    """Leave out of the averages the results of all but the commonest recipe."""
    counts = Counter(entry.recipe for entry in entries if entry.curves or entry.design)
    main = max(counts, key=lambda recipe: (counts[recipe], recipe == latest), default="")
    others = {
        entry.file for entry in entries if (entry.curves or entry.design) and entry.recipe != main
    }
    if others:
        warn(
            "not in the grand average, for their recipe or release is not the others': "
            f"{listed(sorted(others))}"
        )
    return [
        replace(e, status=OTHER_RECIPE, curves={}, design={}) if e.file in others else e
        for e in entries
    ]


def check_tables_closed(folder: Path) -> None:
    """Refuse a table that a spreadsheet holds open, which Windows would not let us replace."""
    for table in filter(Path.is_file, [table_in(folder), folder / MEASURES]):
        try:
            table.open("r+b").close()
        except PermissionError as error:
            raise FileError(f"{table}: cannot be written; is it open in a spreadsheet?") from error


def write_overview(
    done: Sequence[tuple[Planned, Outcome, str]],
    folder: Path,
    recipe: str,
    is_study: bool,
    report: bool,
) -> None:
    """Write the index; and the table and the page, once there is more than one recording."""
    new = {
        own.known_as: _entry_after(own, outcome, folder, recipe, exact)
        for own, outcome, exact in done
    }
    taken = {entry.file for entry in new.values() if has_result(entry)}
    table = table_in(folder)
    with staged(table) as staging:  # other runs wait meanwhile
        earlier = [
            replace(entry, status=entry.status.replace("unchanged", "cleaned"))
            for entry in read_index(folder, new)
            if entry.place in new or entry.file not in taken
        ]
        entries = list(({entry.place: entry for entry in earlier} | new).values())
        entries = _with_added_cells(entries, earlier, table)
        texts = {INDEX: index_text(entries)}
        entries = _of_one_recipe(entries, recipe)
        people = people_of(entries)
        measures = measures_text(people)
        place = cleared_place(folder, bool(measures))
        texts |= {place.name: measures} if measures else {}
        if is_study or len(entries) > 1 or table.exists():
            if table.name != STUDY_TABLE:
                warn(
                    f"{folder} has a study table or page of another's, so eeggpu's is {table.name}"
                )
            texts |= _shown(entries, people, table, report)
        for name, text in texts.items():
            (staging / name).write_text(text, "utf-8", "replace", newline="")


def _shown(entries: list[Entry], people: list[Person], table: Path, report: bool) -> dict[str, str]:
    """Return the texts of the table and of the page, by their names."""
    own = "file", "status", "error", "source"
    rows = with_outliers([e.cells | e.added | {key: vars(e)[key] for key in own} for e in entries])
    names = headings(rows)
    texts = {table.name: csv_text(names, ([row.get(name) for name in names] for row in rows))}
    if report:
        texts[f"{table.stem}.html"] = study_page(rows, REPORT, people)
    return texts
