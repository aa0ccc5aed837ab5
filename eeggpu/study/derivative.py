"""Writing a study as a BIDS derivative."""

import os
import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from eeggpu._errors import FileError, one_line, warn
from eeggpu._version import __version__
from eeggpu.io import bids
from eeggpu.io.bids_events import read_events_table
from eeggpu.io.staging import write_text
from eeggpu.io.tables import Row, Table, number_or_none, read_table, tsv_text
from eeggpu.pipeline.findings import Findings, methods_of
from eeggpu.recording.model import Recording
from eeggpu.study.copying import Pairs
from eeggpu.study.derived_events import event_rows
from eeggpu.study.side_files import BAD_SEGMENTS, PROVENANCE, REPORT, TRIALS, json_text

LABEL = "eeggpu"
SHARED = ("participants.tsv", "participants.json", "README", "README.md", "LICENSE")
INHERITED = (
    ("electrodes", ".tsv"), ("electrodes", ".json"), ("coordsystem", ".json"),
    ("events", ".json"), ("channels", ".json"), ("scans", ".tsv"), ("scans", ".json"),
    ("sessions", ".tsv"), ("sessions", ".json"),
)  # fmt: skip
IGNORED = ("*_ica.fif", "*_components.*", "*-ave.fif", "*review.csv", "study*.csv", "study*.html")
BIDS_TYPES = {"stim": "TRIG", "bio": "MISC", "csd": "EEG", "mag": "MEGMAG", "grad": "MEGGRADPLANAR"}


def _root(source: Path) -> Path:
    root = next(
        (f for f in list(source.absolute().parents)[:4] if (f / bids.DESCRIPTION).exists()), None
    )
    if root is None or not bids.is_recording_name(source):
        raise FileError(
            f"{source}: --bids needs a name such as sub-01_task-rest_eeg.edf, in a dataset with a "
            f"{bids.DESCRIPTION}"
        )
    return root


def _derived_name(name: str) -> str:
    stem, _, ending = name.rpartition("_")
    return f"{stem}{LABEL if re.search('_desc-[^_]+$', stem) else f'_desc-{LABEL}'}_{ending}"


def plan(sources: Sequence[Path], output: Path) -> tuple[Pairs, Pairs]:
    """Return source and target of each recording, and of the files that are copied."""
    recordings = []
    copies = []
    for source in sources:
        root = _root(source)
        target = output / source.absolute().relative_to(root)
        recordings.append((source, target.with_name(_derived_name(source.name))))
        kept = [root / name for name in SHARED if os.path.lexists(root / name)]
        for suffix, extension in INHERITED:
            kept += bids.sidecars_of(source, suffix, extension)
        copies += [(path, output / path.relative_to(root)) for path in kept]
    return recordings, copies


def describe_dataset(source: Path, output: Path) -> None:
    """Declare the output a derivative of the dataset that holds `source`."""
    path = output / bids.DESCRIPTION
    if path.exists() and "eeggpu" not in path.read_text("utf-8", "replace"):
        raise FileError(
            f"{path}: describes another dataset; write the derivative to a folder of its own"
        )
    raw = _tolerantly(bids.read_json, _root(source) / bids.DESCRIPTION) or {}
    description = {
        "Name": f"{raw.get('Name', 'Dataset')}, cleaned",
        "BIDSVersion": raw.get("BIDSVersion", "1.9.0"),
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "eeggpu", "Version": __version__}],
        **{key: raw[key] for key in ("License", "Authors") if key in raw},
    }
    write_text(path, json_text(description))
    ignored = [f"*{ending}" for ending in (BAD_SEGMENTS, TRIALS, PROVENANCE, REPORT)]
    write_text(output / ".bidsignore", "\n".join([*ignored, *IGNORED, ""]))


def outdates(before: Recording, after: Recording) -> bool:
    """Tell whether a cleaning changed what sidecars state."""
    stated = [
        ([(c.sfreq, c.bad) for c in r.channels], r.reference, r.n_epochs) for r in (before, after)
    ]
    return stated[0] != stated[1]


def write_sidecars(
    folder: Path,
    source: Path,
    target: Path,
    before: Recording,
    after: Recording,
    findings: Findings,
) -> None:
    """Write a cleaned recording's own sidecars, with all that they inherited."""
    stem, _, ending = target.name.rpartition("_")
    kind = ending.partition(".")[0]

    def table(suffix: str, read: Callable[[Path], Table]) -> list[Row]:
        paths = bids.sidecars_of(source, suffix, ".tsv")
        found = _tolerantly(read, paths[-1]) if paths else None
        return found.rows() if found else []

    channels = table("channels", partial(read_table, known=("name", "type", "units")))
    events = table("events", read_events_table)

    sidecar: dict[str, Any] = {}
    for path in bids.sidecars_of(source, kind, ".json"):
        sidecar |= _tolerantly(bids.read_json, path) or {}
    texts = {
        f"{kind}.json": json_text(_described(sidecar, before, after, findings)),
        "channels.tsv": tsv_text(_channels(channels, after)),
        "events.tsv": tsv_text(event_rows(events, before, after)),
    }
    for name, text in texts.items():
        if text:
            (folder / f"{stem}_{name}").write_text(text, "utf-8", "replace", newline="")


def _tolerantly(read: Any, path: Path) -> Any:
    try:
        return read(path)
    except (ValueError, OSError) as error:
        warn(f"{path.name} was not used: {one_line(error)}")
        return None


def _described(
    sidecar: dict[str, Any], before: Recording, after: Recording, findings: Findings
) -> dict[str, Any]:
    own = {"Description": " ".join(methods_of(findings))}
    filters = sidecar.get("SoftwareFilters")
    changes: dict[str, Any] = {
        "SoftwareFilters": {**(filters if isinstance(filters, dict) else {}), LABEL: own}
    }
    changes["SamplingFrequency"] = max(channel.sfreq for channel in after.channels)
    if after.n_epochs and not before.n_epochs:
        changes["RecordingType"] = "epoched"
        changes["EpochLength"] = after.duration
        changes["RecordingDuration"] = after.duration * after.n_epochs
    if after.reference:
        changes["EEGReference"] = ", ".join(after.reference)
    if after.weights is not None and "EEGChannelCount" in sidecar:
        changes["EEGChannelCount"] = sum(channel.type == "eeg" for channel in after.channels)
    # JSON has no NaN, though Python reads it.
    return {key: value for key, value in sidecar.items() if value == value} | changes


def _channels(rows: list[Row], recording: Recording) -> list[Row]:
    old = {row.get("name"): row for row in ({k.lower(): v for k, v in row.items()} for row in rows)}
    table = []
    for channel in recording.channels:
        kind = BIDS_TYPES.get(channel.type, channel.type.upper())
        row = {"name": channel.name, "type": kind, "units": channel.unit} | old.get(
            channel.name, {}
        )
        row["status"] = "bad" if channel.bad else "good"
        notes = [*channel.reasons, *(["interpolated"] if channel.interpolated else [])]
        if notes:
            row["status_description"] = ", ".join(notes)
        if "sampling_frequency" in row:
            row["sampling_frequency"] = f"{channel.sfreq:.12g}"
        if recording.reference and channel.type == "eeg" and "reference" in row:
            row["reference"] = ", ".join(recording.reference)
        for key, edge, tighter in (
            ("low_cutoff", channel.band[0], max),
            ("high_cutoff", channel.band[1], min),
        ):
            if 0 < edge < float("inf"):
                row[key] = f"{tighter(edge, number_or_none(row.get(key)) or edge):g}"
        table.append(row)
    return table
