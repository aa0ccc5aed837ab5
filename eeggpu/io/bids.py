"""The sidecars of a BIDS recording: types, bad channels, positions and the mains frequency."""

import csv
import json
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eeggpu._errors import listed, one_line, warn
from eeggpu.io.text import read_text
from eeggpu.recording.electrodes import in_metres
from eeggpu.recording.model import Recording

DESCRIPTION = "dataset_description.json"
MAX_BYTES = 32 * 10**6
TYPES = {"eeg": "eeg", "ref": "eeg", "seeg": "seeg", "ecog": "ecog", "dbs": "dbs", "trig": "stim"}
TYPES |= {"eog": "eog", "heog": "eog", "veog": "eog", "ecg": "ecg", "ekg": "ecg", "emg": "emg"}
OTHER_TYPES = "misc gsr resp temp ppg audio eyegaze pupil sysclock adc dac pd other hlu fiterr"
TYPES |= dict.fromkeys(OTHER_TYPES.split(), "misc")
# Coordinate systems whose first axis is the nose, and whose second is the left.
NOSE_FIRST = ("ctf", "eeglab", "eeglab-hj", "4dbti", "kityokogawa")
_NAME = re.compile(r"((?:[a-zA-Z]+-[a-zA-Z0-9+]+_)*)([a-zA-Z]+)(\..*)?")

Row = dict[str, str]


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
    """Return the sidecars that apply to a recording by BIDS's inheritance, the nearest last."""
    entities, folders = (parse_name(path) or ({},))[0], list(path.absolute().parents)[:4]
    root = next(
        (place for place, folder in enumerate(folders) if (folder / DESCRIPTION).exists()), 0
    )
    found = []
    for folder in reversed(folders[: root + 1]):
        named = [
            (parse_name(other), other) for other in sorted(folder.glob(f"*{suffix}{extension}"))
        ]
        fitting = [
            (len(name[0]), other)
            for name, other in named
            if name and name[1:] == (suffix, extension)
            and all(entities.get(key) == value or key == "space" for key, value in name[0].items())
        ]  # fmt: skip
        found += [other for _, other in sorted(fitting)]
    return found


def read_table(path: Path) -> list[Row]:
    """Return the rows of a table, less empty ones. Spreadsheets may have saved it with commas."""
    lines = [line for line in read_text(path, MAX_BYTES).split("\n") if line.strip(" \t,;")]
    if not lines:
        raise ValueError("it is empty")
    try:
        header, *rows = csv.reader(lines, delimiter=max("\t;,", key=lambda sign: sign in lines[0]))
    except csv.Error as error:
        raise ValueError(str(error)) from error
    names = [name.strip() for name in header]
    return [
        dict(zip(names, [*map(str.strip, row), *[""] * len(names)], strict=False)) for row in rows
    ]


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
    """Apply the sidecars of a file, if it has a BIDS name. An imperfect one is a warning."""
    if not is_recording_name(path):
        return recording
    kind = (parse_name(path) or ({}, ""))[1]
    uses: list[tuple[Callable[[Recording, Path], Recording], list[Path]]] = [
        (_with_line_freq, sidecars_of(path, kind, ".json")),
        (_with_channels, sidecars_of(path, "channels", ".tsv")[-1:]),
        (_with_electrodes, sidecars_of(path, "electrodes", ".tsv")[-1:]),
    ]
    for use, sidecars in uses:
        for sidecar in sidecars:
            try:
                recording = use(recording, sidecar).replace(sidecars=(*recording.sidecars, sidecar))
            except (ValueError, OSError) as error:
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
    rows = [_lower(row) for row in read_table(path)]
    if not rows:
        raise ValueError("it has no rows")
    if missing := [name for name in ("name", *columns) if name not in rows[0]]:
        raise ValueError(f"it has no column {missing[0]!r}")
    named = {row["name"].lower(): row for row in reversed(rows)} | {
        row["name"]: row for row in reversed(rows)
    }
    if [row["name"] for row in rows] == recording.ch_names:
        return list(rows)
    return [named.get(name, named.get(name.lower())) for name in recording.ch_names]


def _with_channels(recording: Recording, path: Path) -> Recording:
    rows, channels = _by_channel(recording, path), list(recording.channels)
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
    def number(text: str) -> float:
        return np.nan if text.lower() in ("", "n/a") else float(text.replace(",", "."))

    rows = _by_channel(recording, path, "x", "y", "z")
    places = np.array([[number(row[axis]) if row else np.nan for axis in "xyz"] for row in rows])
    system = path.with_name(path.name.replace("electrodes.tsv", "coordsystem.json"))
    names = _lower(read_json(system)) if system.exists() else {}
    if str(names.get("eegcoordinatesystem", "")).lower() in NOSE_FIRST:
        places = places[:, [1, 0, 2]] * [-1, 1, 1]
    with np.errstate(over="ignore"):
        return recording.with_positions(in_metres(places))
