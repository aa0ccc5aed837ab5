"""The electrodes as seen from above, and the steps' values at them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eeggpu.algorithms.channels.splines import directions
from eeggpu.pipeline.findings import Findings, pictures_of
from eeggpu.recording.model import Recording
from eeggpu.recording.scalp import scalp_positions
from eeggpu.report._packing import MOST_LABEL, brief
from eeggpu.steps.found import ScalpMap

MOST_MAPS = 12


def from_above(recording: Recording, channels: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Mark the channels that have a place, and return those, (2, n), with the equator at 1."""
    known = np.array([recording.channels[channel].type == "eeg" for channel in channels])
    places = np.full((len(channels), 3), np.nan)
    if known.any():
        places[known] = scalp_positions(recording, np.compress(known, channels).tolist())
    known = np.isfinite(places[:, 0])
    return known, flattened(places[known])


def flattened(places: np.ndarray) -> np.ndarray:
    """Return positions, (n, 3), as seen from above, (2, n), with the equator at 1."""
    try:
        x, y, z = directions(places).T
    except ValueError:  # too few for a sphere, or not on one
        x, y, z = places.T
    radius = np.arctan2(np.hypot(x, y), z) / (np.pi / 2)
    turn = np.arctan2(y, x)
    return np.asarray(radius * np.array([np.cos(turn), np.sin(turn)]))


def heads(
    after: Recording, findings: Findings, channels: list[int], reasons: dict[str, tuple[str, ...]]
) -> dict[str, Any] | None:
    """Return the places of the channels, and each `ScalpMap`; of one title, the last."""
    known, (x, y) = from_above(after, channels)
    if known.sum() < 2:
        return None
    rows = np.flatnonzero(known).tolist()
    names = [after.channels[channels[row]].name for row in rows]
    maps = {}
    for item, picture in pictures_of(findings, ScalpMap):
        if item.channels:
            by_name = dict(zip(item.names, picture.values, strict=False))
            maps[picture.title] = {
                "title": picture.title[: 2 * MOST_LABEL],
                "unit": picture.unit[:MOST_LABEL],
                "values": brief(map(by_name.get, names), 3),
            }
    return {
        "rows": rows,
        "x": brief(x, 3),
        "y": brief(y, 3),
        "maps": list(maps.values())[:MOST_MAPS],
        "reasons": [", ".join(reasons.get(name, ())) for name in names],
    }
