"""Whether a cleaned recording is usable, by a few figures; and its cells in the study table."""

from typing import Any

from eeggpu._errors import Remark, counted
from eeggpu.pipeline.findings import Findings, by_weight, plain_values
from eeggpu.recording.summary import Summary
from eeggpu.steps.found import CHECK, GOOD, Figure, grade

GRADES = ("good", "check", "poor")
NOT_JUDGED = "not judged"
# The shares from which a recording is worth a look, and poor.
TIME_LOST = 0.2, 0.5
CHANNELS_BAD = 0.1, 0.25
TRIALS_DROPPED = 0.3, 0.5


def figures(findings: Findings) -> list[Figure]:
    """Return the figures of the result, and then what the steps measured."""
    summary = findings.summary
    found = _usable(summary)
    if summary.bad_channels or found or any(c.judged for c in findings.result.channels):
        bad, count = len(summary.bad_channels), len(findings.cleaned)
        graded = grade(bad / count, *CHANNELS_BAD)
        found.append(
            Figure("channels", f"{bad} of {count}", "channels bad or interpolated", graded)
        )
    if summary.trials:
        graded = grade(1 - summary.trials_kept / summary.trials, *TRIALS_DROPPED)
        found.append(
            Figure("trials", f"{summary.trials_kept} of {summary.trials}", "trials kept", graded)
        )
    found += {f.subject: f for item in by_weight(findings) for f in item.found.figures()}.values()
    if count := sum(not isinstance(text, Remark) for text in findings.warnings):
        value, meaning = counted(count, "warning").split()
        found.append(Figure("warnings", value, meaning, CHECK))
    return found


def _usable(summary: Summary) -> list[Figure]:
    """Grade the marks on all channels. Blinks weigh little, for ICA can remove them."""
    share, lost = summary.share_marked, summary.share_lost
    if share is None:
        return []
    meaning = "of the epochs are usable" if summary.in_epochs else "of the recording is usable"
    if share - lost > TIME_LOST[0]:
        meaning += f", or {1 - lost:.0%} once blinks are removed"
    worst = max(grade(lost, *TIME_LOST), grade(share, TIME_LOST[0]))
    return [Figure("usable", f"{1 - share:.0%}", meaning, worst)]


def verdict(findings: Findings) -> str:
    """Return the worst of the `GRADES`. A good one needs a step that looked for time to mark."""
    worst = max((figure.grade for figure in figures(findings)), default=GOOD)
    return NOT_JUDGED if worst == GOOD and not findings.result.screened else GRADES[worst]


def columns(findings: Findings) -> dict[str, Any]:
    """Return the steps' cells of the study table, and those of the result."""
    summary = findings.summary
    cells = {
        key: cell for item in by_weight(findings) for key, cell in item.found.columns().items()
    }
    cells |= {
        "bad_channels": len(summary.bad_channels),
        "bad_names": ", ".join(summary.bad_channels),
    }
    if summary.share_marked is not None:
        cells["share_marked"] = round(summary.share_marked, 4)
    if summary.ica:
        cells |= {
            "components": len(summary.ica.unmixing),
            "components_removed": len(summary.removed),
        }
    if summary.trials:
        cells |= {"trials": summary.trials, "trials_kept": summary.trials_kept}
    return plain_values(cells)
