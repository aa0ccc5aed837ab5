"""What a step found, and how it shows in the summary, the tables and the report."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

GOOD, CHECK, POOR = range(3)


@dataclass(frozen=True)
class Figure:
    """A figure on the report's first screen. Of one `subject`, the last is shown.

    Its `grade` is 0 if it is good, 1 if it is worth a look, and 2 if it is poor.
    """

    subject: str
    value: str
    meaning: str
    grade: int


NO_EEG = Figure("noise", "Noise", "on most channels, and no sign of EEG", POOR)


def grade(value: float, check: float, poor: float = float("inf")) -> int:
    """Grade a figure of which less is better."""
    return POOR if value > poor else CHECK if value > check else GOOD


@dataclass(frozen=True)
class ScalpMap:
    """A picture for the report: a value at each electrode.

    Attributes
    ----------
    title, unit : str
    values : sequence of float
        One for each row that the step ran on, from 0 up; NaN where there is none.
    """

    title: str
    unit: str
    values: Sequence[float]


@dataclass(frozen=True)
class Found:
    """What a step found: a frozen dataclass, which `run` returns beside the data.

    Derive from it, and override what the defaults do not say well enough.
    """

    def details(self) -> dict[str, Any]:
        """Return numbers, text, lists and dicts for provenance: the fields that have ``repr``."""
        return {item.name: getattr(self, item.name) for item in fields(self) if item.repr}

    def summary(self) -> str:
        """Say in a few words what was found."""
        return ""

    def methods(self, step: Any) -> str:
        """Say what the step did, as a sentence for a paper."""
        options = ", ".join(f"{key} = {value!r}" for key, value in step.options().items())
        named = f"{step.name} ({options})" if options else step.name
        return f"The step {named} was applied."

    def columns(self) -> dict[str, Any]:
        """Return cells for the recording's row of the study table: numbers or text, by heading."""
        return {}

    def pictures(self) -> Sequence[Any]:
        """Return what the report should draw, such as a `ScalpMap`."""
        return ()

    def figures(self) -> Sequence[Figure]:
        """Return the measurements that weigh in the verdict."""
        return ()


@dataclass(frozen=True)
class Applied(Found):
    """The findings of a step that has only its words, and perhaps a few details."""

    brief: str
    sentence: str
    facts: dict[str, Any] = field(default_factory=dict)

    def details(self) -> dict[str, Any]:
        return self.facts

    def summary(self) -> str:
        return self.brief

    def methods(self, step: Any) -> str:
        return self.sentence
