"""The contract of steps: one base class, and one more for each further kind."""

import inspect
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, fields
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from eeggpu.algorithms import checks
from eeggpu.backend.arrays import Array, to_host
from eeggpu.recording.model import Recording
from eeggpu.steps.context import Context, Part, Result

DEFINED: dict[str, type["Step"]] = {}
"""Every class of step that this process has defined, by name."""


def _frozen(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    return tuple(map(_frozen, value)) if isinstance(value, list | tuple) else value


def names(option: str, value: Any) -> tuple[str, ...]:
    """Return one name or several as a tuple; whole numbers count as names."""
    items = value if isinstance(value, tuple) else (value,)
    if not all(isinstance(item, str | int) and not isinstance(item, bool) for item in items):
        raise TypeError(f"{option}={value!r} must be a name or a list of names")
    return tuple(map(str, items))


def is_built_in(kind: type) -> bool:
    """Tell whether a class of step is one of eeggpu's own."""
    return kind.__module__.startswith("eeggpu.")


@dataclass(frozen=True, kw_only=True)
class Step(ABC):
    """One step of a recipe: a frozen dataclass whose fields are its options.

    A step of this class works by rows: `apply` gets whole rows, in any grouping. It is the only
    method that a step must have. `SurveyStep`, `AcrossChannelsStep` and `RateStep` are the other
    kinds. Any method may raise `eeggpu.NotApplicableError`.

    Parameters
    ----------
    optional : bool
        Skip and report the step where it cannot apply, rather than raise an error.
    only : {"continuous", "epochs"}, optional
        Leave the step out for the other kind of data.
    components : bool or sequence of int
        Run on all ICA components, or on those listed (counted from 0), and project back.

    Attributes
    ----------
    name : str
        Its name in recipes. The default is that of the class, in snake case.
    handles_joins : bool
        If false, `apply` gets each stretch between joins alone. If true it gets them together,
        which is quicker, and must keep to ``context.joins`` itself.
    channel_types : tuple of str
        If given, the step passes over any sampling rate that has no channel of these types.
    citations : tuple of str
        References for the methods paragraph.
    """

    name: ClassVar[str]
    handles_joins: ClassVar[bool] = False
    channel_types: ClassVar[tuple[str, ...]] = ()
    reads_recording: ClassVar[bool] = False  # no longer consulted; see `companions`
    citations: ClassVar[tuple[str, ...]] = ()

    optional: bool = False
    only: str | None = None
    components: bool | tuple[int, ...] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" not in vars(cls):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower().lstrip("_")
        if cls.name in DEFINED and is_built_in(DEFINED[cls.name]) and not is_built_in(cls):
            raise TypeError(f"{cls.name!r} is the name of a built-in step; choose another")
        if cls.name:
            DEFINED[cls.name] = cls

    def __post_init__(self) -> None:
        own = vars(type(self))
        declared = inspect.get_annotations(type(self)).values()
        if (
            any("ClassVar" not in str(kind) for kind in declared)
            and "__dataclass_fields__" not in own
        ):
            raise TypeError(f"{type(self).__name__} needs @dataclass(frozen=True) above it")
        for option in fields(self):
            value = _frozen(getattr(self, option.name))
            if option.type in (bool, "bool") and not isinstance(value, bool):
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
        if self.components and (self.channel_types or isinstance(self, RateStep)):
            raise ValueError(f"{self.name} works on channels, and cannot run on components")
        self.check()

    def options(self, *without: str) -> dict[str, Any]:
        """Return the step's own options by name, less any that are named."""
        left_out = {option.name for option in fields(Step)}.union(without)
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in left_out}

    def check(self) -> None:
        """Refuse options that no data could satisfy. This runs when the step is made."""
        return

    def extend(self, recording: Recording) -> Recording:
        """Return the recording with any channel that the step needs added, before all steps."""
        return recording

    def preview(self, x: Array, context: Context) -> Any:
        """Summarise some rows as they were before the first step. Summaries are joined by ``+``."""
        return None

    def prepare(self, context: Context) -> Any:
        """Return a plan from the channels and events alone. It becomes ``context.plan``."""
        return None

    def companions(self, context: Context) -> Sequence[int]:
        """Return the positions of channels that every piece needs, as earlier steps left them."""
        return ()

    def amend(self, context: Context) -> Recording:
        """Return ``context.recording`` with what later steps and the file must know of the plan."""
        return context.recording

    @abstractmethod
    def apply(self, x: Array, context: Context) -> Array | Result:
        """Return new samples for a piece, and leave the piece as it is.

        Parameters
        ----------
        x : array, shape ([n_epochs,] n_rows, n_times)
            In each channel's unit, in float32 or float64, on the device.
        context : Context

        Returns
        -------
        array or Result
            Of the same shape, dtype and device.
        """

    def conclude(self, parts: Sequence[Part], context: Context) -> dict[str, Any]:
        """Turn the findings of all pieces into plain values, for `eeggpu.StepFindings.details`.

        By default each piece has a dict of arrays, ``([n_epochs,] n_rows)``. They are added up over
        time and epochs, and listed by row. `eeggpu.BadSegments` under ``"marks"`` become events.
        """
        totals: dict[str, np.ndarray] = {}
        for part in parts:
            for key, found in part.findings.items():
                values, count = to_host(found), part.rows.stop - part.rows.start
                if values.shape[-1:] != (count,):
                    raise ValueError(f"the finding {key!r} must have one number for each row")
                values = values.reshape(-1, count).sum(axis=0)
                totals.setdefault(key, np.zeros(len(context.names), values.dtype))
                totals[key][part.rows] += values
        return {key: values.tolist() for key, values in totals.items()}

    def summarise(self, details: dict[str, Any]) -> str:
        """Say in a few words what was found, for the summary and the report."""
        return ", ".join(
            f"{key} {sum(values):g} in all"
            for key, values in details.items()
            if isinstance(values, list) and all(isinstance(v, int | float) for v in values)
        )

    def describe(self, details: dict[str, Any]) -> str:
        """Say what was done, as a sentence for a paper."""
        options = ", ".join(f"{key} = {value!r}" for key, value in self.options().items())
        return f"The step {self.name}{f' ({options})' * bool(options)} was applied."


@dataclass(frozen=True)
class SurveyStep(Step):
    """A step that sees every piece, and makes a plan of what it saw, before it changes any."""

    def surveys(self, context: Context) -> int:
        """Return the number of surveys to make. Each sees the plan that the last one led to."""
        return 1

    @abstractmethod
    def survey(self, x: Array, context: Context) -> Any:
        """Return a small summary of a piece. Summaries are joined by ``+``, in order."""

    def plan(self, summary: Any, context: Context) -> Any:
        """Turn the joined summaries into ``context.plan``. By default they are the plan."""
        return summary


@dataclass(frozen=True)
class AcrossChannelsStep(Step):
    """A step that gets all rows at once, over any stretch of time or any run of epochs.

    To survey first, derive from `SurveyStep` as well.
    """

    def block(self, context: Context) -> int:
        """Return a number of samples at whose multiples the pieces of continuous data begin."""
        return 1


@dataclass(frozen=True)
class RateStep(Step):
    """A step by rows that changes the rate. Events, joins and the other channels follow.

    `apply` turns `n` samples into ``ceil(n * ratio)``, of which the first keeps its time.
    """

    @abstractmethod
    def ratio(self, sfreq: float) -> Fraction:
        """Return the new rate over the old one, which is `sfreq` in Hz."""
