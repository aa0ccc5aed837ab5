"""One row for each file of a study."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eeggpu.study.jobs import Outcome

COLUMNS = (
    "file", "status", "seconds_recorded", "channels", "line_hz", "removed_db", "left_db",
    "share_flagged", "outlier", "skipped", "warnings", "error", "source",
)  # fmt: skip
# For each measure, the least distance from the study's median that is worth a look.
LEAST_DISTANCE = {"removed_db": 6.0, "left_db": 3.0, "share_flagged": 0.05}
OUTLIER_DEVIATIONS = 3.5


def study_rows(outcomes: Sequence[Outcome], folder: Path) -> list[dict[str, Any]]:
    """Summarise each outcome, and name the measures in which it stands far from the others."""
    rows = [_row(outcome, folder) for outcome in outcomes]
    for name, least in LEAST_DISTANCE.items():
        measured = [row for row in rows if row[name] is not None]
        if len(measured) >= 4:
            values = np.array([row[name] for row in measured])
            distance = np.abs(values - np.median(values))
            limit = max(OUTLIER_DEVIATIONS * 1.4826 * np.median(distance), least)
            for row, far in zip(measured, distance > limit, strict=True):
                row["outlier"] = f"{row['outlier']} {name * int(far)}".strip()
    return rows


def _row(outcome: Outcome, folder: Path) -> dict[str, Any]:
    record = outcome.provenance
    steps = sorted(record.get("steps", []), key=lambda step: -len(step["channels"]))
    line: dict[str, Any] = next((step["lines"][0] for step in steps if step.get("lines")), {})
    return {
        "file": outcome.target.relative_to(folder).as_posix(),
        "status": outcome.status,
        "seconds_recorded": round(record["seconds_recorded"], 3) if record else None,
        "channels": len(record["channels_cleaned"]) if record else None,
        "line_hz": line.get("freq"),
        "removed_db": line.get("median_removed_db"),
        "left_db": line.get("median_left_db"),
        "share_flagged": next(
            (round(s["share_flagged"], 4) for s in steps if "share_flagged" in s), None
        ),
        "outlier": "",
        "skipped": " ".join(dict.fromkeys(step["name"] for step in steps if step["skipped"])),
        "warnings": len(record["warnings"]) if record else None,
        "error": outcome.message if outcome.status == "failed" else "",
        "source": str(outcome.source),
    }
