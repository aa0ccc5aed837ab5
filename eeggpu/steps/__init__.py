"""The steps of a recipe, by name."""

from eeggpu.steps.base import Step
from eeggpu.steps.filters import Butterworth, SubtractBaseline
from eeggpu.steps.lines import CleanLine, RemoveMains
from eeggpu.steps.marking import FindBadSegments
from eeggpu.steps.trends import LocalDetrend, ReduceRinging, Regress, RobustDetrend

STEPS: dict[str, type[Step]] = {
    step.name: step
    for step in (
        Butterworth,
        CleanLine,
        FindBadSegments,
        LocalDetrend,
        ReduceRinging,
        Regress,
        RemoveMains,
        RobustDetrend,
        SubtractBaseline,
    )
}
