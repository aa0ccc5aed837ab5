"""The provenance file and the tables that stand beside cleaned recordings."""

import hashlib
import json
import platform
from collections.abc import Iterable
from dataclasses import astuple
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from eeggpu._version import __version__
from eeggpu.io import migrations
from eeggpu.io.tables import csv_text
from eeggpu.pipeline.findings import Findings, StepFindings
from eeggpu.pipeline.recipe import to_table
from eeggpu.pipeline.verdict import columns, verdict
from eeggpu.recording.events import is_bad
from eeggpu.recording.measures import cells_of, contrasts_of
from eeggpu.recording.model import Recording
from eeggpu.recording.scalp import eeg_rank
from eeggpu.steps.registry import providers

PROVENANCE = ".provenance.json"
BAD_SEGMENTS = ".bad_segments.csv"
REPORT = ".report.html"
ICA = "-ica.fif"
COMPONENTS = ".components.tsv"
TRIALS = ".trials.csv"
AVERAGES = "-ave.fif"
# In the order in which they appear: provenance comes last, and says that the rest is whole.
ENDINGS = (BAD_SEGMENTS, ICA, COMPONENTS, TRIALS, AVERAGES, REPORT, PROVENANCE)
ACTIVITIES = ("reading", "waiting", "transfers", "steps", "writing", "report")
CUPY = ("cupy", "cupy-cuda12x", "cupy-cuda13x")
PACKAGES = ("numpy", "scipy", "array-api-compat", "mne", "mat-io", *CUPY)


def beside(path: Path, ending: str) -> Path:
    """Return the side file of a cleaned recording."""
    return path.with_name(path.name + ending)


def fingerprint(files: Iterable[Path]) -> list[dict[str, Any]]:
    """Return the name, size and SHA-256 of each file."""
    found = []
    for path in files:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        found.append({"name": path.name, "bytes": path.stat().st_size, "sha256": digest})
    return found


def samples_of(inputs: list[dict[str, Any]]) -> str:
    """Return the hash of the largest of a recording's files, which no renaming changes."""
    return str(max(inputs, key=lambda own: own["bytes"])["sha256"]) if inputs else ""


@cache
def _versions() -> dict[str, str]:
    versions = {"eeggpu": __version__, "python": platform.python_version()}
    for package in PACKAGES:
        for installed in metadata.distributions(name=package):
            versions.setdefault(package, installed.version)
    return versions


def provenance(
    findings: Findings,
    inputs: list[dict[str, Any]],
    outputs: list[dict[str, Any]],
    **facts: Any,
) -> dict[str, Any]:
    """Return the record of one cleaning."""
    cleaned = findings.result
    return {
        "format": migrations.PROVENANCE_FORMAT,
        "version": migrations.PROVENANCE_VERSION,
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "recipe": to_table(findings.recipe),
        "versions": _versions() | providers(findings.recipe.steps),
        "device": findings.device,
        "dtype": findings.dtype,
        "inputs": inputs,
        "outputs": sorted(outputs, key=lambda output: output["name"]),
        **facts,
        "channels_cleaned": list(findings.cleaned),
        "channels_left": list(findings.left),
        "channels_bad": [channel.name for channel in cleaned.channels if channel.bad],
        "channels_interpolated": list(cleaned.interpolated),
        "reference": list(cleaned.reference),
        "rank": eeg_rank(cleaned),
        "verdict": verdict(findings),
        "columns": columns(findings),
        "warnings": list(findings.warnings),
        **({"design": _design_of(cleaned)} if cleaned.design or cleaned.measures else {}),
        "steps": [_entry_of(item) for item in findings.steps],
    }


def _design_of(cleaned: Recording) -> dict[str, Any]:
    """Return the contrasts, and each measure with the cells of its conditions."""
    cells = cells_of(cleaned)
    measures = {
        own.label: {"picks": own.picks, "tmin": own.tmin, "tmax": own.tmax}
        | {"cells": {name: astuple(cell) for name, cell in cells[own.label].items()}}
        for own in cleaned.measures
    }
    return {"contrasts": contrasts_of(cleaned), "measures": measures}


def _entry_of(item: StepFindings) -> dict[str, Any]:
    """Return a step's details beside the keys that every step has. Namesakes go under "found"."""
    own = {
        "name": item.step.name,
        "sfreq": item.sfreq,
        "skipped": item.skipped,
        "seconds": round(item.seconds, 3),
        "channels": list(item.names),
    }
    namesakes = {key: value for key, value in item.details.items() if key in (*own, "found")}
    return item.details | own | ({"found": namesakes} if namesakes else {})


def json_text(document: dict[str, Any]) -> str:
    """Return JSON in which names that are not UTF-8, as on old drives, survive as escapes."""
    text = json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False)
    return text.encode("utf-8", "backslashreplace").decode()


def read_provenance(result: Path) -> dict[str, Any] | None:
    """Return the provenance of a result, or None if it has no sound one."""
    try:
        return migrations.provenance(json.loads(beside(result, PROVENANCE).read_bytes()))
    except (OSError, ValueError, RecursionError):
        return None


def bad_segment_table(result: Recording) -> str:
    """Return a row for each mark and channel. Those from before a cut are in continuous time."""
    rows = []
    for own in filter(None, (result.uncut, result)):
        # Epochs hold the parts of earlier marks that reach into them, which are listed already.
        later = {t.epoch for t in result.trials if t.reason} if own.uncut else None
        marks = [
            e for e in own.events if is_bad(e) and (later is None or e.epoch in later or e.channels)
        ]
        listed = [*((mark, 1) for mark in marks), *((note, 0) for note in own.notes)]
        for mark, in_force in sorted(listed, key=lambda pair: (pair[0].epoch or 0, pair[0].onset)):
            when = round(mark.onset, 6), round(mark.duration, 6), mark.epoch
            cause = mark.cause or ("gap" if mark.kind == "gap" else mark.names[0])
            channels = [own.channels[index] for index in mark.channels]
            scopes: list[Any] = [("channel", c.name, c.sfreq) for c in channels]
            whole = "all", None, max(channel.sfreq for channel in own.channels)
            rows += [(*when, *scope, cause, in_force) for scope in scopes or [whole]]
    return csv_text(
        ("onset", "duration", "epoch", "scope", "channel", "sfreq", "cause", "in_force"), rows
    )
