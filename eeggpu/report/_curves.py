"""What the study's page needs of each recording's averages, in a form that the index holds."""

from base64 import b64decode, b64encode
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eeggpu.recording.averages import Waves
from eeggpu.recording.electrodes import electrodes_in
from eeggpu.recording.measures import Cell
from eeggpu.report._heads import flattened

POINTS = 100
MIDLINE = ("cz", "pz", "fz", "oz")
OF_MEASURE = "measure: "  # before its label, where a channel's name would stand
Curves = dict[str, Any]
"""The electrodes as seen from above, and by label the times, the count, the curves and the maps."""


@dataclass(frozen=True, eq=False)
class Person:
    """One person's runs of a task."""

    name: str
    labels: dict[str, str]  # subject, session and task
    runs: list[Curves]
    contrasts: dict[str, tuple[str, str, bool]]
    measures: dict[str, dict[str, Any]]  # each with its picks, tmin and tmax
    cells: dict[str, dict[str, Cell]]  # by measure and condition

    def curve(self, label: str, row: str, grid: np.ndarray) -> np.ndarray | None:
        """Return a condition or a contrast on a channel or a measure's group, at some times."""

        def of_run(run: Curves, own: dict[str, Any]) -> dict[str, np.ndarray]:
            times = grid_of(own)
            reach = (grid[1] - grid[0]) / 2 + 1e-9
            if (
                row not in own["curves"]
                or grid[0] < times[0] - reach
                or grid[-1] > times[-1] + reach
            ):
                return {}
            return {row: np.interp(grid, times, _unpacked(own["curves"][row]))}

        return self._pooled(label, of_run).get(row)

    def map(self, label: str, measure: str) -> dict[str, float]:
        """Return a condition's or a contrast's mean in a measure's window, by electrode."""

        def of_run(run: Curves, own: dict[str, Any]) -> dict[str, float]:
            return dict(zip(run["head"], _unpacked(own["maps"].get(measure, "")), strict=False))

        return self._pooled(label, of_run)

    def _pooled(self, label: str, of_run: Any) -> dict[str, Any]:
        """Average over the runs, with one vote for each trial."""
        if label in self.contrasts:
            first, second = (self._pooled(own, of_run) for own in self.contrasts[label][:2])
            return {key: first[key] - second[key] for key in first if key in second}
        sums: dict[str, Any] = {}
        counts: dict[str, int] = {}
        for run in self.runs:
            own = run["averages"].get(label)
            for key, value in (of_run(run, own) if own else {}).items():
                sums[key] = sums.get(key, 0) + own["nave"] * value
                counts[key] = counts.get(key, 0) + own["nave"]
        return {key: sums[key] / counts[key] for key in sums}


def curves_of(averages: Sequence[Waves], design: dict[str, Any]) -> Curves:
    """Reduce a recording's averages to what is drawn."""
    conditions = [
        own for own in averages if own.label not in design.get("contrasts", ()) and own.names
    ]
    if not conditions:
        return {}
    names = conditions[0].names
    measures = design.get("measures", {})
    midline = [k for k, name in enumerate(names) if electrodes_in(name)[0] in MIDLINE]
    groups = {names[k]: [k] for k in midline or range(min(len(names), len(MIDLINE)))}
    for label, measure in measures.items():
        if set(measure["picks"]) <= set(names):
            groups[OF_MEASURE + label] = [names.index(name) for name in measure["picks"]]
    places = conditions[0].positions
    placed = np.isfinite(places[:, 0]) & places.any(axis=1) & bool(measures)
    head = zip(
        np.compress(placed, names).tolist(),
        flattened(places[placed]).T.round(2).tolist(),
        strict=True,
    )

    def reduced(own: Waves) -> dict[str, Any]:
        grid = np.linspace(own.times[0], own.times[-1], POINTS)
        curves = {
            row: np.interp(grid, own.times, own.values[ks].mean(0)) for row, ks in groups.items()
        }
        maps = {}
        for label, measure in measures.items():
            first, last = (np.abs(own.times - measure[key]).argmin() for key in ("tmin", "tmax"))
            maps[label] = own.values[placed, first : last + 1].mean(axis=1)
        return {
            "span": [grid[0], grid[-1]],
            "nave": own.nave,
            "curves": {row: _packed(values) for row, values in curves.items()},
            "maps": {label: _packed(values) for label, values in maps.items()},
        }

    return {"head": dict(head), "averages": {own.label: reduced(own) for own in conditions}}


def grid_of(average: dict[str, Any]) -> np.ndarray:
    """Return the times of a reduced average."""
    return np.asarray(np.linspace(average["span"][0], average["span"][1], POINTS))


def _packed(values: np.ndarray) -> str:
    return b64encode(values.astype("<f4").tobytes()).decode()


def _unpacked(text: str) -> np.ndarray:
    return np.frombuffer(b64decode(text), "<f4").astype(float)
