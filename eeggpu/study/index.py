"""A study's memory: one entry for each input, whatever its result is called."""

import hashlib
import json
import os
from collections.abc import Container, Iterable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from eeggpu.io import migrations
from eeggpu.report._curves import curves_of
from eeggpu.study.results import stored_averages
from eeggpu.study.seals import comparable, digest
from eeggpu.study.side_files import PROVENANCE, beside, read_provenance
from eeggpu.study.table import cells_of, stored_rows, table_in

INDEX = ".study.json"


@dataclass(frozen=True)
class Entry:
    """One input, and what became of it."""

    place: str  # see `place_of`
    source: str  # its path, from the folder that was given
    file: str  # its result, in the study's folder
    status: str = ""
    error: str = ""
    former: list[str] = field(default_factory=list)  # names by which a review may still know it
    inputs: list[dict[str, Any]] = field(default_factory=list)  # as in provenance
    recipe: str = ""  # see `recipe_of`
    added: dict[str, str] = field(default_factory=dict)  # cells that people typed into the table
    cells: dict[str, Any] = field(default_factory=dict)  # of the study table
    curves: dict[str, Any] = field(default_factory=dict)  # for the grand average
    design: dict[str, Any] = field(default_factory=dict)  # as in provenance
    runs: int = 0  # that were joined
    outputs: list[str] = field(default_factory=list)
    seal: str = ""  # see `seals.seal_of`


def place_of(source: Path) -> str:
    """Return what tells an input from all others, without naming the folders above it."""
    return hashlib.sha256(os.fsencode(source.parent.resolve() / source.name)).hexdigest()[:20]


def recipe_of(table: dict[str, Any], version: str) -> str:
    """Return what results have in common if one recipe and one release made them."""
    own = "review", "required", "dtype"
    return digest([{k: v for k, v in comparable(table).items() if k not in own}, version])


def with_result(entry: Entry, folder: Path, record: dict[str, Any] | None) -> Entry:
    """Return the entry with the summary of its result, or with none."""
    if not record:
        return replace(entry, cells={}, curves={}, design={}, seal="")
    design = record.get("design", {})
    curves = curves_of(stored_averages(folder / entry.file), design)
    outputs = [*(own["name"] for own in record["outputs"]), Path(entry.file).name + PROVENANCE]
    recipe = recipe_of(record["recipe"], record["versions"]["eeggpu"])
    return replace(
        entry,
        inputs=record["inputs"],
        recipe=recipe,
        cells=cells_of(record),
        curves=curves,
        design=design,
        outputs=outputs,
    )


def read_index(folder: Path, spared: Container[str] = ()) -> list[Entry]:
    """Return the entries, less any whose result is gone. A lost index is made from the table."""
    entries = None
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        stored = json.loads((folder / INDEX).read_bytes())
        migrations.is_current(stored, migrations.INDEX_VERSION)
        entries = [Entry(**own) for own in stored["entries"]]
    if entries is None:
        entries = []
        for row in migrations.index_of_table(stored_rows(table_in(folder)) or []):
            source = Path(row.pop("source"))
            called = source.name if source.is_absolute() else source.as_posix()
            entry = Entry(place_of(source), called, **row)
            record = read_provenance(folder / entry.file) if has_result(entry) else None
            entries.append(with_result(entry, folder, record))
    return [
        e
        for e in entries
        if e.place in spared or not has_result(e) or beside(folder / e.file, PROVENANCE).exists()
    ]


def has_result(entry: Entry) -> bool:
    """Tell whether the last run on an input left a result that counts."""
    return entry.status not in ("failed", "skipped")


def index_text(entries: Iterable[Entry]) -> str:
    """Return the index as it is stored."""
    return json.dumps({"version": migrations.INDEX_VERSION, "entries": list(map(vars, entries))})
