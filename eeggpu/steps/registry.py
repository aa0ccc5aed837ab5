"""Finding a step by its name. A name is only ever looked up, never imported."""

import inspect
from collections.abc import Iterable
from importlib import metadata

from eeggpu._errors import one_line, suggestion
from eeggpu.steps.base import DEFINED, Step, is_built_in

ENTRY_POINTS = "eeggpu.steps"


def _usable() -> dict[str, type[Step]]:
    return {name: kind for name, kind in DEFINED.items() if not inspect.isabstract(kind)}


def step_names() -> list[str]:
    """Return the names of the steps that are defined or installed."""
    return sorted({*_usable(), *metadata.entry_points(group=ENTRY_POINTS).names})


def find_step(name: str) -> type[Step]:
    """Return a step that is built in, defined in this process, or offered by a package."""
    if name in _usable():
        return DEFINED[name]
    offers = {entry.value: entry for entry in metadata.entry_points(group=ENTRY_POINTS, name=name)}
    if not offers:
        raise ValueError(
            f"unknown step {name!r}{suggestion(name, step_names())} (to add one, pip install a "
            f"package that lists it as an entry point of {ENTRY_POINTS!r})"
        )
    if len(offers) > 1:
        raise ValueError(f"the step {name!r} is both {' and '.join(offers)}; uninstall one")
    ((place, entry),) = offers.items()
    try:
        kind = entry.load()
    except Exception as error:  # the package's own code
        raise ValueError(
            f"the step {name!r} does not load from {place}: {one_line(error)}"
        ) from error
    if not (isinstance(kind, type) and issubclass(kind, Step) and kind.name == name):
        raise ValueError(f"{place} must be a class of eeggpu.steps.Step whose name is {name!r}")
    return kind


def providers(steps: Iterable[Step]) -> dict[str, str]:
    """Return the version of each installed package that one of the steps comes from."""
    wanted = {step.name for step in steps if not is_built_in(type(step))}
    offers = metadata.entry_points(group=ENTRY_POINTS) if wanted else ()
    return {e.dist.name: e.dist.version for e in offers if e.name in wanted and e.dist}
