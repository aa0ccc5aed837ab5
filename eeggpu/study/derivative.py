"""Writing a study as a BIDS derivative."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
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
IGNORED = (
    "*_ica.fif",
    "*_components.*",
    "*-ave.fif",
    "*review.csv",
    "study*.csv",
    "study*.html",
    "measures*.csv",
)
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
        kept += bids.sidecars_among(source, INHERITED)
        kept += [root / "stimuli" / name for name in _stimuli(source)]
        copies += [(path, output / path.relative_to(root)) for path in kept]
    return recordings, copies


def _stimuli(source: Path) -> list[str]:
    """Return the files that a recording's events name. A derivative must hold them too."""
    for path in bids.sidecars_of(source, "events", ".tsv")[-1:]:
        with suppress(ValueError, OSError):  # the recording's job will say so
            names = {row.get("stim_file", "") for row in read_events_table(path).rows()} - {
                "",
                "n/a",
            }
            return sorted(
                n for n in names if not Path(n).is_absolute() and ".." not in Path(n).parts
            )
    return []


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
        **{key: raw[key] for key in ("License", "Authors", "HEDVersion") if key in raw},
    }
    write_text(path, json_text(description))
    ignored = [f"*{ending}" for ending in (BAD_SEGMENTS, TRIALS, PROVENANCE, REPORT)]
    write_text(output / ".bidsignore", "\n".join([*ignored, *IGNORED, ""]))


def label_of(source: Path) -> str:
    """Return the name of a recording's person in a derivative."""
    return source.name.partition("_")[0]


def is_rewritten(path: Path) -> bool:
    """Tell whether a file of a dataset says of recordings what is not true of their results."""
    endings = "_eeg.json", "_ieeg.json", "_meg.json", "_channels.tsv", "_events.tsv"
    return (
        path.name == bids.DESCRIPTION
        or f"_{path.name}".endswith(endings)
        or (
            path.name.endswith("_events.json")
            and path.name.startswith("sub-")
            and "_task-" in path.name
        )
    )


def write_sidecars(
    folder: Path,
    source: Path,
    target: Path,
    before: Recording,
    after: Recording,
    findings: Findings,
) -> None:
    """Write a cleaned recording's own sidecars, with all that they inherited."""
    stem = target.name.rpartition("_")[0]
    kind = source.name.rpartition("_")[2].partition(".")[0]

    def table(suffix: str, read: Callable[[Path], Table]) -> list[Row]:
        paths = bids.sidecars_of(source, suffix, ".tsv")
        found = _tolerantly(read, paths[-1]) if paths else None
        return found.rows() if found else []

    channels = table("channels", partial(read_table, known=("name", "type", "units")))
    has_table = bool(bids.sidecars_of(source, "events", ".tsv"))
    is_joined = before.origin is None  # of several runs, whose events carry their own cells
    events = [] if is_joined else table("events", read_events_table)

    sidecar, columns = (_inherited(source, suffix) for suffix in (kind, "events"))
    events = event_rows(events, before, after)
    texts = {
        f"{kind}.json": json_text(_described(sidecar, before, after, findings)),
        "channels.tsv": tsv_text(_channels(channels, after)),
        "events.tsv": tsv_text(events) or "onset\tduration\n" * has_table,
        "events.json": json_text(_with_levels(columns, events)) if columns and events else "",
    }
    for name, text in texts.items():
        if text:
            (folder / f"{stem}_{name}").write_text(text, "utf-8", "replace", newline="")


def _inherited(source: Path, suffix: str) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    for path in bids.sidecars_of(source, suffix, ".json"):
        merged |= _tolerantly(bids.read_json, path) or {}
    return {key: value for key, value in merged.items() if value == value}  # JSON has no NaN


def _with_levels(columns: dict[str, Any], events: list[Row]) -> dict[str, Any]:
    """Add the marks to any list of the values that `trial_type` may take."""
    described = columns.get("trial_type")
    if not isinstance(described, dict) or not isinstance(described.get("Levels"), dict):
        return columns
    used = sorted(
        {row.get("trial_type") or "n/a" for row in events} - {"n/a", *described["Levels"]}
    )
    levels = described["Levels"] | dict.fromkeys(
        used, "A mark or an event of the cleaned recording"
    )
    return columns | {"trial_type": described | {"Levels": levels}}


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
    elif "RecordingDuration" in sidecar and before.origin is None:
        changes["RecordingDuration"] = after.duration
    if after.reference:
        changes["EEGReference"] = ", ".join(after.reference)
    if after.weights is not None and "EEGChannelCount" in sidecar:
        changes["EEGChannelCount"] = sum(channel.type == "eeg" for channel in after.channels)
    return sidecar | changes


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
