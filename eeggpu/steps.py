"""The steps from which a recipe is made in Python.

Each takes the options of the function of the same name, and those of `Step`.
"""

from eeggpu.pipeline.steps import (
    Butterworth,
    CleanLine,
    FindBadSegments,
    LocalDetrend,
    ReduceRinging,
    Regress,
    RemoveMains,
    RobustDetrend,
    Step,
    SubtractBaseline,
)

__all__ = [
    "Butterworth",
    "CleanLine",
    "FindBadSegments",
    "LocalDetrend",
    "ReduceRinging",
    "Regress",
    "RemoveMains",
    "RobustDetrend",
    "Step",
    "SubtractBaseline",
]
