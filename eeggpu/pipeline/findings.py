"""What a cleaning found and did."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eeggpu._errors import listed
from eeggpu.algorithms.artifacts.segments import BadSegments
from eeggpu.algorithms.stretches import runs
from eeggpu.backend.arrays import is_array, to_host
from eeggpu.pipeline.recipe import Recipe
from eeggpu.recording.events import BAD_SEGMENT, Event
from eeggpu.steps import Step

BadRun = tuple[int | None, int | None, float, float]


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
    details : dict
        Plain values, as in the provenance file.
    bad_segments : BadSegments or None
        The marks, if the step makes any.
    channels : tuple of int
        The positions of `names` in the recording; empty for components.
    seconds : float
        The time that the step took.
    """

    step: Step
    sfreq: float
    names: tuple[str, ...] = field(repr=False)
    skipped: str | None = None
    details: dict[str, Any] = field(default_factory=dict, repr=False)
    bad_segments: BadSegments | None = field(default=None, repr=False)
    channels: tuple[int, ...] = field(default=(), repr=False)
    seconds: float = field(default=0.0, repr=False, compare=False)

    def __str__(self) -> str:
        name = self.step.name + " on components" * bool(self.step.components)
        if self.skipped:
            return f"{name}: skipped, {self.skipped}"
        return f"{name}: {self.step.summarise(self.details) or 'done'}"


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
    """

    recipe: Recipe
    device: str
    dtype: str
    steps: tuple[StepFindings, ...]
    cleaned: tuple[str, ...]
    left: tuple[str, ...]
    warnings: tuple[str, ...]

    @property
    def bad_segments(self) -> BadSegments | None:
        """The last marks made on the largest group of channels, or None."""
        marked = [step for step in reversed(self.steps) if step.bad_segments]
        return max(marked, key=lambda step: len(step.names)).bad_segments if marked else None

    def __str__(self) -> str:
        several = len({step.sfreq for step in self.steps}) > 1
        lines = [f"device: {self.device}, {self.dtype}; {len(self.cleaned)} channels cleaned"]
        lines += [f"{step.sfreq:g} Hz channels, " * several + str(step) for step in self.steps]
        if self.left:
            lines.append(f"left as they were: {listed(self.left)}")
        return "\n".join([*lines, *(f"warning: {text}" for text in self.warnings)])


def bad_runs(found: StepFindings, epoched: bool) -> list[BadRun]:
    """Return row (None for all), epoch, onset and duration of each run of bad segments.

    A row's runs leave out the segments that are bad on all rows.
    """
    bad = found.bad_segments
    if bad is None:
        return []
    table: list[BadRun] = []
    ends = bad.onsets + bad.durations
    for row, marks in [(None, bad.whole), *enumerate(bad.by_channel & ~bad.whole)]:
        for first, stop in runs(marks):
            if epoched:
                table += [
                    (row, epoch, 0.0, float(bad.durations[0])) for epoch in range(first, stop)
                ]
            else:
                table += [
                    (row, None, float(bad.onsets[first]), float(ends[stop - 1] - bad.onsets[first]))
                ]
    return sorted(table, key=lambda run: (run[1] or 0, run[2]))


def bad_events(found: StepFindings, epoched: bool, for_all: bool) -> list[Event]:
    """Return the marks as events. Unless `for_all`, the step's whole marks name its channels.

    Channels without a vote get none, for MNE drops an epoch whichever channel a mark names.
    """
    silent = set(found.details.get("without_vote", ()))
    channels: dict[tuple[Any, ...], list[int]] = {}
    for row, *when in bad_runs(found, epoched):
        if row is None:
            channels[tuple(when)] = [] if for_all else list(found.channels)
        elif found.channels and found.names[row] not in silent:
            channels.setdefault(tuple(when), []).append(found.channels[row])
    return [
        Event(BAD_SEGMENT, onset, duration, tuple(members), epoch)
        for (epoch, onset, duration), members in channels.items()
    ]
