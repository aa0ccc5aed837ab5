"""One row for each recording of a study."""

from collections.abc import Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from eeggpu.algorithms.channels.statistics import robust_sd
from eeggpu.io.migrations import STUDY_TABLE_SIGNS
from eeggpu.io.tables import read_table, unguarded

STUDY_TABLE = "study.csv"
OTHER_TABLE = "study-eeggpu.csv"  # where that name is taken
COLUMNS = (
    "file", "status", "seconds_recorded", "channels", "line_hz", "removed_db", "left_db",
    "share_flagged", "outlier", "skipped", "warnings", "error", "source",
    "bad_channels", "bad_names", "verdict", "share_marked", "components", "components_removed",
    "trials", "trials_kept", "sme",
)  # fmt: skip
# For each measure, the least excess over the study's median that is worth a look.
LEAST_EXCESS = {
    "share_marked": 0.1,
    "share_flagged": 0.05,
    "bad_channels": 3,
    "components_removed": 2,
    "trials_kept": -0.2,  # as a share of the median; too few is what matters
    "sme": 0.5,  # likewise
    "left_db": 10.0,
}
RELATIVE = ("trials_kept", "sme")
OUTLIER_DEVIATIONS = 3.5
FEWEST_TO_COMPARE = 4  # recordings


def table_in(folder: Path) -> Path:
    """Return where a study's table is. A lab's own table or page of its name is left alone."""
    page = (folder / STUDY_TABLE).with_suffix(".html")
    foreign = stored_rows(folder / STUDY_TABLE) is None
    foreign |= page.exists() and b"by eeggpu" not in page.read_bytes()
    return folder / (OTHER_TABLE if foreign else STUDY_TABLE)


def stored_rows(table: Path) -> list[dict[str, str]] | None:
    """Return the rows of a study table, if there is one; None if it is not ours."""
    if not table.exists():
        return []
    try:
        stored = read_table(table, COLUMNS)
    except (ValueError, OSError):
        return None
    if not set(STUDY_TABLE_SIGNS) <= set(stored.headings):
        return None
    return [{key: unguarded(cell) for key, cell in row.items()} for row in stored.rows()]


def cells_of(record: dict[str, Any]) -> dict[str, Any]:
    """Return the cells that a provenance file gives."""
    return dict(record["columns"]) | {
        "skipped": " ".join(dict.fromkeys(s["name"] for s in record["steps"] if s["skipped"])),
        "seconds_recorded": round(record["seconds_recorded"], 3),
        "channels": len(record["channels_cleaned"]),
        "warnings": len(record["warnings"]),
        "verdict": record.get("verdict"),
    }


def with_outliers(cells: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Return whole rows, which name the measures in which each is far worse than the others."""
    rows = [dict.fromkeys(COLUMNS) | own | {"outlier": ""} for own in cells]
    for name, least in LEAST_EXCESS.items():
        measured = [row for row in rows if isinstance(row[name], int | float)]
        if len(measured) < FEWEST_TO_COMPARE:
            continue
        values = np.array([row[name] for row in measured])
        excess = (values - np.median(values)) * np.sign(least)
        floor = abs(least) * (np.median(values) if name in RELATIVE else 1)
        limit = max(OUTLIER_DEVIATIONS * robust_sd(values), floor)
        for row in compress(measured, excess > limit):
            row["outlier"] = f"{row['outlier']} {name}".strip()
    return rows


def headings(rows: Sequence[dict[str, Any]]) -> list[str]:
    """Return eeggpu's own columns, and then those that other steps give."""
    return list(dict.fromkeys([*COLUMNS, *(heading for row in rows for heading in row)]))
