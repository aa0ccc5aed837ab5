"""Tables as spreadsheets save them and people type them."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from eeggpu.io.text import read_text

MAX_BYTES = 32 * 10**6
SEPARATORS = "\t;,"
ALIGNED = " "  # columns that are set apart by any number of spaces
MOST_TITLE_LINES = 50
MISSING = ("", "n/a", "na", "nan", "-", "#n/a", "none", "null")
_FORMULA = re.compile(r"^(?=\s*[=+@-])")  # where a spreadsheet would run a text
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]{1,3})?")

Row = dict[str, str]


class EmptyTable(ValueError):
    """A table that says nothing."""


@dataclass(frozen=True)
class Table:
    """The rows under a header, less the empty ones, and the number of each in the file."""

    headings: list[str]
    cells: list[list[str]]
    numbers: list[int]  # counted from 1, as a spreadsheet does

    def rows(self) -> list[Row]:
        """Return each row by its headings, as they were written."""
        blank = [""] * len(self.headings)
        return [dict(zip(self.headings, row + blank, strict=False)) for row in self.cells]

    def plain_rows(self) -> list[Row]:
        """Return each row by its headings in lower case."""
        return [{plain(key): cell for key, cell in row.items()} for row in self.rows()]


def plain(heading: str) -> str:
    """Return a heading or a keyword in lower case, with underscores, and without a unit."""
    bare = re.sub(r"[(\[].*[)\]]", "", heading).strip(" \xa0#:").lower()
    return re.sub(r"[\s-]+", "_", bare)


def unit_in(heading: str) -> str:
    """Return what a heading has in brackets, in lower case."""
    found = re.search(r"[(\[](.*)[)\]]", heading)
    return found[1].strip().lower().removeprefix("in ") if found else ""


def read_table(path: Path, known: Collection[str], spaces: bool = False) -> Table:
    """Read a table whose header is the line with the most of the `known` headings.

    Without one there are no headings, and the first row is the first line. If `spaces`, those may
    separate cells too.
    """
    lines = read_text(path, MAX_BYTES).split("\n")
    filled = [line for line in lines if line.strip(f" {SEPARATORS}")]
    if not filled:
        raise EmptyTable("it is empty")

    def fitness(place: tuple[int, str]) -> tuple[int, bool]:
        cells = next(_rows([lines[place[0]]], place[1]))
        return len(set(map(plain, cells)) & set(known)), place[1] in filled[len(filled) // 2]

    try:
        first, separator = max(
            product(range(min(len(lines), MOST_TITLE_LINES)), SEPARATORS + ALIGNED * spaces),
            key=fitness,
        )
        rows = list(enumerate(_rows(lines[first:], separator), first + 1))
    except csv.Error as error:
        raise ValueError(f"it is no table ({error})") from error
    if rows and "\n" in "".join(rows[-1][1]) and "".join(lines).count('"') % 2:
        raise ValueError(f"row {rows[-1][0]} has a quotation mark that is not closed")
    headings = rows[0][1] if fitness((first, separator))[0] else []
    rows = [(number, cells) for number, cells in rows if any(cells) and cells != headings]
    while headings and not headings[-1]:
        headings.pop()
    return Table(headings, [cells for _, cells in rows], [number for number, _ in rows])


def _rows(lines: list[str], separator: str) -> Iterator[list[str]]:
    """Split lines into cells. A quoted cell may span lines, but never in a table with tabs."""
    if separator == ALIGNED:
        return (line.split() for line in lines)
    ended = [f"{line}\n" for line in lines]
    runs = [(ended, '"')]
    if separator == "\t":  # there, a lone quotation mark is just a sign
        runs = [([line], "\0" if line.count('"') % 2 else '"') for line in ended]
    readers = (
        csv.reader(run, delimiter=separator, quotechar=sign, skipinitialspace=True)
        for run, sign in runs
    )
    return ([cell.strip() for cell in row] for reader in readers for row in reader)


def number_in(cell: str) -> float | None:
    """Return a cell's number, with a decimal point or comma; None if it says that there is none."""
    text = cell.strip().lower().replace("−", "-").replace("\xa0", " ").removeprefix("'")
    if text in MISSING:
        return None
    text = text.replace(",", ".")
    if not _NUMBER.fullmatch(text) or abs(float(text)) == float("inf"):
        raise ValueError(f"{cell[:40]!r} is not a number")
    return float(text)


def number_or_none(cell: str | None) -> float | None:
    """Return a cell's number, or None if it holds anything else."""
    try:
        return number_in(cell or "")
    except ValueError:
        return None


def unguarded(cell: str) -> str:
    """Return a cell without the apostrophe that keeps it from being a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def _written(rows: Iterable[Iterable[Any]], **dialect: Any) -> str:
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(rows)
    return text.getvalue()


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Return a table in which no text can pass for a spreadsheet's formula."""
    return _written(
        [_FORMULA.sub("'", c) if isinstance(c, str) else c for c in row] for row in [header, *rows]
    )


def tsv_text(rows: list[Row]) -> str:
    """Return rows as BIDS wants them: with tabs, ``n/a``, and no tab or line break in a cell."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    cells = ([re.sub(r"[\t\r\n]+", " ", row.get(name) or "n/a") for name in names] for row in rows)
    return (
        _written(
            [names, *cells],
            delimiter="\t",
            lineterminator="\n",
            quotechar=None,
            quoting=csv.QUOTE_NONE,
        )
        if rows
        else ""
    )
