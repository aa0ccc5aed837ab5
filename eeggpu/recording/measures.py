"""The cells of the table for statistics: a mean amplitude, and its measurement error."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eeggpu.recording.averages import members_of, nave_of_difference
from eeggpu.recording.model import Recording


@dataclass(frozen=True)
class Cell:
    """The trials that count, the mean of their scores in µV, and its standard error."""

    nave: int = 0
    amplitude: float | None = None
    sme: float | None = None

    @staticmethod
    def of(scores: np.ndarray) -> "Cell":
        """Summarise the scores that there are."""
        known = scores[np.isfinite(scores)]
        if not len(known):
            return Cell(len(scores))
        sme = float(known.std(ddof=1) / np.sqrt(len(known))) if len(known) > 1 else None
        return Cell(len(known), float(known.mean()), sme)

    def less(self, other: "Cell", share_trials: bool) -> "Cell":
        """Return the cell of a contrast."""
        nave = nave_of_difference(self.nave, other.nave)
        if self.amplitude is None or other.amplitude is None:
            return Cell(nave)
        if share_trials or self.sme is None or other.sme is None:
            return Cell(nave, self.amplitude - other.amplitude)
        return Cell(nave, self.amplitude - other.amplitude, float(np.hypot(self.sme, other.sme)))


def pooled(runs: Sequence[Cell]) -> Cell:
    """Return the cell that the trials of all runs give, with one vote for each."""
    known = [(c.nave, c.amplitude, c.sme or 0.0) for c in runs if c.amplitude is not None]
    if not known:
        return Cell(sum(cell.nave for cell in runs))
    counts, means, errors = np.array(known).T
    total = int(counts.sum())
    mean = float(counts @ means / total)
    squares = counts * (counts - 1) @ errors**2 + counts @ (means - mean) ** 2
    return Cell(total, mean, float(np.sqrt(squares / (total - 1) / total)) if total > 1 else None)


def cells_of(recording: Recording) -> dict[str, dict[str, Cell]]:
    """Return the cell of each measure and condition."""
    members = members_of(recording) if recording.measures else {}
    return {
        measure.label: {
            name: Cell.of(np.array(measure.scores)[own]) for name, own in members.items()
        }
        for measure in recording.measures
    }


def contrasts_of(recording: Recording) -> dict[str, tuple[str, str, bool]]:
    """Return each contrast's two conditions, and whether they share trials."""
    contrasts = recording.design.contrasts if recording.design else ()
    members = members_of(recording) if contrasts else {}
    return {name: (a, b, bool((members[a] & members[b]).any())) for name, a, b in contrasts}


def with_contrasts(
    cells: dict[str, Cell], contrasts: dict[str, tuple[str, str, bool]]
) -> dict[str, Cell]:
    """Add the cells of the contrasts to those of the conditions."""
    return cells | {
        name: cells.get(a, Cell()).less(cells.get(b, Cell()), shared)
        for name, (a, b, shared) in contrasts.items()
    }


def window_of(recording: Recording, tmin: float, tmax: float) -> slice:
    """Return the samples of an epoch that are nearest to two times, and all between."""
    sfreq = recording.channels[0].sfreq
    first, last = (round(time * sfreq) - round(recording.tmin * sfreq) for time in (tmin, tmax))
    return slice(first, last + 1)
