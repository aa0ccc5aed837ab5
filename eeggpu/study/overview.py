"""Bringing a study's index, table and page up to date after a run."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from eeggpu._errors import warn
from eeggpu.io.staging import staged
from eeggpu.io.tables import csv_text
from eeggpu.report._study import study_page
from eeggpu.study.index import INDEX, Entry, index_text, read_index, with_result
from eeggpu.study.jobs import Outcome
from eeggpu.study.planning import Planned
from eeggpu.study.side_files import REPORT
from eeggpu.study.table import STUDY_TABLE, headings, table_in, with_outliers


def entry_after(planned: Planned, outcome: Outcome, folder: Path) -> Entry:
    """Return an input's entry once it has been dealt with."""
    old = planned.entry
    entry = replace(
        old, status=outcome.status, error=outcome.message * (outcome.status == "failed")
    )
    if outcome.provenance:
        entry = replace(entry, file=outcome.target.relative_to(folder).as_posix())
    if outcome.status == "unchanged" and old.cells and old.file == entry.file:
        return entry
    return with_result(entry, folder, outcome.provenance)


def write_overview(
    done: Sequence[tuple[Planned, Outcome]], folder: Path, is_study: bool, report: bool
) -> None:
    """Write the index; and the table and the page, once there is more than one recording."""
    new = {planned.known_as: entry_after(planned, outcome, folder) for planned, outcome in done}
    with staged(folder / INDEX) as staging:  # other runs wait meanwhile
        earlier = {
            e.place: replace(e, status=e.status.replace("unchanged", "cleaned"))
            for e in read_index(folder, new)
        }
        entries = list((earlier | new).values())
        texts = {INDEX: index_text(entries)}
        table = table_in(folder)
        if is_study or len(entries) > 1 or table.exists():
            if table.name != STUDY_TABLE:
                warn(
                    f"{folder} has a study table or page of another's, so eeggpu's is {table.name}"
                )
            rows = with_outliers(
                [
                    e.cells | {key: vars(e)[key] for key in ("file", "status", "error", "source")}
                    for e in entries
                ]
            )
            names = headings(rows)
            texts[table.name] = csv_text(names, ([row.get(n) for n in names] for row in rows))
            if report:
                texts[f"{table.stem}.html"] = study_page(rows, REPORT, (e.curves for e in entries))
        for name, text in texts.items():
            (staging / name).write_text(text, "utf-8", "replace", newline="")
