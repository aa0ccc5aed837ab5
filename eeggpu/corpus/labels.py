"""The spans of time that carry labels: from the recordings' events, and from a table."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from eeggpu._errors import FileError, listed, one_line, suggestion, warn
from eeggpu.corpus.cache import Facts
from eeggpu.io.tables import number_in, plain, read_table, unguarded, unit_in
from eeggpu.recording.selection import EVERYTHING, found_as
from eeggpu.study.review import SECONDS_IN

HEADINGS = ("recording", "label", "onset", "duration")
Labelled = list[tuple[int, np.ndarray, np.ndarray]]
"""A label's number with the onsets and durations of its events, in the order of the labels."""


def labelled(
    recordings: dict[str, Facts], labels: Sequence[str], events: Any, needs_spans: bool
) -> dict[int, Labelled]:
    """Return the labelled time of each recording that has any, by its place."""
    added = _added(list(recordings), events) if events is not None else {}
    if events is not None and not labels:
        raise ValueError("events needs labels, the names that count and their order")
    _refuse_slips({names[0] for own in added.values() for names, *_ in own}, labels)
    found: dict[int, Labelled] = defaultdict(list)
    groups = [[*own["events"], *added.get(k, ())] for k, own in enumerate(recordings.values())]
    for number, label in enumerate(labels):
        for name, own in recordings.items():
            for doubt in (text for code, text in own["doubts"].items() if found_as([code], label)):
                raise ValueError(f"{name}: {doubt}")
        longest = []
        for place, kinds in enumerate(groups):
            for names, is_plain, onsets, durations in kinds:
                if (is_plain or label != EVERYTHING) and found_as(names, label):
                    found[place].append((number, np.array(onsets), np.array(durations)))
                    longest.append(max(durations))
        if not longest:
            known = sorted({name for own in groups for names, *_ in own for name in names})
            known = [name.removeprefix("Comment/") for name in known]
            raise ValueError(f"no recording has the label {label!r}{suggestion(label, known)}")
        if needs_spans and not max(longest):
            raise ValueError(
                f"the events {label!r} have no duration; give tmin, for a window at each"
            )
    return found


def _refuse_slips(typed: set[str], labels: Sequence[str]) -> None:
    """Refuse a label that is a wanted one typed otherwise, whose windows would go unlabelled."""

    def bare(name: str) -> str:
        return unicodedata.normalize("NFKC", name).casefold().strip(" .")

    wanted = {bare(label): label for label in labels}
    for name in sorted(typed):
        if bare(name) in wanted and not any(found_as([name], label) for label in labels):
            raise ValueError(f"events has the label {name!r}; is that {wanted[bare(name)]!r}?")


def _added(files: list[str], events: Any) -> dict[int, list[Any]]:
    """Return the rows of a table or of tuples, in the form of the recordings' own events."""
    places = defaultdict(set)
    for place, file in enumerate(files):
        stem = re.sub(r"\.\w+$", "", file).casefold()
        for path in stem, stem.replace("_desc-eeggpu", ""):
            places[path].add(place)
            places["/" + path.rpartition("/")[2]].add(place)
    rows = _rows(Path(events)) if isinstance(events, str | PathLike) else map(_checked, events)
    spans: dict[tuple[int, str], list[tuple[float, float]]] = defaultdict(list)
    unknown: dict[str, None] = {}
    for name, label, onset, duration in rows:
        given = name.replace("\\", "/").removeprefix("./").casefold()
        stems = given, re.sub(r"\.\w+(\.gz)?$", "", given)
        own = next(filter(None, map(places.get, [*stems, *("/" + stem for stem in stems)])), set())
        if len(own) > 1:
            raise ValueError(
                f"{name!r} is any of {listed(files[k] for k in sorted(own))}; name it in full"
            )
        if not own:
            unknown[name] = None
        for place in own:
            spans[place, label].append((onset, duration))
    if unknown:
        warn(f"events names recordings that the folder lacks: {listed(unknown)}")
    added = defaultdict(list)
    for (place, label), pairs in spans.items():
        added[place].append([[label], True, *zip(*pairs, strict=True)])
    return added


def _checked(row: Iterable[Any]) -> tuple[str, str, float, float]:
    cells = [] if isinstance(row, str) else list(row)
    if not 2 <= len(cells) <= len(HEADINGS) or "" in cells[:2]:
        raise ValueError(f"an event needs {', '.join(HEADINGS)}, or the first two; not {row!r}")
    times = [None if own is None or own != own else float(own) for own in [*cells, None, None][2:4]]
    onset, duration = times
    if (onset is None and duration is not None) or (duration or 0) < 0:
        raise ValueError("a duration needs an onset, and must not be negative")
    return (
        str(cells[0]),
        str(cells[1]),
        onset or 0.0,
        math.inf if onset is None else duration or 0.0,
    )


def _rows(path: Path) -> list[tuple[str, str, float, float]]:
    where = str(path)
    try:
        table = read_table(path, HEADINGS)
        units = {plain(heading): unit_in(heading) for heading in table.headings}
        if not set(HEADINGS[:2]) <= set(units):
            raise ValueError(f"needs the columns {', '.join(HEADINGS)}, or the first two")
        if any(units.get(key, "") not in SECONDS_IN for key in HEADINGS[2:]):
            raise ValueError("its times must be in seconds")
        rows = []
        for number, cells, row in zip(table.numbers, table.cells, table.plain_rows(), strict=True):
            where = f"{path}, row {number}"
            if any(cells[len(table.headings) :]):
                raise ValueError("has more cells than the header; is a comma not quoted?")
            times = ((number_in(row.get(key, "")), units.get(key, "")) for key in HEADINGS[2:])
            seconds = (time and time * SECONDS_IN[unit] for time, unit in times)
            rows.append(_checked([unguarded(row["recording"]), unguarded(row["label"]), *seconds]))
    except (ValueError, OSError) as error:
        raise FileError(f"{where}: {one_line(error)}") from error
    return rows
