"""Reading the short texts that edit a recipe, as the command line and a reviewer give them."""

import tomllib
from collections.abc import Sequence
from typing import Any

from eeggpu._errors import RecipeError
from eeggpu.pipeline.recipe import Recipe, as_recipe, classes_of, from_table, parse_toml, to_table
from eeggpu.steps.editing import Editor, Table
from eeggpu.steps.registry import find_step

DEEPEST = 4  # brackets


def _value(text: str, depth: int = 0) -> Any:
    """Read a TOML value, in which words need no quotes, since a shell takes those away."""
    text = text.strip()
    try:
        return parse_toml(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if depth < DEEPEST and text[:1] + text[-1:] == "[]":
            return [_value(item, depth + 1) for item in _items(text[1:-1])]
        if depth < DEEPEST and text[:1] + text[-1:] == "{}":
            return _table(text[1:-1], depth + 1)
        return text
    except ValueError as error:
        raise RecipeError(f"the value {text[:20]}... {error}") from error


def _items(text: str) -> list[str]:
    """Split at the commas that are in no bracket and no quotes."""
    items = []
    depth = start = 0
    quoted = False
    for place, char in enumerate(f"{text},"):
        quoted ^= char == '"'
        depth += 0 if quoted else (char in "[{") - (char in "]}")
        if char == "," and not depth and not quoted:
            items.append(text[start:place])
            start = place + 1
    if depth or quoted:
        raise RecipeError(f"{text[:80]}: a bracket or a quote is not closed")
    return [item for item in items if item.strip()]


def _table(text: str, depth: int = 0) -> Table:
    pairs = [item.partition("=") for item in _items(text)]
    if not all(equals for _, equals, _ in pairs):
        raise RecipeError(f"{text[:80]}: write options as key=value, and lists as [a, b]")
    return {key.strip().strip('"'): _value(value, depth) for key, _, value in pairs}


def parse_step(text: str) -> Table:
    """Read ``name:key=value,key=value``."""
    name, _, rest = text.partition(":")
    try:
        return {"name": name.strip()} | _table(rest)
    except RecipeError as error:
        raise RecipeError(f"--step {name}:{error}") from error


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
    if source is None and not step_texts:  # who names no recipe means whichever removes the line
        editor.clean_lines({text.partition(".")[0] for text in (*settings, *skip)})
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
