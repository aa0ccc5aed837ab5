"""Where the windows of a corpus lie, with their labels and the share of each that is marked."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from eeggpu.corpus.cache import Facts
from eeggpu.corpus.labels import Labelled

ROW = np.dtype(
    [("recording", "i4"), ("person", "i4"), ("onset", "f8"), ("label", "i4"), ("marked", "f4")]
)
NONE = -1


def sliding(
    recordings: Sequence[Facts], spans: dict[int, Labelled], sfreq: float, length: int, step: int
) -> np.ndarray:
    """Return windows that start again at each join, with the label over their middle."""
    segments = [(k, *ends) for k, own in enumerate(recordings) for ends in pairwise(own["edges"])]
    places, starts, stops = np.array(segments).T
    counts = np.maximum((stops - starts - length) // step + 1, 0)
    table = np.zeros(counts.sum(), ROW)
    table["recording"] = np.repeat(places, counts)
    firsts = np.repeat(starts - step * (np.cumsum(counts) - counts), counts)
    table["onset"] = (firsts + step * np.arange(len(table))) / sfreq
    table["label"] = NONE
    bounds = _bounds(table, len(recordings))
    for place, labelled in spans.items():
        own = table[bounds[place] : bounds[place + 1]]
        middles = own["onset"] + (length / 2 + 1e-3) / sfreq
        for number, onsets, durations in labelled:
            begun, ended = (
                np.searchsorted(np.sort(t), middles) for t in (onsets, onsets + durations)
            )
            own["label"][begun > ended] = number
    return table


def at_events(
    recordings: Sequence[Facts], spans: dict[int, Labelled], sfreq: float, length: int, tmin: float
) -> np.ndarray:
    """Return a window at each labelled event, unless it would cross a join or an end."""
    rows = []
    for place, labelled in sorted(spans.items()):
        edges = recordings[place]["edges"]
        labels: dict[int, int] = {}
        for number, onsets, _ in labelled:
            starts = np.round(np.round(onsets, 6) * sfreq).astype(int) + round(tmin * sfreq)
            whole = np.searchsorted(edges, starts, "right") == np.searchsorted(
                edges, starts + length
            )
            whole &= (starts >= 0) & (starts < edges[-1])
            labels |= dict.fromkeys(starts[whole].tolist(), number)
        rows += [(place, 0, start / sfreq, label, 0) for start, label in sorted(labels.items())]
    return np.array(rows, ROW)


def note_marks(table: np.ndarray, recordings: Sequence[Facts], seconds: float) -> None:
    """Fill in the share of each window that lies under ``BAD`` events."""
    bounds = _bounds(table, len(recordings))
    for place, facts in enumerate(recordings):
        if facts["marks"]:
            own = table[bounds[place] : bounds[place + 1]]
            times = np.ravel(facts["marks"])
            so_far = np.r_[0, np.cumsum(np.diff(times) * (np.arange(len(times) - 1) % 2 == 0))]
            before, after = (np.interp(own["onset"] + lag, times, so_far) for lag in (0, seconds))
            own["marked"] = np.round((after - before) / seconds, 6)


def _bounds(table: np.ndarray, count: int) -> list[int]:
    """Return the first row of each recording, and the end of the last."""
    return list(np.searchsorted(table["recording"], np.arange(count + 1)).tolist())
