"""What a report draws of what the gates subtracted: when, on which channels, and its spectrum."""

from typing import Any

import numpy as np

from eeggpu.pipeline.findings import Findings, pictures_of
from eeggpu.report._packing import LEVELS, MOST_LABEL, as_text, packed, pooled
from eeggpu.steps.excerpts import Subtracted

MOST_PICTURES = 3
MOST_ROWS = 64
HIGHEST = 80.0  # Hz
RANGE = 40.0  # dB, from the largest cell down to white


def subtracted(findings: Findings) -> list[dict[str, Any]]:
    """Return a picture for each step that subtracted anything through a gate."""
    return [
        _drawn(item.names, picture)
        for item, picture in pictures_of(findings, Subtracted)
        if picture.tally.power.any()
    ][-MOST_PICTURES:]


@np.errstate(divide="ignore")
def _drawn(names: tuple[str, ...], picture: Subtracted) -> dict[str, Any]:
    tally = picture.tally
    totals = tally.power.sum(axis=1)
    rows = np.sort(np.argsort(-totals)[: min(MOST_ROWS, np.count_nonzero(totals))])
    power, size = pooled(tally.power[rows], 200, np.maximum)
    levels = np.clip(1 + 10 * np.log10(power / power.max()) / RANGE, 0, 1)
    density = tally.density[rows].mean(axis=0)[picture.freqs <= HIGHEST]
    return {
        "title": picture.title,
        "names": [names[row][:MOST_LABEL] for row in rows],
        "seconds": tally.seconds[rows].round(1).tolist(),
        "spacing": picture.seconds / tally.power.shape[1] * size,
        "span": picture.seconds,
        "largest": float(np.sqrt(power.max())),
        "range": RANGE,
        "bytes": as_text(np.rint(LEVELS * levels)),
        "spectrum": {"spacing": picture.freqs[1], **packed(10 * np.log10(density[None]))},
    }
