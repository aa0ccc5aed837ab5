"""Finding a step by its name. A name is only ever looked up, never imported.

Nothing is registered: a name is sought, when it is asked for, among the classes that exist.
"""

import sys
from collections.abc import Iterable, Iterator
from importlib import metadata

from eeggpu._errors import one_line, suggestion
from eeggpu.steps.base import BUILT_IN, Step, is_built_in, is_complete

ENTRY_POINTS = "eeggpu.steps"


def _descendants(kind: type[Step]) -> Iterator[type[Step]]:
    for child in kind.__subclasses__():
        yield child
        yield from _descendants(child)


def _own_steps() -> dict[str, type[Step]]:
    """Return the program's classes. One that its module names wins over copies and older ones."""

    def is_named(kind: type) -> bool:
        return getattr(sys.modules.get(kind.__module__), kind.__name__, None) is kind

    own = [kind for kind in _descendants(Step) if not is_built_in(kind) and is_complete(kind)]
    return {kind.name: kind for kind in sorted(own, key=is_named) if kind.name}


def step_names() -> list[str]:
    """Return the names of the steps that are built in, defined or installed."""
    installed = metadata.entry_points(group=ENTRY_POINTS).names
    return sorted({*BUILT_IN, *_own_steps(), *installed})


def find_step(name: str, known: Iterable[type[Step]] = ()) -> type[Step]:
    """Return a step that is built in, `known`, defined in this process or offered by a package."""
    at_hand = _own_steps() | {kind.name: kind for kind in known} | BUILT_IN
    kind = at_hand.get(name) or _installed(name)
    if kind is None:
        raise ValueError(
            f"unknown step {name!r}{suggestion(name, step_names())} (to add one, pip install a "
            f"package that lists it as an entry point of {ENTRY_POINTS!r})"
        )
    return kind


def _installed(name: str) -> type[Step] | None:
    offers = {entry.value: entry for entry in metadata.entry_points(group=ENTRY_POINTS, name=name)}
    if not offers:
        return None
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
