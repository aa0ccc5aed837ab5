"""Which BIDS recordings are the runs of one session, and which belong to one person."""

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from eeggpu._errors import FileError
from eeggpu.io import bids

_RUN = re.compile(r"_run-([0-9a-zA-Z]+)(?=_)")


def without_run(path: Path) -> Path:
    """Return a BIDS name without its run."""
    return path.with_name(_RUN.sub("", path.name))


def sessions_of(sources: Sequence[Path]) -> dict[Path, tuple[Path, ...]]:
    """Return each recording with no runs, or each session with its runs in order."""
    runs = defaultdict(list)
    sessions: dict[Path, tuple[Path, ...]] = {}
    for source in sources:
        if bids.is_recording_name(source) and (number := _RUN.search(source.name)):
            runs[without_run(source)].append((number[1].zfill(12), source))
            sessions[without_run(source)] = ()
        else:
            sessions[source] = ()
    for session in runs.keys() & set(sources):
        raise FileError(f"{session}: has no run in its name, beside recordings that have")
    return sessions | {name: tuple(path for _, path in sorted(own)) for name, own in runs.items()}


def person_of(source: str, file: str) -> tuple[str, dict[str, str]]:
    """Return what a person's runs have in common, and the cells that name them in a table."""
    path = Path(file).with_name(Path(source).name)
    if not bids.is_recording_name(path):
        name = path.with_name(Path(path.name.removesuffix(".gz")).stem).as_posix()
        return path.as_posix(), {"subject": name, "session": "", "task": ""}
    entities = (bids.parse_name(path) or ({},))[0]
    keys = {"subject": "sub", "session": "ses", "task": "task"}
    cells = {heading: entities.get(key, "") for heading, key in keys.items()}
    return without_run(path).as_posix().rpartition("_")[0], cells
