"""The study's page: which recordings need a look, and the grand averages."""

from base64 import b64decode, b64encode
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

import numpy as np

from eeggpu._version import __version__
from eeggpu.recording.electrodes import electrodes_in
from eeggpu.report._pages import templates

WORST_FIRST = ("failed", "other recipe", "poor", "check", "not judged", "good", "skipped")
MOST_CONDITIONS = 12
MOST_LINES = 600  # of single recordings, in all pictures together
POINTS = 100
WIDTH, HEIGHT = 400, 200  # of a picture's plot

MIDLINE = ("cz", "pz", "fz", "oz")
Curves = dict[str, Any]
"""By label: the first and the last time, the channels, and their averages in µV, packed."""


@dataclass(frozen=True)
class Grand:
    """One condition on one channel, as the points of SVG lines."""

    label: str
    channel: str
    count: int
    mean: str
    lines: list[tuple[str, str]]  # each recording's name, and its average
    times: tuple[float, float]
    limit: float  # µV at the top
    zero: float  # where time 0 lies


def curves_of(averages: dict[str, tuple[list[str], np.ndarray, np.ndarray]]) -> Curves:
    """Reduce one recording's averages, as channels, times and µV by label, to what is drawn."""
    curves = {}
    for label, (names, times, values) in averages.items():
        midline = [k for k, name in enumerate(names) if electrodes_in(name)[0] in MIDLINE]
        rows = midline or list(range(len(names)))[: len(MIDLINE)]
        grid = np.linspace(times[0], times[-1], POINTS)
        thinned = np.array([np.interp(grid, times, values[row]) for row in rows], "<f4")
        curves[label] = [
            float(times[0]),
            float(times[-1]),
            [names[row] for row in rows],
            b64encode(thinned.tobytes()).decode(),
        ]
    return curves


def study_page(rows: list[dict[str, Any]], ending: str, averages: Iterable[Curves]) -> str:
    """Return the sortable table, with links to the reports. `averages` has one for each row."""
    averages = list(averages)
    grands = _grand_averages([row["file"] for row in rows], averages)
    shown = []
    for row in rows:
        state = row["status"] if row["status"] in WORST_FIRST else row["verdict"] or "not judged"
        link = "./" + quote(row["file"] + ending, errors="surrogateescape")
        rank = WORST_FIRST.index(state) if state in WORST_FIRST else 0
        shown.append(row | {"state": state, "rank": rank, "link": link})
    shown.sort(key=lambda row: (row["rank"], not row["outlier"]))
    template = templates().get_template("study.html")
    return str(
        template.render(
            title="Study",
            version=__version__,
            rows=shown,
            tally=Counter(row["state"] for row in shown),
            grands=grands,
            conditions=len({label for own in averages for label in own}),
            size=(WIDTH, HEIGHT),
        )
    )


def _grand_averages(files: list[str], averages: Iterable[Curves]) -> list[Grand]:
    """Draw each condition on the midline channel where the responses are largest."""
    conditions: dict[str, list[tuple[str, dict[str, np.ndarray]]]] = defaultdict(list)
    grids: dict[str, np.ndarray] = {}
    for file, own in zip(files, averages, strict=True):
        for label, (start, stop, names, text) in own.items():
            times = np.linspace(start, stop, POINTS)
            values = np.frombuffer(b64decode(text), "<f4").reshape(-1, POINTS)
            grid = grids.setdefault(label, np.linspace(times[0], times[-1], POINTS))
            reach = (grid[1] - grid[0]) / 2 + 1e-9
            covered = (grid > times[0] - reach) & (grid < times[-1] + reach)
            curves = (np.where(covered, np.interp(grid, times, row), np.nan) for row in values)
            conditions[label].append((file, dict(zip(names, curves, strict=True))))
    labels = sorted(conditions, key=lambda label: -len(conditions[label]))[:MOST_CONDITIONS]
    counts = Counter(name for label in labels for _, own in conditions[label] for name in own)
    if not counts:
        return []

    def on(label: str, channel: str) -> list[tuple[str, np.ndarray]]:
        found = ((file, own.get(channel)) for file, own in conditions[label])
        return [(file, c) for file, c in found if c is not None and np.isfinite(c).all()]

    def size(channel: str) -> float:
        each = ([curve for _, curve in on(label, channel)] for label in labels)
        return sum(float(np.mean(curves, axis=0).std()) for curves in each if curves)

    channel = max((name for name in counts if counts[name] == max(counts.values())), key=size)
    drawn = {label: found for label in labels if (found := on(label, channel))}
    peaks = [np.abs(curve).max() for curves in drawn.values() for _, curve in curves]
    limit = float(f"{1.2 * np.quantile(peaks or [1], 0.9) or 1:.2g}")
    most = MOST_LINES // len(labels)
    return [_grand(label, channel, own, grids[label], limit, most) for label, own in drawn.items()]


def _grand(
    label: str,
    channel: str,
    curves: list[tuple[str, np.ndarray]],
    times: np.ndarray,
    limit: float,
    most: int,
) -> Grand:
    def points(curve: np.ndarray) -> str:
        heights = HEIGHT / 2 * (1 - np.clip(curve / limit, -1, 1))
        across = np.linspace(0, WIDTH, POINTS)
        return " ".join(f"{x:.0f},{y:.1f}" for x, y in zip(across, heights, strict=True))

    mean = np.mean([curve for _, curve in curves], axis=0)
    farthest = sorted(curves, key=lambda pair: -np.abs(pair[1] - mean).max())[:most]
    lines = [(file, points(curve)) for file, curve in farthest]
    zero = float(np.interp(0, times[[0, -1]], [0, WIDTH]))
    return Grand(
        label, channel, len(curves), points(mean), lines, (times[0], times[-1]), limit, zero
    )
