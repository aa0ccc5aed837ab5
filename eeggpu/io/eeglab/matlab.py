"""MATLAB values as files give and take them: every number a matrix, every struct an array."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

EMPTY = np.zeros((0, 0))


def array(value: Any) -> np.ndarray:
    """Return a value as an array. What is missing or unparsed is empty."""
    values = np.asarray(value)
    return EMPTY if values.dtype == object and values.ndim == 0 else values


def text(value: Any) -> str:
    """Return a character array's rows as lines, or a number as its digits."""
    values = array(value)
    if values.dtype == object:
        return " ".join(text(item) for item in values.flat)
    if values.dtype.kind in "US":
        return "\n".join(str(row).rstrip() for row in values.flat)
    return "" if values.dtype.names else " ".join(f"{number:.15g}" for number in values.flat)


def lines(value: Any) -> list[str]:
    """Return the text in each cell of a cell array, or the one text of anything else."""
    values = array(value)
    return [text(item) for item in values.flat] if values.dtype == object else [text(values)]


def is_text(value: Any) -> bool:
    """Tell whether a value is a character array."""
    return array(value).dtype.kind in "US"


def scalar(value: Any, default: float = np.nan) -> float:
    """Return the first number of a value, or `default` if it has none or it is NaN."""
    values = array(value)
    if values.dtype == object and values.size:
        return scalar(values.flat[0], default)
    known = values.size and values.dtype.kind in "biuf" and not np.isnan(values.flat[0])
    return float(values.flat[0]) if known else default


def records(value: Any) -> list[dict[str, Any]]:
    """Return the elements of a struct array as dicts."""
    if not isinstance(value, np.ndarray) or not value.dtype.names:
        return []
    return [{name: item[name] for name in value.dtype.names} for item in value.ravel(order="F")]


def value_of(item: Any) -> Any:
    """Turn text or a number into its MATLAB form; leave arrays alone."""
    if isinstance(item, str):
        return np.array([item] if item else [], dtype=str)
    return np.array([[float(item)]]) if isinstance(item, int | float | np.number) else item


def struct(items: Iterable[Mapping[str, Any]], names: Iterable[str] = ()) -> np.ndarray:
    """Make a 1-by-N struct array; a field that an element lacks is empty there."""
    items = list(items)
    names = list(dict.fromkeys([*names, *(name for item in items for name in item)]))
    if not items:
        return EMPTY
    made = np.empty((1, len(items)), [(name, object) for name in names])
    for index, item in enumerate(items):
        for name in names:
            made[name][0, index] = value_of(item.get(name, EMPTY))
    return made


def cell(items: Iterable[Any]) -> np.ndarray:
    """Make a 1-by-N cell array."""
    items = list(items)
    made = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        made[0, index] = value_of(item)
    return made
