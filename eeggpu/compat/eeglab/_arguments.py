"""Arguments as MATLAB programs give them, and as history lines write them."""

import re
from typing import Any

import numpy as np

from eeggpu.algorithms import checks


def is_empty(value: Any) -> bool:
    """Tell whether a value is ``[]``, ``''`` or None, which all stand for the default."""
    return value is None or (value == "" if isinstance(value, str) else not np.size(value))


def plain(value: Any, default: Any = None) -> Any:
    """Return the default for an empty value, and the number or text in a matrix of one."""
    if is_empty(value):
        return default
    return np.ravel(value)[0].item() if np.ndim(value) and np.size(value) == 1 else value


def whole(value: Any, default: Any = None) -> Any:
    """Return what `plain` does, with 3.0 as 3."""
    value = plain(value, default)
    return int(value) if isinstance(value, float | np.floating) and value.is_integer() else value


def literal(value: Any) -> str:
    """Write a value as MATLAB code."""
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    numbers = np.ravel([] if value is None else value).astype(float)
    text = " ".join(f"{number:.15g}" for number in numbers)
    return text if len(numbers) == 1 else f"[{text}]"


def switch(name: str, value: Any, default: bool = False) -> bool:
    """Read a MATLAB-style switch: yes or no, on or off, or a truth value."""
    value = plain(value, default)
    if not isinstance(value, str):
        return bool(value)
    words = ("yes", "y", "on", "true", "no", "n", "off", "false")
    return words.index(checks.choice(name, value.lower(), words)) < 4


def from_one(name: str, numbers: Any, count: int) -> list[int]:
    """Turn indices counted from 1, or text such as ``'[1, 4:2:8]'``, into positions."""
    if isinstance(numbers, str):
        numbers = _parsed(name, numbers, count)
    return [
        checks.integer(name, int(number), 1, count) - 1
        for number in checks.sample_indices(name, np.ravel(numbers))
    ]


def _parsed(name: str, text: str, count: int) -> list[int]:
    inner = text.strip()
    inner = inner[1:-1] if inner[:1] + inner[-1:] == "[]" else inner
    numbers: list[int] = []
    for item in (
        ":".join(map(str.strip, inner.split(":"))).replace(",", " ").replace(";", " ").split()
    ):
        if not re.fullmatch(r"[0-9]{1,18}((:-?[0-9]{1,18})?:[0-9]{1,18})?", item):
            raise ValueError(f"{name}={text[:60]!r} must be numbers or ranges, such as '[1 4:2:8]'")
        parts = [int(part) for part in item.split(":")]
        step = parts[1] if len(parts) == 3 else 1
        run = range(parts[0], parts[-1] + (1 if step > 0 else -1), step) if step else range(0)
        for end in (run[0], run[-1]) if run else ():
            checks.integer(name, end, 1, count)
        numbers += run
    if not numbers:
        raise ValueError(f"{name}={text[:60]!r} names no index")
    return numbers
