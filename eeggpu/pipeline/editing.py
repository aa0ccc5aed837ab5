"""Reading the short texts that edit a recipe, as the command line and a reviewer give them."""

import tomllib
from collections.abc import Sequence
from typing import Any

from eeggpu._errors import RecipeError
from eeggpu.pipeline.recipe import Recipe, as_recipe, classes_of, from_table, parse_toml, to_table
from eeggpu.steps.editing import LINE_STEPS, Editor, Table
from eeggpu.steps.registry import find_step


def _value(text: str) -> Any:
    """Read a TOML value; anything else is a bare word."""
    try:
        return parse_toml(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()
    except ValueError as error:
        raise RecipeError(f"the value {text[:20]}... {error}") from error


def parse_step(text: str) -> Table:
    """Read ``name:key=value,key=value``."""
    name, _, rest = text.partition(":")
    table: Table = {"name": name.strip()}
    depth = 0
    quoted = False
    start = 0
    for place, char in enumerate(f"{rest}," if rest.strip() else ""):
        quoted ^= char == '"'
        depth += 0 if quoted else (char == "[") - (char == "]")
        if char == "," and not depth and not quoted:
            key, equals, value = rest[start:place].partition("=")
            if not equals:
                raise RecipeError(f"--step {text}: write options as key=value, and lists as [a, b]")
            table[key.strip()] = _value(value)
            start = place + 1
    if depth or quoted:
        raise RecipeError(f"--step {text}: a bracket or a quote is not closed")
    return table


def build_recipe(
    source: str | Recipe | None = None,
    step_texts: Sequence[str] = (),
    settings: Sequence[str] = (),
    skip: Sequence[str] = (),
    detrend_order: int | None = None,
    line_freq: str | None = None,
    track_mains: bool = False,
    highpass: float | None = None,
    lowpass: float | None = None,
    channels: str | None = None,
    dtype: str | None = None,
    montage: str | None = None,
) -> Recipe:
    """Start from a recipe, or from ``--step`` alone, and apply the other options."""
    recipe = Recipe() if step_texts and source is None else as_recipe(source)
    table = to_table(recipe)
    known = classes_of(recipe)
    editor = Editor(
        table["steps"] + [parse_step(text) for text in step_texts],
        list(recipe.required),
        lambda step: find_step(step["name"], known).cuts,
    )
    named = {text.partition(".")[0] for text in (*settings, *skip)}
    if source is None and not step_texts and named & set(LINE_STEPS) == {"cleanline"}:
        editor.clean_lines()  # who names it and no recipe means the step that removes the line
    for name in skip:
        editor.skip(name)
    if detrend_order is not None:
        editor.detrend(detrend_order)
    if line_freq is not None or track_mains:
        listed = line_freq and "," in line_freq
        editor.line(line_freq and _value(f"[{line_freq}]" if listed else line_freq), track_mains)
    for key, edge in (("l_freq", highpass), ("h_freq", lowpass)):
        if edge is not None:
            editor.filter(key, edge)
    if highpass is not None and lowpass is not None and highpass >= lowpass:
        raise RecipeError(f"--highpass {highpass:g} must be below --lowpass {lowpass:g}")
    for text in settings:
        target, equals, value = text.partition("=")
        name, dot, key = target.partition(".")
        if not (equals and dot):
            raise RecipeError(f"--set {text}: write it as step.option=value")
        editor.set(name, key, _value(value))
    if channels is not None:
        table["channels"] = [name.strip() for name in channels.split(",")]
    if montage is not None:
        table |= {"montage": montage, "positions": []}
    table |= {"steps": editor.steps, "required": editor.required, "dtype": dtype or table["dtype"]}
    return from_table(table, known)
