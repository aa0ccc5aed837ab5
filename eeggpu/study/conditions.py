"""Telling a condition that one person lacks from a slip, which no one has."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from eeggpu._errors import RecipeError, collect_warnings
from eeggpu.pipeline.recipe import Recipe
from eeggpu.recording.conditions import sought
from eeggpu.recording.model import Recording
from eeggpu.recording.selection import Catalogue, with_events_settled
from eeggpu.steps.base import is_built_in
from eeggpu.steps.epochs import MakeEpochs
from eeggpu.study.jobs import recording_of
from eeggpu.study.planning import Planned


def _strict(recipe: Recipe) -> list[MakeEpochs]:
    cuts = [step for step in recipe.steps if isinstance(step, MakeEpochs)]
    return [step for step in cuts if step.on_missing == "raise" and step.duration is None]


def _missing(recipe: Recipe, recording: Recording) -> dict[str, str]:
    catalogue = Catalogue.of(
        with_events_settled(recording, [s.events_asked() for s in recipe.steps])
    )
    return sought([own for step in _strict(recipe) for own in step.listed_conditions()], catalogue)[
        1
    ]


def may_lack_conditions(planned: Sequence[Planned], recipe: Recipe) -> bool:
    """Tell whether each name is in some recording. Refuse the run at once if one is in none."""
    if len(planned) < 2 or not _strict(recipe):
        return False
    lacking = None
    for each in planned:
        with suppress(ValueError, OSError), collect_warnings():  # its own job will say why
            own = _missing(recipe, recording_of(each.runs or [each.source])[0])
            lacking = (
                own if lacking is None else {key: lacking[key] for key in lacking if key in own}
            )
            if not lacking:
                return True
    if lacking and all(is_built_in(type(step)) for step in recipe.steps):  # others may add events
        raise RecipeError(
            f"make_epochs: in all {len(planned)} recordings, {next(iter(lacking.values()))}"
        )
    return False


def lenient(recipe: Recipe, recording: Recording) -> Recipe:
    """Return the recipe that admits what a recording lacks, and so repeats on it alone."""
    strict = _strict(recipe)
    if not strict or not _missing(recipe, recording):
        return recipe
    steps: list[Any] = list(recipe.steps)
    return replace(
        recipe, steps=[replace(s, on_missing="ignore") if s in strict else s for s in steps]
    )
