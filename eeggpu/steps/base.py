"""What a step is."""

import inspect
import re
from abc import ABC
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np

from eeggpu.algorithms import checks
from eeggpu.recording.selection import Asked
from eeggpu.steps.applying import run_apply
from eeggpu.steps.data import Data, Ran

BUILT_IN: dict[str, type["Step"]] = {}
MOST_COMPONENTS = 10**5


class Table(dict[str, Any]):
    """An option that is a table. Its order counts, and it is not to be changed."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, dict) and list(self.items()) == list(other.items())

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return Table({key: _frozen(item) for key, item in value.items()})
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


def is_complete(kind: "type[Step]") -> bool:
    """Tell whether a class of step can run."""
    return not inspect.isabstract(kind) and (kind.run is not Step.run or hasattr(kind, "apply"))


@dataclass(frozen=True, kw_only=True)
class Step(ABC):
    """One step of a recipe: a frozen dataclass whose fields are its options.

    It has one of two methods, and either may raise `eeggpu.NotApplicableError`:

    ``apply(x, context)``
        gets whole rows, ``([n_epochs,] n_rows, n_times)``, in any grouping. It returns new ones
        of the same shape, dtype and device, or a `Result`.
    ``run(data)``
        calls the `Data`. It returns new data, or that and a `Found`.

    Parameters
    ----------
    optional : bool
        Skip and report the step where it cannot apply, rather than raise an error.
    only : {"continuous", "epochs"}, optional
        Leave the step out if, at its turn, the data is of the other kind.
    components : bool or sequence of int
        Run on all ICA components, or on those listed (counted from 0), and project back.

    Attributes
    ----------
    name : str
        Its name in recipes. The default is that of the class, in snake case.
    handles_joins : bool
        If false, `apply` gets each continuous segment alone. If true it gets them together,
        which is quicker, and must keep to the boundaries in ``context.joins`` itself.
    channel_types : tuple of str
        If given, the step passes over any sampling rate that has no channel of these types.
    citations : tuple of str
        References for the methods paragraph.
    cuts : bool
        Whether it cuts epochs. Filters that the command's flags add then go before it.
    needs_dropouts : bool
        Whether it reads `Channel.dropouts`, which are then sought before the first step.
    effort : float
        Roughly the nanoseconds of one core for each sample, by which a study plans its workers.
    """

    name: ClassVar[str]
    handles_joins: ClassVar[bool] = False
    channel_types: ClassVar[tuple[str, ...]] = ()
    citations: ClassVar[tuple[str, ...]] = ()
    effort: ClassVar[float] = 10.0
    cuts: ClassVar[bool] = False
    needs_dropouts: ClassVar[bool] = False

    optional: bool = False
    only: str | None = None
    components: bool | tuple[int, ...] = False

    def run(self, data: Data) -> Ran:
        """Return the new data and the findings. Unless a step has its own, this calls ``apply``."""
        return run_apply(self, data)

    def events_asked(self) -> Asked:
        """Return what it takes for trials. Events are settled by that before the first step."""
        return Asked()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "name" not in vars(cls):
            cls.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower().lstrip("_")
        if is_built_in(cls):
            BUILT_IN[cls.name] = cls
        # Unpickling makes an empty class first, and gives it its own name afterwards.
        elif cls.name in BUILT_IN and any(key[0] != "_" and key != "name" for key in vars(cls)):
            raise TypeError(f"{cls.name!r} is the name of a built-in step; choose another")

    def __post_init__(self) -> None:
        self._check_class()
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
                checks.integer("components", number, 0, MOST_COMPONENTS)
        if self.channel_types:
            refuse_components(self)
        self.check()

    def _check_class(self) -> None:
        kind = type(self)
        declared = inspect.get_annotations(kind).values()
        has_options = any("ClassVar" not in str(annotation) for annotation in declared)
        if has_options and "__dataclass_fields__" not in vars(kind):
            raise TypeError(f"{kind.__name__} needs @dataclass(frozen=True) above it")
        if not callable(self.run) or (kind.run is Step.run) != hasattr(kind, "apply"):
            raise TypeError(f"{kind.__name__} needs a method apply or run, and not both")

    def options(self, *without: str) -> dict[str, Any]:
        """Return the step's own options by name, less any that are named."""
        left_out = {option.name for option in fields(Step)}.union(without)
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in left_out}

    def check(self) -> None:
        """Refuse options that no data could satisfy. This runs when the step is made."""
        return


def refuse_components(step: Step) -> None:
    """Refuse the option `components` of a step that needs channels."""
    if step.components:
        raise ValueError(f"{step.name} works on channels, and cannot run on components")
