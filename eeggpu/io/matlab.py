"""MATLAB values as mat-io gives and takes them: every number a matrix, every struct an array."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

EMPTY = np.zeros((0, 0))


def text(value: Any) -> str:
    """Return a character array's rows as lines, or a number as its digits."""
    array = np.asarray(EMPTY if value is None else value)
    if array.dtype == object:
        return " ".join(text(item) for item in array.flat)
    if array.dtype.kind in "US":
        return "\n".join(str(row).rstrip() for row in array.flat)
    return " ".join(f"{number:.15g}" for number in array.flat)


def scalar(value: Any, default: float = np.nan) -> float:
    """Return the first number of a value, or `default` if it has none or it is NaN."""
    array = np.asarray(EMPTY if value is None else value)
    if array.dtype == object and array.size:
        return scalar(array.flat[0], default)
    known = array.size and array.dtype.kind in "biuf" and not np.isnan(array.flat[0])
    return float(array.flat[0]) if known else default


def records(value: Any) -> list[dict[str, Any]]:
    """Return the elements of a struct array as dicts."""
    if not isinstance(value, np.ndarray) or not value.dtype.names:
        return []
    return [{name: item[name] for name in value.dtype.names} for item in value.ravel(order="F")]


def value_of(item: Any) -> Any:
    """Turn text or a number into its MATLAB form; leave arrays alone."""
    if isinstance(item, str):
        return np.array([item] if item else [], dtype=str)
    return np.array([[float(item)]]) if isinstance(item, int | float) else item


def struct(items: Iterable[Mapping[str, Any]], names: Iterable[str] = ()) -> np.ndarray:
    """Make a 1-by-N struct array; a field that an element lacks is empty there."""
    items = list(items)
    names = list(dict.fromkeys([*names, *(name for item in items for name in item)]))
    if not items:
        return EMPTY
    array = np.empty((1, len(items)), [(name, object) for name in names])
    for index, item in enumerate(items):
        for name in names:
            array[name][0, index] = value_of(item.get(name, EMPTY))
    return array


def cell(items: Iterable[Any]) -> np.ndarray:
    """Make a 1-by-N cell array."""
    items = list(items)
    array = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        array[0, index] = value_of(item)
    return array
