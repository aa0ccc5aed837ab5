"""The sidecars of a BIDS recording: types, bad channels, positions, events and mains."""

import json
import re
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from eeggpu._errors import FileError, listed, one_line, warn
from eeggpu.io.bids_events import with_events
from eeggpu.io.tables import MAX_BYTES, EmptyTable, Row, number_in, read_table
from eeggpu.io.text import read_text
from eeggpu.recording.channels import NOWHERE
from eeggpu.recording.electrodes import in_metres
from eeggpu.recording.model import Recording

DESCRIPTION = "dataset_description.json"
TYPES = {"eeg": "eeg", "ref": "eeg", "seeg": "seeg", "ecog": "ecog", "dbs": "dbs", "trig": "stim"}
TYPES |= {"eog": "eog", "heog": "eog", "veog": "eog", "ecg": "ecg", "ekg": "ecg", "emg": "emg"}
OTHER_TYPES = "misc gsr resp temp ppg audio eyegaze pupil sysclock adc dac pd other hlu fiterr"
TYPES |= dict.fromkeys(OTHER_TYPES.split(), "misc")
# Coordinate systems whose first axis is the nose, and whose second is the left.
NOSE_FIRST = ("ctf", "eeglab", "eeglab-hj", "4dbti", "kityokogawa")
AXES = ("x", "y", "z")
_NAME = re.compile(r"((?:[a-zA-Z]+-[a-zA-Z0-9+]+_)*)([a-zA-Z]+)(\..*)?")

DEEPEST = 4  # folders from a recording up to the root
SETTLED = 3.0  # seconds, after which any change of a folder shows in its time
Listing = dict[tuple[str | None, str, str], list[tuple[dict[str, str], Path]]]
"""Entities and path of the sidecars, by subject, suffix and extension."""


def parse_name(path: Path) -> tuple[dict[str, str], str, str] | None:
    """Return the entities, the suffix and the extension of a name that follows BIDS."""
    match = _NAME.fullmatch(path.name)
    if not match:
        return None
    return dict(part.split("-") for part in match[1].split("_")[:-1]), match[2], match[3] or ""


def is_recording_name(path: Path) -> bool:
    """Tell whether a recording is named as BIDS asks."""
    parsed = parse_name(path)
    return bool(parsed and "sub" in parsed[0] and parsed[1] in ("eeg", "ieeg", "meg"))


def sidecars_of(path: Path, suffix: str, extension: str) -> list[Path]:
    """Return the sidecars that apply to a file by BIDS's inheritance, the nearest last."""
    return sidecars_among(path, [(suffix, extension)])


def sidecars_among(path: Path, kinds: Sequence[tuple[str, str]]) -> list[Path]:
    """Do as `sidecars_of` for several suffixes, each with its extension."""
    entities = (parse_name(path) or ({},))[0]
    folders = list(path.absolute().parents)[:DEEPEST]
    root = next((k for k, folder in enumerate(folders) if (folder / DESCRIPTION).exists()), 0)

    def applies(own: dict[str, str]) -> bool:
        # A recording's name has no space, and electrodes of any space apply to it.
        own = own if "space" in entities else {k: v for k, v in own.items() if k != "space"}
        return own.items() <= entities.items()

    found = []
    for folder in reversed(folders[: root + 1]):
        named = _sidecars_in(folder)
        subjects = dict.fromkeys([None, entities.get("sub")])
        candidates = [p for sub in subjects for kind in kinds for p in named.get((sub, *kind), ())]
        fitting = [(len(own), other) for own, other in candidates if applies(own)]
        found += [other for _, other in sorted(fitting)]
    return found


def all_sidecars(path: Path) -> list[Path]:
    """Return every sidecar that may have a say in a recording or its result."""
    if not is_recording_name(path):
        return []
    tables = [(suffix, ".tsv") for suffix in ("channels", "electrodes", "events")]
    described = [(suffix, ".json") for suffix in (path.stem.rpartition("_")[2], "coordsystem")]
    return sidecars_among(path, [*tables, *described])


def _sidecars_in(folder: Path) -> Listing:
    """List a folder once, rather than for each recording of a study, unless it is changing."""
    try:
        changed = folder.stat().st_mtime
        return _listing(folder, changed) if time.time() - changed > SETTLED else _list(folder)
    except OSError:
        return {}


def _list(folder: Path, changed: float = 0.0) -> Listing:
    named = defaultdict(list)
    for path in folder.iterdir():
        if path.suffix in (".json", ".tsv") and (name := parse_name(path)):
            named[name[0].get("sub"), *name[1:]].append((name[0], path))
    return named


_listing = lru_cache(maxsize=32)(_list)


def read_json(path: Path) -> dict[str, Any]:
    """Return the object in a JSON file."""
    try:
        document = json.loads(read_text(path, MAX_BYTES))
    except RecursionError:
        raise ValueError("it is nested too deeply") from None
    if not isinstance(document, dict):
        raise ValueError("it holds no JSON object")
    return document


def with_sidecars(recording: Recording, path: Path) -> Recording:
    """Apply the sidecars of a file, if it has a BIDS name. A table must be readable."""
    if not is_recording_name(path):
        return recording
    kind = (parse_name(path) or ({}, ""))[1]
    uses: list[tuple[Callable[[Recording, Path], Recording], list[Path]]] = [
        (_with_line_freq, sidecars_of(path, kind, ".json")),
        (_with_channels, sidecars_of(path, "channels", ".tsv")[-1:]),
        (_with_electrodes, sidecars_of(path, "electrodes", ".tsv")[-1:]),
        (with_events, sidecars_of(path, "events", ".tsv")[-1:]),
    ]
    for use, sidecars in uses:
        for sidecar in sidecars:
            try:
                recording = use(recording, sidecar)
                recording = recording.replace(sidecars=(*recording.sidecars, sidecar))
            except EmptyTable:
                recording = recording.replace(sidecars=(*recording.sidecars, sidecar))
            except (ValueError, OSError) as error:
                if sidecar.suffix == ".tsv":  # the JSON only helps to find the mains
                    raise FileError(
                        f"{path}: {sidecar.name} cannot be read: {one_line(error)}"
                    ) from error
                warn(f"{sidecar.name} was not used: {one_line(error)}")
    return recording


def _lower(row: dict[str, Any]) -> dict[str, Any]:
    return {key.lower(): value for key, value in row.items()}


def _with_line_freq(recording: Recording, path: Path) -> Recording:
    value = str(_lower(read_json(path)).get("powerlinefrequency", "n/a")).strip().lower()
    if value in ("n/a", "none", ""):
        return recording
    if not re.fullmatch(r"[1-9][0-9]{1,2}(\.[0-9]*)?( ?hz)?", value):
        raise ValueError(f"its PowerLineFrequency is {value[:40]!r}")
    return recording.replace(line_freq=float(value.removesuffix("hz")))


def _by_channel(recording: Recording, path: Path, *columns: str) -> list[Row | None]:
    """Return each channel's row, matched by name and then by name in any case."""
    rows = read_table(path, ("name", "type", "status", *columns)).plain_rows()
    if not rows:
        raise EmptyTable("it has no rows")
    if missing := [name for name in ("name", *columns) if name not in rows[0]]:
        raise ValueError(f"it has no column {missing[0]!r}")
    named = {row["name"].lower(): row for row in reversed(rows)} | {
        row["name"]: row for row in reversed(rows)
    }
    if [row["name"] for row in rows] == recording.ch_names:
        return list(rows)
    return [named.get(name, named.get(name.lower())) for name in recording.ch_names]


def _with_channels(recording: Recording, path: Path) -> Recording:
    rows = _by_channel(recording, path)
    channels = list(recording.channels)
    for index, (channel, row) in enumerate(zip(recording.channels, rows, strict=True)):
        kind, status = ((row or {}).get(key, "").lower() for key in ("type", "status"))
        if kind not in (*TYPES, "", "n/a") and not kind.startswith("meg"):
            warn(f"{path.name} gives the unknown type {kind.upper()!r}, which was not used")
        # A trigger stays one: converters call EEG whatever they do not know.
        kind = channel.type if channel.type == "stim" else TYPES.get(kind, channel.type)
        channels[index] = replace(channel, type=kind, bad=channel.bad or status == "bad")
    if lacking := [name for name, row in zip(recording.ch_names, rows, strict=True) if row is None]:
        warn(f"{path.name} does not list {listed(lacking)}")
    return recording.replace(channels=tuple(channels))


def _with_electrodes(recording: Recording, path: Path) -> Recording:
    """Take the table's positions alone, for the file's own may lie on other axes."""
    rows = _by_channel(recording, path, *AXES)
    listed_rows = read_table(path, ("name", *AXES)).plain_rows()
    places = np.array([[number_in(row[axis]) for axis in AXES] for row in listed_rows], float)
    systems = sidecars_of(path, "coordsystem", ".json")
    system = {key: value for own in systems for key, value in _lower(read_json(own)).items()}
    name = system.get("eegcoordinatesystem", (parse_name(path) or ({},))[0].get("space", ""))
    if str(name).lower() in NOSE_FIRST:
        places = places[:, [1, 0, 2]] * [-1, 1, 1]
    with np.errstate(over="ignore"):
        montage = dict(zip((row["name"] for row in listed_rows), in_metres(places), strict=True))
    positions = np.array([montage[row["name"]] if row else NOWHERE for row in rows])
    if np.isnan(positions).all():
        return recording
    lost = np.isnan(positions[:, 0]) & np.isfinite(recording.positions[:, 0])
    if unplaced := [recording.channels[index].name for index in np.flatnonzero(lost)]:
        warn(f"{path.name} has no position for {listed(unplaced)}; the file's own are not mixed in")
    placed = recording.with_channels(range(len(rows)), position=NOWHERE).with_positions(positions)
    return placed.replace(montage=montage, sidecars=(*recording.sidecars, *systems))
