"""Recipes: a list of steps, in Python, in TOML, or inside a provenance file."""

import json
import math
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import tomli_w

from eeggpu._errors import RecipeError, one_line, suggestion
from eeggpu.algorithms import checks
from eeggpu.io import migrations
from eeggpu.io.montage import is_montage_file, montage_positions
from eeggpu.io.staging import write_text
from eeggpu.io.text import read_text
from eeggpu.recording.decisions import Decision
from eeggpu.steps import Step
from eeggpu.steps.base import names
from eeggpu.steps.registry import find_step, step_names

SHIPPED = ("auto", "clinical", "training", "default", "full", "erp", "masked")
DTYPES = ("auto", "float32", "float64")
MAX_BYTES, MAX_TOML = 32 * 10**6, 200_000  # of a provenance file, and of a recipe
_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_DEEP_KEY = re.compile(rf"(?m)(^|[{{,])[ \t\[]{{0,99}}+(?:{_PART}[ \t]*+\.[ \t]*+){{20}}")


@dataclass(frozen=True)
class Recipe:
    """What to do to a recording.

    Parameters
    ----------
    steps : sequence of Step
        From `eeggpu.steps`, in the order in which they run.
    channels : sequence of str or int, optional
        Names, types or indices of the channels to clean. The default is brain signals and
        other voltages. Triggers are never cleaned.
    dtype : {"auto", "float32", "float64"}
        The precision of the arithmetic. ``"auto"`` is float32 for data stored as float32, in
        16 bits, or in 24 bits with offsets under 131 mV, and float64 otherwise.
    montage : str, optional
        The name of one of MNE's standard montages, or a montage file. Its positions
        replace those of the EEG channels.
    review : sequence
        A reviewer's decisions, as a provenance file holds them. Each applies only to the input
        whose file name it bears.
    positions : sequence of (str, float, float, float)
        Name, x, y and z in metres of each electrode of `montage`, whose file is then not read.
    required : sequence of str
        The names of steps that must run, even if they are optional or for other data.
    """

    steps: Sequence[Step] = ()
    channels: Sequence[str | int] | None = None
    dtype: str = "auto"
    montage: str | None = None
    review: Sequence[Decision] = ()
    required: Sequence[str] = ()
    positions: Sequence[Sequence[Any]] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "steps", tuple(self.steps))
        object.__setattr__(self, "review", tuple(self.review))
        places = ((str(name), float(x), float(y), float(z)) for name, x, y, z in self.positions)
        object.__setattr__(self, "positions", tuple(places))
        object.__setattr__(self, "required", names("required", tuple(self.required)))
        for step in self.steps:
            if not isinstance(step, Step):
                raise TypeError(f"{step!r} is not a step; make one from eeggpu.steps")
        if self.channels is not None:
            listed = self.channels if isinstance(self.channels, list | tuple) else [self.channels]
            if not listed or not all(type(item) in (str, int) for item in listed):
                raise TypeError(
                    f"channels={self.channels!r} must be a list of names, types or indices"
                )
            object.__setattr__(self, "channels", tuple(listed))
        checks.choice("dtype", self.dtype, DTYPES)
        if self.montage is not None:
            if not isinstance(self.montage, str | PathLike):
                raise TypeError(f"montage={self.montage!r} must be a name or a path")
            object.__setattr__(self, "montage", str(self.montage))

    @staticmethod
    def load(source: str | PathLike[str]) -> "Recipe":
        """Read a TOML recipe, the recipe in a provenance file, or a shipped one by its name.

        Parameters
        ----------
        source : path-like, or "auto", "clinical", "training", "default", "full", "erp" or "masked"

        Raises
        ------
        RecipeError
            If anything in it is wrong; nothing runs before all of it is checked.
        """
        shipped = isinstance(source, str) and source in SHIPPED
        try:
            text = shipped_text(str(source)) if shipped else read_text(Path(source), MAX_BYTES)
            if not text.lstrip().startswith("{"):
                return from_table(parse_toml(text))
            return from_table(migrations.provenance(json.loads(text)).get("recipe"))
        except FileNotFoundError as error:
            raise RecipeError(f"{source}: no such file, nor one of {', '.join(SHIPPED)}") from error
        except (ValueError, TypeError, OSError, RecursionError) as error:
            raise RecipeError(f"{source}: {one_line(error)}") from error

    def to_toml(self) -> str:
        """Return the recipe as TOML, with every option spelled out."""
        table = to_table(self)
        texts = map(tomli_w.dumps, table.pop("steps"))
        steps = ["[[steps]]\n" + re.sub(r"(?m)^\[", "[steps.", text) for text in texts]
        return "\n".join([tomli_w.dumps(table), *steps])

    def save(self, path: str | PathLike[str]) -> None:
        """Write `to_toml` to a file."""
        write_text(Path(path), self.to_toml())


RecipeLike = Recipe | Step | Iterable[Step] | str | PathLike[str] | None


def as_recipe(recipe: RecipeLike) -> Recipe:
    """Accept a recipe, steps, a file, a shipped recipe's name, or None for the default."""
    if recipe is None or isinstance(recipe, str | PathLike):
        return Recipe.load("default" if recipe is None else recipe)
    if isinstance(recipe, Recipe):
        return recipe
    return Recipe([recipe] if isinstance(recipe, Step) else list(recipe))


def with_montage_read(recipe: Recipe) -> Recipe:
    """Put a montage file's positions into the recipe, which then names and needs no folder."""
    if not recipe.montage or recipe.positions:
        return recipe
    places = montage_positions(recipe.montage)
    if not is_montage_file(recipe.montage):
        return recipe
    rows = [(name, *place.tolist()) for name, place in places.items() if not math.isnan(place[0])]
    return replace(recipe, montage=Path(recipe.montage).name, positions=rows)


def classes_of(recipe: Recipe) -> list[type[Step]]:
    """Return the classes of a recipe's steps, by which a table of it is read back."""
    return [type(step) for step in recipe.steps]


def shipped_text(name: str) -> str:
    """Return the TOML of a shipped recipe."""
    return (files("eeggpu.pipeline") / "recipes" / f"{name}.toml").read_text("utf-8")


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML, unless it is so long or so deep that parsing would take long."""
    if len(text) > MAX_TOML:
        raise ValueError(f"is over the limit of {MAX_TOML} characters for a recipe")
    if _DEEP_KEY.search(text):
        raise ValueError("has a key of over 20 parts")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise ValueError("is nested too deeply") from None


def _check_keys(table: Mapping[str, Any], known: list[str]) -> None:
    for key in table:
        if key not in known:
            raise ValueError(f"unknown key {key!r}{suggestion(key, known)}")


def make_step(table: Any, known: Sequence[type[Step]] = ()) -> Step:
    """Make a step from its name and options. The text "inf" stands for infinity."""
    if not isinstance(table, dict) or "name" not in table:
        raise ValueError(f"needs a name{suggestion('', step_names())}")
    options: dict[str, Any] = {
        key: math.inf if value == "inf" else value for key, value in table.items()
    }
    name = str(options.pop("name"))
    kind = find_step(name, known)
    try:
        _check_keys(options, [option.name for option in fields(kind)])
        return kind(**options)
    except (ValueError, TypeError) as error:
        raise ValueError(f"{name}: {error}") from error


def from_table(table: Any, known: Sequence[type[Step]] = ()) -> Recipe:
    """Make a recipe from what `to_table` returns. Steps may be of the `known` classes."""
    if not isinstance(table, dict):
        raise ValueError("holds no recipe")
    _check_keys(table, ["version", *(option.name for option in fields(Recipe))])
    if not isinstance(table.get("steps", []), list):
        raise ValueError("each step must stand under its own [[steps]] line")
    table = migrations.recipe(table)
    steps = []
    for number, step in enumerate(table.get("steps", []), 1):
        try:
            steps.append(make_step(step, known))
        except ValueError as error:
            raise ValueError(f"step {number}: {error}") from error
    review = [Decision(**row) for row in table.get("review", [])]
    rest = {
        key: table[key]
        for key in ("channels", "dtype", "montage", "required", "positions")
        if key in table
    }
    return Recipe(steps, review=review, **rest)


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_plain, value))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    is_infinite = isinstance(value, float) and value == math.inf
    return "inf" if is_infinite else value  # JSON has no infinity


def step_table(step: Step) -> dict[str, Any]:
    """Return a step's name and options, less those that are unset."""
    shared = {option.name: getattr(step, option.name) for option in fields(Step)}
    options = {key: value for key, value in step.options().items() if value is not None}
    options.update({key: value for key, value in shared.items() if value})
    return {"name": step.name, **{key: _plain(value) for key, value in options.items()}}


def to_table(recipe: Recipe) -> dict[str, Any]:
    """Return a recipe as plain values that TOML and JSON hold alike."""
    table: dict[str, Any] = {"version": migrations.RECIPE_VERSION, "dtype": recipe.dtype}
    if recipe.channels is not None:
        table["channels"] = list(recipe.channels)
    if recipe.montage is not None:
        table["montage"] = recipe.montage
    if recipe.positions:
        table["positions"] = list(map(list, recipe.positions))
    if recipe.required:
        table["required"] = list(recipe.required)
    if recipe.review:
        rows = map(asdict, recipe.review)
        table["review"] = [{key: value for key, value in row.items() if value} for row in rows]
    for step in recipe.steps:
        _check_storable(step)
    return {**table, "steps": [step_table(step) for step in recipe.steps]}


def _check_storable(step: Step) -> None:
    """Refuse options that a file could not give back."""

    def storable(value: Any) -> bool:
        if isinstance(value, tuple):
            return all(map(storable, value))
        if isinstance(value, dict):
            return all(isinstance(key, str) and storable(item) for key, item in value.items())
        return isinstance(value, str | int) or (isinstance(value, float) and value > -math.inf)

    for option in fields(step):
        value = getattr(step, option.name)
        if not (storable(value) or (value is None and option.default is None)):
            raise RecipeError(
                f"{step.name}: {option.name}={value!r} cannot be stored; an option must be a "
                "number, text, a truth value, a list or table of those, or a default of None"
            )
