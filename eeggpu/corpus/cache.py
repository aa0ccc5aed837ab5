"""What windows need to know of each cleaned recording, in a cache that may be lost at any time."""

import json
import os
import zlib
from contextlib import suppress
from dataclasses import astuple
from pathlib import Path
from typing import Any

from eeggpu._errors import FileError
from eeggpu._version import __version__
from eeggpu.io import bids
from eeggpu.io.files import read, source_files
from eeggpu.io.staging import write_text
from eeggpu.recording.channels import scales_to
from eeggpu.recording.events import is_bad
from eeggpu.recording.model import Recording
from eeggpu.recording.selection import Catalogue, with_events_settled
from eeggpu.recording.spans import merged, span_of
from eeggpu.study.index import INDEX, read_index
from eeggpu.study.side_files import read_provenance, samples_of
from eeggpu.study.table import OTHER_TABLE, STUDY_TABLE, stored_rows, table_in

CACHE = ".windows.json"
Facts = dict[str, Any]
"""Of one recording. Its `form` and its `layout` are JSON in turn, since most share them."""


def state_of(path: str) -> list[int] | None:
    """Return a file's size and date, which a copy of the folder may keep."""
    try:
        status = os.stat(path)  # noqa: PTH116
    except OSError:
        return None
    return [status.st_size, status.st_mtime_ns]


def facts_of(folder: Path) -> tuple[dict[str, Facts], list[str]]:
    """Return the facts of a study's results in order of name, and the inputs that failed."""
    root = f"{folder}{os.sep}"
    cached = _cached(folder)
    tables = [state_of(root + name) for name in (STUDY_TABLE, OTHER_TABLE, INDEX)]
    known = cached.get("recordings", {})
    names, failed = (known, cached["failed"]) if cached.get("tables") == tables else _listed(folder)
    recordings = {}
    is_new = cached.get("tables") != tables
    for name in names:
        own = known.get(name)
        if not own or any(state_of(root + file) != state for file, state in own["files"].items()):
            own = _read(folder, name)
            is_new = True
        recordings[name] = own
    if is_new:
        body = json.dumps({"tables": tables, "failed": failed, "recordings": recordings})
        with suppress(FileError):  # a folder that cannot be written to only costs time
            write_text(folder / CACHE, f"{_heading(body.encode())}\n{body}")
    return recordings, failed


def _heading(body: bytes) -> str:
    return f"eeggpu {__version__} {zlib.crc32(body)}"


def _cached(folder: Path) -> dict[str, Any]:
    try:
        heading, _, body = (folder / CACHE).read_bytes().partition(b"\n")
    except OSError:
        return {}
    return json.loads(body) if heading == _heading(body).encode() else {}


def _listed(folder: Path) -> tuple[list[str], list[str]]:
    rows = stored_rows(table_in(folder)) or list(map(vars, read_index(folder)))
    if not rows:
        raise FileError(f"{folder}: has no {STUDY_TABLE}; give a folder that eeggpu cleaned into")
    names = sorted(row["file"] for row in rows if row["status"] in ("cleaned", "unchanged"))
    return names, [row["source"] for row in rows if row["status"] == "failed"]


def _read(folder: Path, name: str) -> Facts:
    path = folder / name
    recording = read(path)
    picks = recording.pick()
    channels = [recording.channels[index] for index in picks]
    if recording.n_epochs or len({channel.sfreq for channel in channels}) != 1:
        cause = "holds epochs" if recording.n_epochs else "has no voltages of one rate"
        raise ValueError(f"{name}: {cause}; clean the folder with the recipe `training`")
    layout = recording.origin.layout(picks[0])
    scales = scales_to(channels, 1e-6).ravel().tolist()
    watched = [*source_files(recording), *recording.sidecars]
    if bids.is_recording_name(path):  # they may yet be added
        stem = path.name.rpartition("_")[0]
        watched += [path.with_name(f"{stem}_{kind}.tsv") for kind in ("events", "channels")]

    def inside(own: Path) -> str:
        return Path(os.path.relpath(own, folder)).as_posix()

    marks = (span_of(recording, e) for e in recording.events if is_bad(e) and not e.channels)
    return {
        "files": {inside(own): state_of(str(own)) for own in watched},
        "samples": inside(source_files(recording)[:2][-1]) if layout else name,
        "input": samples_of((read_provenance(path) or {}).get("inputs", [])),
        "form": json.dumps([[c.name for c in channels], channels[0].sfreq, recording.reference]),
        "layout": layout and json.dumps(astuple(layout.of_channels(picks, scales))),
        "bad": [row for row, channel in enumerate(channels) if channel.bad],
        "interpolated": [row for row, channel in enumerate(channels) if channel.interpolated],
        "edges": [0, *recording.join_samples(picks[0]), channels[0].n_times],
        "marks": merged(marks).tolist(),
        **_events(recording),
    }


def _events(recording: Recording) -> Facts:
    """Return the names, onsets and durations of each kind of event; and the names in doubt."""
    catalogue = Catalogue.of(with_events_settled(recording, ()))
    doubts = {}
    for code in catalogue.codes:
        try:
            catalogue.find(code)
        except ValueError as error:
            doubts[code] = str(error)
    groups = [
        [names, is_plain, [event.onset for event in own], [event.duration for event in own]]
        for (names, is_plain), own in catalogue.groups.items()
    ]
    return {"events": groups, "doubts": doubts}
