"""What a report draws of the averages and of their trials."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eeggpu._errors import listed
from eeggpu.algorithms.lines.detection import evenly
from eeggpu.recording.averages import Average, averages_of
from eeggpu.recording.channels import scales_to
from eeggpu.recording.design import Measure
from eeggpu.recording.electrodes import electrodes_in
from eeggpu.recording.measures import window_of
from eeggpu.recording.model import Recording
from eeggpu.report._curves import MIDLINE
from eeggpu.report._heads import from_above
from eeggpu.report._packing import LEVELS, MOST_LABEL, as_text, brief, packed

MOST_LABELS = 8
MOST_CONTRASTS = 4
MOST_MEASURES = 4
POINTS = 150
VALUES = 30_000  # of the means, and as many of their errors
MOST_TRIALS = 160  # rows of the image
IMAGE_QUANTILE = 0.98  # of the sizes, at which its colours are fullest


def drawn_averages(after: Recording, averages: list[Average]) -> dict[str, Any] | None:
    """Return the commonest conditions and the contrasts, on measures' groups and channels."""
    if not averages:
        return None
    conditions = [average for average in averages if not average.parts]
    commonest = sorted(conditions, key=lambda average: -average.nave)[:MOST_LABELS]
    conditions = [average for average in conditions if average in commonest]
    shown = conditions + [average for average in averages if average.parts][:MOST_CONTRASTS]
    scales = scales_to(after.channels, 1e-6)
    rows, first = _rows(after, conditions, VALUES // (POINTS * len(shown)))
    measures = after.measures[:MOST_MEASURES]
    groups = _of_groups(after, measures)
    step = -(-after.channels[0].n_times // POINTS)
    times = {"first": after.tmin, "spacing": step / after.sfreq}
    sound = [k for k, c in enumerate(after.channels) if c.type == "eeg" and not c.bad]
    known, (x, y) = from_above(after, sound)
    placed = np.compress(known, sound).astype(int)

    def drawn(average: Average) -> dict[str, Any]:
        found: dict[str, Any] = {
            "label": average.label[:MOST_LABEL],
            "is_contrast": bool(average.parts),
        }
        for key in ("mean", "error"):
            parts = [getattr(groups[average.label], key)] if groups else []
            values = np.concatenate([*parts, (getattr(average, key) * scales)[rows]])
            found[key] = times | packed(values[:, ::step])
        windows = (window_of(after, measure.tmin, measure.tmax) for measure in measures)
        found["maps"] = [
            brief((average.mean * scales)[placed, own].mean(axis=1), 3) for own in windows
        ]
        return found

    names = [f"{own.label} ({listed(own.picks, 6)})" for own in measures]
    return {
        "names": [name[: 2 * MOST_LABEL] for name in names + [after.ch_names[k] for k in rows]],
        "first": 0 if measures else rows.index(first),
        "windows": [(measure.tmin, measure.tmax) for measure in measures],
        "head": {"x": brief(x, 3), "y": brief(y, 3)} if measures and len(placed) > 2 else None,
        "each": list(map(drawn, shown)),
        "image": times | _image(after, conditions, first, step, float(scales[first, 0])),
    }


def _rows(after: Recording, averages: list[Average], most: int) -> tuple[list[int], int]:
    """Return the channels to draw, and the first to show: a measure's, or one on the midline."""
    sound = [index for index, c in enumerate(after.channels) if c.type != "stim" and not c.bad]
    eeg = [index for index in sound if after.channels[index].type == "eeg"] or sound or [0]
    scales = scales_to(after.channels, 1e-6)
    sizes = sum(np.nan_to_num(np.std(average.mean * scales, axis=1)) for average in averages)
    measured = {name for measure in after.measures[:1] for name in measure.picks}

    def rank(index: int) -> tuple[bool, bool, float]:
        name = after.channels[index].name
        return name not in measured, electrodes_in(name)[0] not in MIDLINE, -np.take(sizes, index)

    chosen = sorted(eeg, key=rank)[:most]
    return sorted(chosen), chosen[0]


def _of_groups(after: Recording, measures: Sequence[Measure]) -> dict[str, Average]:
    """Return the averages of each measure's mean over its channels, in µV."""
    if not measures:
        return {}
    members = np.array([np.isin(after.ch_names, measure.picks) for measure in measures])
    weights = members / members.sum(axis=1, keepdims=True) * scales_to(after.channels, 1e-6).T
    channels = (replace(after.channels[0], type="eeg", unit="µV"),) * len(measures)
    groups = after.replace(channels=channels).with_samples_of(after, weights)
    return {average.label: average for average in averages_of(groups)}


def _image(
    after: Recording, averages: list[Average], channel: int, step: int, scale: float
) -> dict[str, Any]:
    """Return one channel's trials, condition by condition."""
    trials = [(average.label, epoch) for average in averages for epoch in average.epochs.tolist()]
    labels, epochs = zip(*(trials[k] for k in evenly(len(trials), MOST_TRIALS)), strict=True)
    values = np.array([after.read([channel], epochs=slice(k, k + 1))[0, 0, ::step] for k in epochs])
    values = np.nan_to_num(values * scale, posinf=0, neginf=0)
    values -= np.median(values)
    limit = float(np.quantile(np.abs(values), IMAGE_QUANTILE)) or 1.0
    return {
        "channel": after.channels[channel].name[:MOST_LABEL],
        "labels": [label[:MOST_LABEL] for label in labels],
        "epochs": epochs,
        "limit": limit,
        "bytes": as_text(np.rint((np.clip(values / limit, -1, 1) + 1) * LEVELS / 2)),
    }
