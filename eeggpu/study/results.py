"""The side files of ICA and of epochs."""

from pathlib import Path
from typing import Any

import numpy as np

from eeggpu._errors import one_line, warn
from eeggpu.algorithms.components.ica import LABELS, Ica, Removal
from eeggpu.io.mne_ica import write_ica
from eeggpu.io.tables import csv_text, tsv_text
from eeggpu.pipeline.findings import Findings
from eeggpu.recording.averages import Average, Waves, averages_of
from eeggpu.recording.model import Recording
from eeggpu.recording.sizes import check_epochs
from eeggpu.study.side_files import AVERAGES, COMPONENTS, ICA, TRIALS, beside, json_text

COLUMNS = {
    "component": "The number of the independent component, from 0.",
    "status": "bad if the component is flagged for removal or was removed, and else good.",
    "ic_type": f"Its label: one of {', '.join(LABELS)}.",
    **{name: f"ICLabel's probability that it is {name}." for name in LABELS},
    "removed": "1 if it was subtracted from the data, wholly or in part, and else 0.",
    "removal": "none; whole; targeted, where it stood out; or band, below a frequency.",
    "share_removed": "The share of the power of its course that was subtracted.",
}


def bids_names(target: Path) -> list[str]:
    """Return what a derivative calls the ICA, the table of components, and its sidecar."""
    stem = target.name.rpartition("_")[0]
    endings = "_ica.fif", "_components.tsv", "_components.json"
    return [stem + ending for ending in endings] if "_desc-" in stem else []


def write_components(
    folder: Path, target: Path, cleaned: Recording, findings: Findings, as_bids: bool
) -> bool:
    """Write the decomposition and its table if a step has dealt with it, and say whether."""
    ica = findings.summary.ica
    if ica is None:
        return False
    names = bids_names(target) if as_bids else [target.name + ICA, target.name + COMPONENTS]
    write_ica(cleaned, folder / names[0])
    (folder / names[1]).write_text(_component_table(ica), "utf-8", newline="")
    if as_bids:
        described = {name: {"Description": text} for name, text in COLUMNS.items()}
        (folder / names[2]).write_text(json_text(described), "utf-8")
    return True


def _component_table(ica: Ica) -> str:
    rows = []
    for number in range(len(ica.unmixing)):
        known = [] if ica.probabilities is None else [f"{p:.4f}" for p in ica.probabilities[number]]
        status = "bad" if number in ica.exclude else "good"
        cells = [str(number), status, ica.labels[number] if ica.labels else "", *known]
        row = dict.fromkeys(COLUMNS, "") | dict(zip(COLUMNS, cells, strict=False))
        rows.append(row | _removal([own for own in ica.removed if own.component == number]))
    return tsv_text(rows)


def _removal(removals: list[Removal]) -> dict[str, str]:
    """Return the cells on what was subtracted of one component, perhaps by several steps."""
    kinds = ["targeted" if r.targeted else "band" if r.h_freq else "whole" for r in removals]
    kind = "whole" if "whole" in kinds else kinds[-1] if kinds else "none"
    left = np.prod([np.nan if own.share is None else 1 - own.share for own in removals])
    share = "1.0000" if kind == "whole" else f"{1 - left:.4f}" if np.isfinite(left) else ""
    return {"removed": str(int(bool(removals))), "removal": kind, "share_removed": share}


def write_trials(folder: Path, target: Path, cleaned: Recording) -> list[Average]:
    """Write the table of trials and the averages if epochs were cut, and return the averages."""
    if not cleaned.trials:
        return []
    rows = ((t.label, round(t.onset, 6), int(not t.reason), t.reason) for t in cleaned.trials)
    text = csv_text(("label", "onset", "kept", "reason"), rows)
    (folder / (target.name + TRIALS)).write_text(text, "utf-8", "replace", newline="")
    check_epochs(cleaned)
    averages = averages_of(cleaned)
    if averages:
        from eeggpu.io.fif import create_averages

        create_averages(cleaned, averages, folder / (target.name + AVERAGES))
    return averages


def columns(averages: list[Average]) -> dict[str, Any]:
    """Return the study table's cell: the measurement error, as an RMS over the conditions."""
    errors = [average.sme for average in averages if np.isfinite(average.sme) and not average.parts]
    return {"sme": round(float(np.sqrt(np.mean(np.square(errors)))), 4)} if errors else {}


def stored_averages(target: Path) -> list[Waves]:
    """Return the averages beside a result, if it has any."""
    path = beside(target, AVERAGES)
    if not path.exists():
        return []
    from eeggpu.io.fif import read_averages

    try:
        return read_averages(path)
    except Exception as error:  # MNE's readers fail in many ways on a damaged file
        warn(f"{path} is not in the grand average: {one_line(error)}")
        return []
