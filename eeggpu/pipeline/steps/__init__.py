"""The steps of a recipe, by name."""

from eeggpu.pipeline.steps.base import Step
from eeggpu.pipeline.steps.filters import Butterworth, SubtractBaseline
from eeggpu.pipeline.steps.lines import CleanLine, RemoveMains
from eeggpu.pipeline.steps.marking import FindBadSegments
from eeggpu.pipeline.steps.trends import LocalDetrend, ReduceRinging, Regress, RobustDetrend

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
