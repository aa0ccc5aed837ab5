"""The grand averages of a study, as the points of SVG drawings."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eeggpu.report._curves import OF_MEASURE, POINTS, Person, grid_of

MOST_CONDITIONS = 12
MOST_MEASURES = 4
MOST_LINES = 600  # of single people, in all pictures together
WIDTH, HEIGHT = 400, 200  # of a picture's plot
COLOURS = ("#1f5fa8", "#d62728", "#2e8540", "#e08a00", "#7b4fa3", "#17a2b8", "#8c564b", "#57606a")
WARM, COLD = (178, 24, 43), (33, 102, 172)


@dataclass(frozen=True, eq=False)
class Plot:
    """The axes of a picture, whose top is at `limit` µV."""

    times: np.ndarray
    limit: float

    def x(self, time: float) -> float:
        """Return where a time lies."""
        return round(float(np.interp(time, self.times[[0, -1]], [0, WIDTH])), 1)

    def y(self, value: Any) -> Any:
        """Return where some microvolts lie."""
        return np.round(HEIGHT / 2 * (1 - np.clip(value / self.limit, -1, 1)), 1)

    def points(self, *curves: np.ndarray) -> str:
        """Return a curve; or two, of which the second runs back, as the edge of a band."""
        across = np.linspace(0, WIDTH, POINTS)
        each = [np.c_[across, self.y(curve)][:: (-1) ** k] for k, curve in enumerate(curves)]
        return " ".join(f"{x:.0f},{y:g}" for x, y in np.concatenate(each))


@dataclass(frozen=True, eq=False)
class Grand:
    """One condition or contrast on one channel or group, over people."""

    label: str
    parts: tuple[str, ...]  # of a contrast
    times: np.ndarray
    curves: dict[str, np.ndarray]  # of each person
    values: dict[str, float]  # of the measure, likewise
    head: list[tuple[str, float, float, float]]  # each electrode, its place, and its value

    @property
    def mean(self) -> np.ndarray:
        """The average over people."""
        return np.asarray(np.mean(list(self.curves.values()), axis=0))

    @property
    def band(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean less and plus its standard error."""
        error = _standard_error(list(self.curves.values()))
        return self.mean - error, self.mean + error

    @property
    def value(self) -> tuple[float, float]:
        """The measure's mean over people, and its standard error."""
        values = list(self.values.values())
        return float(np.mean(values)), float(_standard_error(values))

    def farthest(self, most: int) -> list[str]:
        """Return the people who differ most from the mean."""
        mean = self.mean
        return sorted(self.curves, key=lambda name: -np.abs(self.curves[name] - mean).max())[:most]


@dataclass(frozen=True, eq=False)
class Panel:
    """All that is drawn of one measure, or of the midline."""

    title: str
    window: tuple[float, float] | None
    grands: list[Grand]
    most_people: int

    def plot(self, grand: Grand) -> Plot:
        """Return the axes for single people, with one scale for the whole panel."""
        peaks = [np.abs(curve).max() for own in self.grands for curve in own.curves.values()]
        return Plot(grand.times, _rounded(1.2 * np.quantile(peaks, 0.9)))

    def overlays(self) -> list[tuple[str, Plot, list[tuple[Grand, str]]]]:
        """Return the conditions in one picture and the contrasts in another, with their colours."""
        limit = _rounded(1.1 * max(np.abs(grand.band).max() for grand in self.grands))
        found = []
        for title, are_contrasts in (("Conditions", False), ("Differences", True)):
            own = [grand for grand in self.grands if bool(grand.parts) == are_contrasts]
            alike = [grand for grand in own if np.allclose(grand.times, own[0].times)]
            if own and len(self.grands) > 1:
                found.append(
                    (title, Plot(own[0].times, limit), list(zip(alike, COLOURS, strict=False)))
                )
        return found

    @property
    def largest(self) -> float:
        """The microvolts at which the maps' colours are fullest."""
        return _rounded(
            max((abs(own[3]) for grand in self.grands for own in grand.head), default=0)
        )


def colour_of(share: float) -> str:
    """Return blue at -1, white at 0 and red at 1."""
    full = np.array(WARM if share > 0 else COLD)
    return "#" + bytes((255 + min(abs(share), 1) * (full - 255)).astype(np.uint8)).hex()


def _rounded(limit: float) -> float:
    return float(f"{limit or 1:.2g}")


def _standard_error(values: Any) -> Any:
    return np.std(values, axis=0) / np.sqrt(max(len(values) - 1, 1))


def panels_of(people: Sequence[Person]) -> tuple[list[Panel], int]:
    """Return a panel for each measure, or else for the midline; and the count of conditions."""
    averages = [pair for one in people for run in one.runs for pair in run["averages"].items()]
    grids = {label: grid_of(own) for label, own in reversed(averages)}
    counts = Counter(label for label, _ in averages)
    commonest = dict(counts.most_common(MOST_CONDITIONS))
    contrasts = {name: own[:2] for person in people for name, own in person.contrasts.items()}
    contrasts = {name: pair for name, pair in contrasts.items() if pair[0] in grids}
    grids |= {name: grids[pair[0]] for name, pair in contrasts.items()}
    labels = [
        *(label for label in counts if label in commonest),
        *list(contrasts)[:MOST_CONDITIONS],
    ]
    measures = {label: own for person in people for label, own in person.measures.items()}

    def grands(row: str, measure: str = "") -> list[Grand]:
        each = (
            _grand(people, own, contrasts.get(own, ()), row, measure, grids[own]) for own in labels
        )
        return [grand for grand in each if grand.curves]

    most = max(MOST_LINES // max(len(labels) * min(max(len(measures), 1), MOST_MEASURES), 1), 1)
    panels = []
    for label, own in list(measures.items())[:MOST_MEASURES]:
        title = "{} at {}, from {tmin:g} to {tmax:g} s".format(
            label, ", ".join(own["picks"]), **own
        )
        panels.append(
            Panel(title, (own["tmin"], own["tmax"]), grands(OF_MEASURE + label, label), most)
        )
    rows = Counter(row for _, own in averages for row in own["curves"] if OF_MEASURE not in row)
    if rows and not any(panel.grands for panel in panels):
        by_row = {row: grands(row) for row in rows if rows[row] == max(rows.values())}
        row = max(by_row, key=lambda row: sum(grand.mean.std() for grand in by_row[row]))
        panels = [Panel(f"Grand averages at {row}", None, by_row[row], most)]
    return [panel for panel in panels if panel.grands], len(counts)


def _grand(
    people: Sequence[Person],
    label: str,
    parts: Sequence[str],
    row: str,
    measure: str,
    grid: np.ndarray,
) -> Grand:
    curves = {}
    values = {}
    by_electrode = defaultdict(list)
    places: dict[str, list[float]] = {}
    for person in people:
        curve = person.curve(label, row, grid)
        if curve is None or not np.isfinite(curve).all():
            continue
        curves[person.name] = curve
        cell = person.cells.get(measure, {}).get(label)
        if cell and cell.amplitude is not None:
            values[person.name] = cell.amplitude
            places |= person.runs[0]["head"]
            for name, value in person.map(label, measure).items():
                by_electrode[name].append(value)
    head = [
        (name, places[name][0], places[name][1], float(np.mean(own)))
        for name, own in by_electrode.items()
        if name in places and 2 * len(own) > len(values)
    ]
    return Grand(label, tuple(parts), grid, curves, values, head)
