"""Knowing from a few look-ups, and no reading, that a result is still up to date."""

import hashlib
import json
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from eeggpu.io import bids
from eeggpu.io.names import FOLDER_FORMATS, suffix_of


def digest(value: Any) -> str:
    """Return a short hash of plain values. It gives away no date and no folder."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:20]


def comparable(table: dict[str, Any]) -> dict[str, Any]:
    """Return a recipe's table less what changes no result."""
    steps = [{k: v for k, v in step.items() if k != "on_missing"} for step in table["steps"]]
    return table | {"steps": steps}


def _states(paths: Iterable[str]) -> list[Any]:
    states = []
    for path in paths:
        try:
            status = os.stat(path)  # noqa: PTH116
        except OSError:
            continue
        states.append((status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    return states


def stamp_of(sources: Sequence[Path], names: Iterable[str]) -> str:
    """Return what changes if an input is touched: its own files, by name, or any sidecar."""
    folder = os.path.dirname(sources[0])  # noqa: PTH120
    paths = [os.path.join(folder, name) for name in names]  # noqa: PTH118
    for source in sources:
        if suffix_of(source) in FOLDER_FORMATS:
            paths += map(str, sorted(source.rglob("*")))
        paths += map(str, bids.all_sidecars(source))
    return digest(_states(paths))


def seal_of(stamp: str, recipe: str, result: Path, outputs: Iterable[str]) -> str:
    """Return what changes with an input's stamp, with the recipe, or if an output is touched."""
    folder = os.path.dirname(result)  # noqa: PTH120
    return digest([stamp, recipe, _states(os.path.join(folder, name) for name in outputs)])  # noqa: PTH118
