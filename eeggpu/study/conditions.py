"""Telling a condition that one person lacks from a slip, which no one has."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from eeggpu._errors import RecipeError, collect_warnings
from eeggpu.pipeline.recipe import Recipe
from eeggpu.recording.conditions import sought
from eeggpu.recording.model import Recording
from eeggpu.recording.selection import Catalogue, with_events_settled
from eeggpu.steps.base import is_built_in
from eeggpu.steps.epochs import admitting_missing, required_conditions
from eeggpu.study.jobs import recording_of
from eeggpu.study.planning import Planned


def _missing(recipe: Recipe, recording: Recording) -> dict[str, str]:
    settled = with_events_settled(recording, [step.events_asked() for step in recipe.steps])
    return sought(required_conditions(recipe.steps), Catalogue.of(settled))[1]


def may_lack_conditions(planned: Sequence[Planned], recipe: Recipe) -> bool:
    """Tell whether each name is in some recording. Refuse the run at once if one is in none."""
    if len(planned) < 2 or not required_conditions(recipe.steps):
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
    if not required_conditions(recipe.steps) or not _missing(recipe, recording):
        return recipe
    return replace(recipe, steps=tuple(map(admitting_missing, recipe.steps)))
