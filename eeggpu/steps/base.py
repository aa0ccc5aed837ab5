"""What all steps share: their options, what they are told of the data, and how they run."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from fnmatch import fnmatchcase
from typing import Any, ClassVar

import numpy as np

from eeggpu._errors import NotApplicableError
from eeggpu.algorithms import checks
from eeggpu.algorithms.artifacts.segments import BadSegments
from eeggpu.backend.arrays import Array
from eeggpu.recording.events import sample_at
from eeggpu.recording.model import Recording, suggestion

TRIGGER_BITS = 0xFFFF  # BioSemi keeps amplifier flags above these


@dataclass(frozen=True)
class Scope:
    """The rows that a step runs on: channels of one rate, or components."""

    recording: Recording
    names: tuple[str, ...]
    channels: tuple[int, ...]  # positions in the recording; empty for components
    sfreq: float
    n_times: int
    joins: list[int]

    def event_samples(self, wanted: tuple[str, ...]) -> list[tuple[int | None, int]]:
        """Return epoch and sample of the events with these labels, patterns or trigger codes."""
        known = [(event.label, event.epoch, event.onset) for event in self.recording.events]
        if any(name.isdigit() for name in wanted):
            known += self._trigger_onsets()

        def matches(label: str, name: str) -> bool:
            parts = label, label.partition("/")[2]
            return name in parts or any(part and fnmatchcase(part, name) for part in parts)

        labels = sorted({label for label, _, _ in known})
        for name in wanted:
            if not any(matches(label, name) for label in labels):
                raise NotApplicableError(f"there is no event {name!r}{suggestion(name, labels)}")
        chosen = {label for label in labels if any(matches(label, name) for name in wanted)}
        return [
            (epoch, sample_at(onset, self.sfreq))
            for label, epoch, onset in known
            if label in chosen
        ]

    def _trigger_onsets(self) -> list[tuple[str, int | None, float]]:
        found: list[tuple[str, int | None, float]] = []
        for index, channel in enumerate(self.recording.channels):
            if channel.type == "stim":
                values = self.recording._samples.read([index]).reshape(-1, channel.n_times)
                codes = np.rint(np.nan_to_num(values)).astype(np.int64) & TRIGGER_BITS
                for epoch, sample in np.argwhere(
                    (np.diff(codes, prepend=0) != 0) & (codes != 0)
                ).tolist():
                    where = None if self.recording.n_epochs is None else epoch
                    found.append((str(codes[epoch, sample]), where, sample / channel.sfreq))
        return found


@dataclass(frozen=True)
class Group:
    """Some rows of a scope on their way through the steps."""

    rows: slice
    source: Array  # as they were before the first step
    final: bool  # false in a first pass, whose result is thrown away


@dataclass
class Run:
    """A step at work on one scope.

    Each of `surveys` sees all groups, in turn, before `apply` sees any. `finish` then returns the
    findings. Any of them may raise `NotApplicableError`, but only on the first group.
    """

    apply: Callable[[Array, Group], Array]
    surveys: Sequence[Callable[[Array, Group], None]] = ()
    finish: Callable[[], dict[str, Any]] = dict
    marks: Callable[[], BadSegments] | None = None


def _frozen(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def names(option: str, value: Any) -> tuple[str, ...]:
    """Return one name or several as a tuple; whole numbers count as names."""
    items = value if isinstance(value, tuple) else (value,)
    if not all(isinstance(item, str | int) and not isinstance(item, bool) for item in items):
        raise TypeError(f"{option}={value!r} must be a name or a list of names")
    return tuple(map(str, items))


@dataclass(frozen=True, kw_only=True)
class Step(ABC):
    """One step of a recipe. Options are checked when it is made.

    Parameters
    ----------
    optional : bool
        Skip and report the step where it cannot apply, rather than raise an error.
    only : {"continuous", "epochs"}, optional
        Leave the step out for the other kind of data.
    components : bool or sequence of int
        Run on all ICA components, or on those listed (counted from 0), and project back.
    """

    name: ClassVar[str]
    # A step that reads other channels from the recording needs earlier steps to have finished.
    reads_recording: ClassVar[bool] = False

    optional: bool = False
    only: str | None = None
    components: bool | tuple[int, ...] = False

    def __post_init__(self) -> None:
        for option in fields(self):
            value = _frozen(getattr(self, option.name))
            if option.type is bool and not isinstance(value, bool):
                raise TypeError(f"{option.name}={value!r} must be true or false")
            object.__setattr__(self, option.name, value)
        if self.only is not None:
            checks.choice("only", self.only, ("continuous", "epochs"))
        if not isinstance(self.components, bool):
            if not isinstance(self.components, tuple) or not self.components:
                raise TypeError(
                    f"components={self.components!r} must be true, false or a list of numbers"
                )
            for number in self.components:
                checks.integer("components", number, 0, 10**5)
        self._check()

    def _options(self, *without: str) -> dict[str, Any]:
        """Return the step's own options, as its function takes them."""
        left_out = {option.name for option in fields(Step)}.union(without)
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in left_out}

    @abstractmethod
    def _check(self) -> None:
        """Refuse options that no data could satisfy."""

    @abstractmethod
    def _start(self, scope: Scope) -> Run:
        """Prepare to run on a scope."""

    @abstractmethod
    def _describe(self, details: dict[str, Any]) -> str:
        """Say what was done, as a sentence for a paper."""
