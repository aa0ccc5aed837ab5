"""The numbers that a report's script draws. Each kind has a budget, so that no page is large."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from eeggpu.algorithms.artifacts.segments import BadSegments
from eeggpu.algorithms.lines.detection import Spectra, evenly
from eeggpu.pipeline.findings import Findings, StepFindings, pictures_of
from eeggpu.recording.model import Recording
from eeggpu.recording.trials import of_epochs
from eeggpu.report._excerpts import Excerpts
from eeggpu.report._heads import heads
from eeggpu.report._packing import (
    MOST_CHANNELS,
    MOST_LABEL,
    as_text,
    extremes,
    packed,
    pooled,
    shown_unit,
)
from eeggpu.report._sketch import Sketch
from eeggpu.steps.marks import Marks

SPECTRUM_VALUES = 60_000  # before, and as many after
ENVELOPE_VALUES = 40_000  # likewise
MAP_VALUES = 70_000  # in the map of marks
MAP_COLUMNS = 1200
MOST_NAME = 100  # characters of a channel's name in a review
MOST_RUNS = 3000  # of marks on all channels
MOST_BAD = 32  # channels whose traces are shown
HIGHEST_SHOWN = 500  # Hz; above there is little to see, and it would take the bins from the rest


def content(
    before: Recording, after: Recording, findings: Findings, sketches: tuple[Sketch, Sketch]
) -> dict[str, Any]:
    """Return all that is drawn."""
    reasons = findings.bad_channels
    markings = [
        (item, marks.segments)
        for item, marks in pictures_of(findings, Marks)
        if marks.epoched == (before.n_epochs is not None)
    ]
    marking = markings[-1] if markings else None
    everything = sketches[0].channels
    channels = [everything[row] for row in evenly(len(everything), MOST_CHANNELS)]
    rows = [[sketch.channels.index(channel) for channel in channels] for sketch in sketches]
    units, factors = zip(*(shown_unit(before, channel) for channel in channels), strict=True)
    gains = np.array(factors)[:, None]
    bad = [channel for channel in everything if before.channels[channel].name in reasons]
    cut = before.n_epochs != after.n_epochs
    starts = [trial.onset + after.tmin for trial in of_epochs(after.trials) if cut]
    excerpts = Excerpts(before, after, starts)
    if cut:
        sketches = sketches[0], _at_trials(sketches[1], starts, after.duration, sketches[0])
    return {
        "names": [before.channels[channel].name[:MOST_LABEL] for channel in channels],
        "channels": [before.channels[channel].name[:MOST_NAME] for channel in channels],
        "is_bad": [before.channels[channel].name in reasons for channel in channels],
        "units": units,
        "unit": Counter(units).most_common(1)[0][0],
        "epoch": before.duration if before.n_epochs else None,
        "seconds": excerpts.seconds,
        "spectra": [_spectra(s.spectra, own, gains) for s, own in zip(sketches, rows, strict=True)],
        "envelopes": [_envelopes(s, own, gains) for s, own in zip(sketches, rows, strict=True)],
        "marks": _marks(*marking) if marking else None,
        "marked": findings.summary.marked[:MOST_RUNS].round(3).tolist(),
        "excerpts": excerpts.chosen(marking, channels),
        "bad": [excerpts.of_bad_channel(k, reasons[before.ch_names[k]]) for k in bad[:MOST_BAD]],
        "heads": heads(after, findings, channels, reasons),
    }


def _at_trials(sketch: Sketch, starts: list[float], seconds: float, like: Sketch) -> Sketch:
    """Move the envelopes of epochs to where they lay in the continuous recording."""
    envelopes = np.full((len(sketch.envelopes), *like.envelopes.shape[1:]), np.nan)
    for epoch, start in enumerate(starts):
        own = sketch.envelopes[:, :, epoch // round(sketch.seconds / seconds), None]
        place = envelopes[
            :, :, int(start / like.seconds) : int((start + seconds) / like.seconds) + 1
        ]
        place[:, 0] = np.fmin(place[:, 0], own[:, 0])
        place[:, 1] = np.fmax(place[:, 1], own[:, 1])
    return replace(sketch, envelopes=envelopes, seconds=like.seconds)


def _spectra(spectra: Spectra | None, rows: list[int], gains: np.ndarray) -> dict[str, Any] | None:
    if spectra is None:
        return None
    shown = spectra.power[rows][:, 1 : max(np.searchsorted(spectra.freqs, HIGHEST_SHOWN), 4)]
    power, size = pooled(shown * gains**2, SPECTRUM_VALUES // len(rows), np.maximum)
    decibels = 10 * np.log10(np.where(power > 0, power, np.nan))
    spacing = spectra.freqs[1]
    return {"first": spacing * (size + 1) / 2, "spacing": spacing * size, **packed(decibels)}


def _envelopes(sketch: Sketch, rows: list[int], gains: np.ndarray) -> dict[str, Any]:
    lows, highs = sketch.envelopes[rows].swapaxes(0, 1)
    pairs, size = extremes(lows, highs, ENVELOPE_VALUES // len(rows))
    return {"spacing": sketch.seconds * size, **packed(pairs * gains)}


def _marks(step: StepFindings, bad: BadSegments) -> dict[str, Any]:
    rows = evenly(len(step.names), MOST_CHANNELS)
    levels = np.maximum(2 * bad.by_channel[rows], bad.whole).astype(np.uint8)
    levels, size = pooled(levels, min(MAP_VALUES // len(rows), MAP_COLUMNS), np.maximum)
    return {
        "names": [step.names[row][:MOST_LABEL] for row in rows],
        "spacing": float(bad.durations[0]) * size,
        "bytes": as_text(levels),
    }
