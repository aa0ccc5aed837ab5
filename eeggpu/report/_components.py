"""What a report draws of each independent component."""

from typing import Any

import numpy as np

from eeggpu.algorithms.components.ica import LABELS
from eeggpu.pipeline.findings import Findings
from eeggpu.recording.component_review import fingerprints
from eeggpu.recording.model import Recording
from eeggpu.report._heads import from_above
from eeggpu.report._packing import brief, extremes, packed, pooled

MAP_VALUES = 40_000
MOST_COMPONENTS = 256
HIGHEST = 80.0  # Hz
SPECTRUM_POINTS = 80
EXCERPT_VALUES = 30_000
EXCERPT_POINTS = 400


def components(after: Recording, findings: Findings) -> dict[str, Any] | None:
    """Return the components that a step has dealt with, the excluded ones first."""
    ica = findings.summary.ica
    if ica is None:
        return None
    known, (x, y) = from_above(after, ica.channels)
    order = sorted(range(len(ica.unmixing)), key=lambda number: number not in ica.exclude)
    order = order[: min(MOST_COMPONENTS, MAP_VALUES // max(known.sum(), 1))]
    prints = fingerprints(after)

    def probability(number: int) -> float | None:
        if ica.probabilities is None or not ica.labels:
            return None
        return round(float(ica.probabilities[number, LABELS.index(ica.labels[number])]), 2)

    drawn = {
        "count": len(ica.unmixing),
        "each": [
            {
                "number": number,
                "label": ica.labels[number] if ica.labels else "",
                "probability": probability(number),
                "excluded": number in ica.exclude,
                "removed": number in findings.summary.removed,
                "ica": prints[number],
            }
            for number in order
        ],
        "x": brief(x, 3),
        "y": brief(y, 3),
        "maps": packed(ica.mixing[known][:, order].T) if known.sum() > 2 else None,
    }
    if preview := ica.preview:
        power = preview.spectra[order, 1 : max(int(HIGHEST / preview.spacing), 3)]
        power, size = pooled(power, SPECTRUM_POINTS, np.maximum)
        decibels = 10 * np.log10(np.where(power > 0, power, np.nan))
        drawn["spectra"] = {"spacing": preview.spacing * size, **packed(decibels)}
        courses = preview.excerpts[order]
        points = min(EXCERPT_POINTS, EXCERPT_VALUES // len(order))
        drawn["excerpts"] = packed(extremes(courses, courses, points)[0])
        drawn["seconds"] = courses.shape[1] / preview.sfreq
    return drawn
