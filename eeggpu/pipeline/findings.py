"""What a cleaning found and did."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from eeggpu._errors import listed
from eeggpu.algorithms.artifacts.segments import BadSegments
from eeggpu.algorithms.components.ica import Ica
from eeggpu.backend.arrays import is_array, to_host
from eeggpu.pipeline.recipe import Recipe
from eeggpu.recording.model import Recording
from eeggpu.recording.summary import Summary, summarise
from eeggpu.recording.trials import Trial
from eeggpu.steps.base import Step
from eeggpu.steps.found import Found
from eeggpu.steps.marks import Marks

T = TypeVar("T")


@dataclass(frozen=True)
class StepFindings:
    """The outcome of one step on the channels of one rate.

    Attributes
    ----------
    step : Step
    sfreq : float
        In Hz.
    names : tuple of str
        The channels or components, in the order of every list in `details`.
    skipped : str or None
        Why the step did not run.
    channels : tuple of int
        The indices of `names` in the recording; empty for components.
    seconds : float
        The time that the step took.
    found : eeggpu.steps.Found
        The findings as the step returned them.
    is_main : bool
        Whether the rows were the largest group of channels.
    """

    step: Step
    sfreq: float
    names: tuple[str, ...] = field(repr=False)
    skipped: str | None = None
    channels: tuple[int, ...] = field(default=(), repr=False)
    seconds: float = field(default=0.0, repr=False, compare=False)
    found: Found = field(default=Found(), repr=False, compare=False)
    is_main: bool = field(default=True, repr=False)

    @cached_property
    def details(self) -> dict[str, Any]:
        """The findings as plain values, as in the provenance file."""
        return plain_values(self.found.details())

    @property
    def bad_segments(self) -> BadSegments | None:
        """The marks, if the step makes any."""
        return next((p.segments for p in self.found.pictures() if isinstance(p, Marks)), None)

    def __str__(self) -> str:
        name = f"{self.step.name} on components" if self.step.components else self.step.name
        if self.skipped:
            return f"{name}: skipped, {self.skipped}"
        options = ", ".join(f"{key} = {value!r}" for key, value in self.step.options().items())
        return f"{name}: {self.found.summary() or options or f'ran on {len(self.names)} signals'}"


def plain_values(value: Any) -> Any:
    """Return findings as JSON holds them; a number that is not finite becomes None."""
    value = to_host(value).tolist() if is_array(value) or isinstance(value, np.generic) else value
    if isinstance(value, dict):
        return {str(key): plain_values(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain_values(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    raise TypeError(f"findings must be numbers, text, lists and dicts, not {type(value).__name__}")


@dataclass(frozen=True)
class Findings:
    """What `clean` found and did. Printing it gives a short summary.

    Attributes
    ----------
    recipe : Recipe
    device : str
        Where the steps ran, and why if that is not a GPU.
    dtype : str
        The precision in which they ran.
    steps : tuple of StepFindings
        One for each step and sampling rate.
    cleaned, left : tuple of str
        The channels that were picked, and those that were not.
    warnings : tuple of str
    result : Recording
        The cleaned recording's facts, without its samples.
    """

    recipe: Recipe
    device: str
    dtype: str
    steps: tuple[StepFindings, ...]
    cleaned: tuple[str, ...]
    left: tuple[str, ...]
    warnings: tuple[str, ...]
    result: Recording = field(repr=False, compare=False)

    @cached_property
    def summary(self) -> Summary:
        """The marked time, bad channels, trials and components of the result."""
        return summarise(self.result)

    @property
    def ica(self) -> Ica | None:
        """The cleaned recording's decomposition."""
        return self.result.ica

    @property
    def trials(self) -> tuple[Trial, ...]:
        """The trials, as in the cleaned `Recording`."""
        return self.result.trials

    @property
    def bad_channels(self) -> dict[str, tuple[str, ...]]:
        """The reasons of each channel that is bad, or was until it was interpolated."""
        return self.summary.bad_channels

    @property
    def bad_segments(self) -> BadSegments | None:
        """The last marks made on the largest group of channels, or None."""
        return next((marks.segments for _, marks in reversed(pictures_of(self, Marks))), None)

    def __str__(self) -> str:
        lines = [f"device: {self.device}, {self.dtype}; {len(self.cleaned)} channels cleaned"]
        for step in self.steps:
            lines.append(
                f"{step.sfreq:g} Hz channels, {step}" if _several_rates(self) else str(step)
            )
        if self.left:
            lines.append(f"left as they were: {listed(self.left)}")
        return "\n".join([*lines, *(f"warning: {text}" for text in self.warnings)])


def by_weight(findings: Findings) -> list[StepFindings]:
    """Return the steps that ran. Those that count most come last: late ones on the most rows."""
    ran = [item for item in findings.steps if not item.skipped]
    return sorted(ran, key=lambda item: item.is_main and bool(item.channels))


def pictures_of(findings: Findings, kind: type[T]) -> list[tuple[StepFindings, T]]:
    """Return the pictures of one kind with their steps, in the order of `by_weight`."""
    return [
        (item, picture)
        for item in by_weight(findings)
        for picture in item.found.pictures()
        if isinstance(picture, kind)
    ]


def methods_of(findings: Findings) -> list[str]:
    """Return what each step did, in sentences for a paper."""
    sentences = []
    if findings.recipe.review:
        decisions = "; ".join(str(d).replace("_", " ", 1) for d in findings.recipe.review)
        sentences.append(f"On visual review, these decisions overruled the steps: {decisions}.")
    for item in findings.steps:
        if not item.skipped and item.found.methods(item.step):
            where = " This was done on independent components." if item.step.components else ""
            sentences.append(item.found.methods(item.step) + where)
    return list(dict.fromkeys(sentences)) if _several_rates(findings) else sentences


def _several_rates(findings: Findings) -> bool:
    return not all(item.is_main for item in findings.steps)
