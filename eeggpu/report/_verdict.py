"""The first screen of a report: whether a recording is usable, by a few figures."""

from dataclasses import dataclass

from eeggpu.pipeline.findings import Findings
from eeggpu.recording.model import Recording
from eeggpu.report._content import bad_channel_reasons, main_marks

GRADES = ("good", "check", "poor")
VERDICTS = ("No sign of trouble", "Worth a look", "Probably not usable as it is")


@dataclass(frozen=True)
class Figure:
    """One figure, and its place in `GRADES`."""

    value: str
    meaning: str
    grade: int


def _grade(value: float, check: float, poor: float) -> int:
    return (value > check) + (value > poor)


def figures(after: Recording, findings: Findings) -> list[Figure]:
    """Return the figures that this cleaning has."""
    found, marks = [], main_marks(findings)
    bad = set(bad_channel_reasons(after, findings))
    if marks and marks.bad_segments:
        share, what = (
            float(marks.bad_segments.whole.mean()),
            "epochs" if after.n_epochs else "the time",
        )
        found.append(
            Figure(f"{1 - share:.0%}", f"of {what} not marked as a whole", _grade(share, 0.2, 0.5))
        )
        bad |= set(marks.details.get("without_vote", ()))
    if bad or marks or any("bad_channels" in item.details for item in findings.steps):
        count, grade = len(findings.cleaned), _grade(len(bad) / len(findings.cleaned), 0.1, 0.25)
        found.append(Figure(f"{len(bad)} of {count}", "channels bad or interpolated", grade))
    lines = [line for item in findings.steps for line in item.details.get("lines", ())[:1]]
    if lines and (left := lines[-1]["median_left_db"]) is not None:
        meaning = f"peak left at {lines[-1]['freq']:g} Hz"
        found.append(Figure(f"{round(left):d} dB", meaning, _grade(left, 6, float("inf"))))
    if findings.warnings:
        found.append(
            Figure(str(len(findings.warnings)), "warning" + "s" * (len(findings.warnings) > 1), 1)
        )
    return found


def verdict(found: list[Figure], findings: Findings) -> tuple[str, str]:
    """Return the grade and the words for a recording as a whole."""
    worst = max((figure.grade for figure in found), default=0)
    if not worst and not main_marks(findings):
        return "plain", "Not judged: no step marked bad segments"
    return GRADES[worst], VERDICTS[worst]
