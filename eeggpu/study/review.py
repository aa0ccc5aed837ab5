"""Tables of a reviewer's decisions: finding them, reading them, and giving each job its own."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path

from eeggpu._errors import FileError, RecipeError, one_line, suggestion, warn
from eeggpu.io.names import output_files
from eeggpu.io.tables import EmptyTable, Row, number_in, plain, read_table, unguarded, unit_in
from eeggpu.pipeline.cleaning import with_review_of
from eeggpu.pipeline.editing import build_recipe
from eeggpu.pipeline.recipe import Recipe
from eeggpu.recording.decisions import ACTIONS, Decision
from eeggpu.study.index import Entry
from eeggpu.study.planning import FORMATS, Planned, result_name

HEADINGS = ("recording", "action", "value", "onset", "duration", "note", "ica")

# Also as a browser or a file manager names a second copy.
REVIEW_NAME = re.compile(
    r"(^|\.)review([ _-]*(\(\d+\)|\d+|copy[ \d()]*))*"
    r"\.(csv|tsv|txt|csv\.txt|csv\.csv|(?P<book>xlsx?|ods|numbers))$"
)
MOST_DECISIONS = 100_000
SECONDS_IN = {"": 1.0, "ms": 1e-3, "msec": 1e-3, "min": 60.0, "minutes": 60.0, "h": 3600.0}
SECONDS_IN |= dict.fromkeys(("s", "sec", "secs", "seconds"), 1.0)
Placed = tuple[str, Decision]
"""A decision, and where it was written."""


def review_tables(output: Path, given: Iterable[Path]) -> list[Path]:
    """Return the tables that count: those in the output folder, and those that were given."""
    tables = _tables_in(output) if output.is_dir() else []
    for path in given:
        own = _tables_in(path) if path.is_dir() else [path]
        if not own or not path.exists():
            raise FileError(f"{path}: is no review table, nor holds review.csv or *.review.csv")
        tables += own
    return list({path.resolve(): path for path in tables}.values())


def _tables_in(folder: Path) -> list[Path]:
    tables = []
    for path in sorted(folder.rglob("*[rR][eE][vV][iI][eE][wW]*")):
        name = path.name.lower()
        if name.startswith((".", "~")) or not path.is_file():  # a spreadsheet's lock
            continue
        if found := REVIEW_NAME.search(name):
            if found["book"]:
                raise FileError(
                    f"{path}: looks like a review; save it as CSV, and move this one away"
                )
            tables.append(path)
    return tables


def reviewed_recipes(
    recipe: Recipe,
    planned: Sequence[Planned],
    output: Path,
    tables: Sequence[Path],
    known: Sequence[Entry],
) -> list[Recipe]:
    """Return each recording's recipe, with its decisions."""
    names = _Names(planned if tables else (), output, known if tables else ())
    sources = [own.source.name for own in planned]
    placed: dict[int, list[Placed]] = defaultdict(list)
    for path in tables:
        for where, row in _rows(path):
            try:
                number = names.number_of(row["recording"])
                decision = _decision(row, "" if number is None else sources[number])
            except ValueError as error:
                raise FileError(f"{where}: {error}") from error
            if number is not None:
                placed[number].append((where, decision))
    recipe = with_review_of(recipe, set(sources))
    for name in {decision.file for decision in recipe.review}:
        if sources.count(name) > 1:
            raise RecipeError(f"the recipe's review is of {name}, and several inputs are so named")
    return [
        _with_decisions(recipe, _without_repeats(placed[number]))
        if number in placed
        else replace(recipe, review=[d for d in recipe.review if d.file == name])
        if recipe.review
        else recipe
        for number, name in enumerate(sources)
    ]


def _rows(path: Path) -> list[tuple[str, Row]]:
    try:
        table = read_table(path, HEADINGS)
    except EmptyTable:
        warn(f"{path} is empty, so it gives no decisions")
        return []
    except (ValueError, OSError) as error:
        raise FileError(f"{path}: {one_line(error)}") from error
    headings = [plain(heading) for heading in table.headings]
    for heading in HEADINGS:
        if headings.count(heading) > 1 or (heading in HEADINGS[:2] and heading not in headings):
            raise FileError(f"{path}: needs one column {heading!r}, of {', '.join(HEADINGS)}")
    units = {f"{plain(h)} unit": unit_in(h) for h in table.headings}
    rows = []
    for number, cells, row in zip(table.numbers, table.cells, table.plain_rows(), strict=True):
        where = f"{path}, row {number}"
        if any(cells[len(headings) :]):
            raise FileError(f"{where}: has more cells than the header; is a comma not quoted?")
        # A name may begin with the sign of a comment.
        if not re.match(r"#(\s|$)", cells[0]) and (
            cells[0][:1] != "#" or plain(row["action"]) in ACTIONS
        ):
            rows.append((where, {key: unguarded(cell) for key, cell in row.items()} | units))
    return rows


def _seconds(row: Row, key: str) -> float | None:
    number = number_in(row.get(key, ""))
    unit = row.get(f"{key} unit", "")
    if number is not None and unit not in SECONDS_IN:
        raise ValueError(f"{key} is in {unit!r}; give it in seconds")
    return number and round(number * SECONDS_IN[unit], 9)


def _decision(row: Row, file: str) -> Decision:
    action = plain(row["action"])
    value = row.get("value", "")
    times = [_seconds(row, key) for key in ("onset", "duration")]
    if action.endswith("_span") and None in times:
        raise ValueError(f"{action} needs an onset and a duration, in seconds")
    if action.endswith("_component"):
        value = re.sub(r"^0*(\d+)([.,]0*)?$", r"\1", value)
    onset, duration = (time or 0.0 for time in times)
    decision = Decision(
        file, action, value, onset, duration, row.get("note", ""), row.get("ica", "")
    )
    if action.endswith("_span") and value:
        raise ValueError(f"{action} is for all channels, and takes no value such as {value!r}")
    if not action.endswith("_span") and (onset or duration):
        raise ValueError(f"{action} is for the whole recording, and takes no onset or duration")
    return decision


def _without_repeats(placed: list[Placed]) -> list[Placed]:
    """Drop the decisions that were made before, and refuse any two that contradict each other."""
    own = list({replace(d, note=""): (where, d) for where, d in reversed(placed)}.values())[::-1]
    if len(own) > MOST_DECISIONS:
        raise FileError(f"{own[-1][0]}: a recording may have at most {MOST_DECISIONS} decisions")
    # Of the earlier ones on a subject, only the one that reaches farthest can be in the way.
    farthest: dict[str, dict[str, Placed]] = defaultdict(dict)
    for where, decision in sorted(own, key=lambda pair: pair[1].onset):
        rivals = farthest[decision.value.casefold().replace(" ", "").partition("=")[0]]
        for other_place, other in rivals.values():
            if decision.contradicts(other):
                raise FileError(f"{where}: {decision} contradicts {other} in {other_place}")
        known = rivals.setdefault(decision.action, (where, decision))[1]
        if decision.onset + decision.duration > known.onset + known.duration:
            rivals[decision.action] = where, decision
    return own


def _with_decisions(recipe: Recipe, placed: list[Placed]) -> Recipe:
    for where, decision in placed:
        if decision.action == "set":
            try:
                recipe = build_recipe(recipe, settings=[decision.value])
            except ValueError as error:
                raise FileError(f"{where}: {str(error).removeprefix('--')}") from error
    # Their order in the tables must not make a result look outdated.
    decisions = sorted((d for _, d in placed), key=lambda d: (d.action, d.onset, d.value))
    return replace(recipe, review=decisions)


class _Names:
    """The ways to name the recordings of a study: by an input, or by any result of it."""

    def __init__(self, planned: Sequence[Planned], output: Path, known: Sequence[Entry]) -> None:
        self._folders = {own.source.parent for own in planned}
        self._numbers = {own.known_as: number for number, own in enumerate(planned)}
        self._entries = {e.place: e for e in known} | {own.known_as: own.entry for own in planned}
        self._sessions = {
            name.casefold(): own.source.name
            for own in planned
            for run in (*own.runs, *(Path(entry.file) for entry in own.outdated if own.runs))
            for name in (run.name, result_name(run.name, "same", True))
        }
        inputs = {own.known_as: own.mirrored.relative_to(output) for own in planned}
        self._tiers: list[dict[str, set[str]]] = [defaultdict(set) for _ in range(4)]
        for place, entry in self._entries.items():
            source = Path(entry.source)
            own = inputs.get(place, Path(entry.file)).with_name(source.name)
            now = [Path(entry.file), own, source, *output_files(own)]
            results = (
                result_name(name, *way)
                for name in (own.name, Path(entry.file).name)
                for way in product(FORMATS, (False, True))
            )
            former = [*map(own.with_name, results), *map(Path, entry.former)]
            for first, paths in ((0, now), (2, former)):
                for path in paths:
                    self._tiers[first][path.as_posix().casefold()].add(place)
                    self._tiers[first + 1][path.name.casefold()].add(place)

    def number_of(self, name: str) -> int | None:
        """Return a recording's place in this run, or None if it is another run's."""
        name = name.replace("\\", "/")
        if session := self._sessions.get(Path(name).name.casefold()):
            raise ValueError(f"{name!r} is a run, and the runs are joined; review {session}")
        for tier, names in enumerate(self._tiers):
            if tier == 2 and any((folder / name).is_file() for folder in self._folders):
                return None
            places = names.get(name.casefold(), set())
            if len(places) > 1:
                files = sorted(self._entries[place].file for place in places)
                raise ValueError(f"{name!r} is any of {', '.join(files[:5])}; name it in full")
            for place in places:
                return self._numbers.get(place)
        hint = suggestion(name, (entry.file for entry in self._entries.values()))
        raise ValueError(f"there is no recording {name!r}{hint}")
