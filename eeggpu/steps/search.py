"""The search for bad channels, which two steps can make."""

import re
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, Remark, listed, warn
from eeggpu.algorithms.channels import detection, dropouts, features
from eeggpu.algorithms.channels.ransac import FEWEST_PLACED
from eeggpu.backend.arrays import Array
from eeggpu.recording.channels import scales_to
from eeggpu.recording.electrodes import electrodes_in
from eeggpu.recording.scalp import is_constant
from eeggpu.recording.spans import covered, touched, users_bad_spans
from eeggpu.steps.base import names
from eeggpu.steps.context import Context
from eeggpu.steps.data import Data
from eeggpu.steps.found import NO_EEG, POOR, Figure, Found
from eeggpu.steps.scalp import Scalp

# The names that files give a reference. At its other usual sites, the EEG around it must show it.
NAMED_REFERENCES = re.compile(r"e(33|65|129|257)|.*ref.*|cms|nose")
REFERENCE_SITES = re.compile(rf"[a-z]+z|m[12]|tp(9|10)|{NAMED_REFERENCES.pattern}")


BRIDGED = Figure("bridged", "Alike", "are most channels, as if the cap were bridged", POOR)


@dataclass(frozen=True)
class Searched(Found):
    """The bad channels with their reasons, the number judged, and whether positions served."""

    bad_channels: dict[str, list[str]]
    judged: int
    ransac: bool
    only_noise: bool = False
    all_alike: bool = False

    def figures(self) -> list[Figure]:
        return [NO_EEG] * self.only_noise + [BRIDGED] * self.all_alike

    def summary(self) -> str:
        bad = [f"{name} ({', '.join(why)})" for name, why in self.bad_channels.items()]
        text = f"{len(bad)} of {self.judged} channels bad"
        if bad:
            text += f": {listed(bad)}"
        if not self.ransac:
            text += f"; no ransac, which needs {FEWEST_PLACED} positions"
        return text

    def methods(self, step: Any) -> str:
        ransac = ", or poorly predicted by spherical splines through the others"
        return (
            "Following PREP (Bigdely-Shamlo et al., 2015), EEG channels were called bad if they "
            "were flat, interrupted, noisy above 30 Hz, unlike the most similar channel from 1 to "
            f"30 Hz{ransac if self.ransac else ''}; {len(self.bad_channels)} of {self.judged} were."
        )


def check_search(step: Any) -> None:
    """Check the options of a search, and turn single names into lists."""
    for option in ("bad", "keep"):
        object.__setattr__(step, option, names(option, getattr(step, option)))
    both = set(step.bad) & set(step.keep)
    if both:
        raise ValueError(f"{listed(sorted(both))} cannot be in both bad and keep")


def search(step: Any, data: Data) -> tuple[Data, Searched]:
    """Judge the scalp channels, and note the verdicts on them."""
    scalp = Scalp.of(data)
    detection.check_count(len(scalp.rows))
    windowing = features.Windowing.of(data.recording.n_epochs or 1, data.n_times, data.sfreq)
    directions = _directions(scalp, step.optional)
    marked = scalp.bad_with(step.bad)
    keep = scalp.named("keep", step.keep) | np.isin(scalp.names, data.recording.reference)
    keep |= scalp.vouched

    def measured(x: Array, context: Context) -> features.Features:
        each = context.n_times // windowing.length
        first = context.epochs.start * each + context.times.start // windowing.length
        return features.measure(scalp.samples(x), windowing, first, context.joins)

    found = data.reduce_time(measured, block=windowing.length)
    excused = _in_bad_time(data, windowing.length)
    found = replace(found, unfit=found.unfit | excused)
    keep |= _reference_electrode(data, scalp, found, directions, keep | marked)
    silent = _silent_quarters(data, scalp)
    verdict = detection.judge(found, silent, directions, marked, keep, excused)
    reasons = [
        [name for name, mask in verdict.reasons.items() if mask[row]]
        for row in range(len(scalp.rows))
    ]
    channels = list(data.recording.channels)
    for index, why in zip(scalp.channels, reasons, strict=True):
        known = channels[index].reasons if channels[index].bad or not why else ()
        own = [reason for reason in why if reason != "marked" or not known]
        merged = tuple(dict.fromkeys([*known, *own]))
        channels[index] = replace(channels[index], bad=bool(why), reasons=merged, judged=True)
    bad = dict(compress(zip(scalp.names, reasons, strict=True), verdict.bad))
    searched = Searched(
        bad, len(scalp.rows), directions is not None, detection.share_nothing(found)
    )
    microvolts = scales_to(channels, 1e-6)[scalp.channels[0], 0]
    searched = replace(searched, all_alike=detection.are_bridged(found, microvolts))
    return data.with_recording(data.recording.replace(channels=tuple(channels))), searched


def _directions(scalp: Scalp, optional: bool) -> np.ndarray | None:
    try:
        return detection.ransac_directions(scalp.positions)
    except NotApplicableError as error:
        if not optional:
            raise
        warn(f"bad channels were sought without positions, for {error}")
        return None


def _in_bad_time(data: Data, length: int) -> np.ndarray:
    """Mark the windows of `length` samples that a user's ``BAD`` event touches."""
    epochs = data.n_times * np.arange(data.recording.n_epochs or 1)
    starts = (epochs[:, None] + length * np.arange(data.n_times // length)).ravel()
    spans = users_bad_spans(data.recording)
    return touched(spans, starts / data.sfreq, (starts + length) / data.sfreq)


def _silent_quarters(data: Data, scalp: Scalp) -> np.ndarray:
    """Return the input's dropouts by quarter second, (n, n_channels), less the bad time."""
    starts, length = dropouts.quarter_starts(data.recording.n_epochs or 1, data.n_times, data.sfreq)
    starts = starts[~_in_bad_time(data, length)]
    times = starts / data.sfreq, (starts + length) / data.sfreq
    return np.array(
        [covered(data.recording.channels[k].dropouts, *times) for k in scalp.channels]
    ).T


def _reference_electrode(
    data: Data,
    scalp: Scalp,
    found: features.Features,
    directions: np.ndarray | None,
    decided: np.ndarray,
) -> np.ndarray:
    """Mark the one channel that is about zero because the others were recorded against it."""
    channels = [data.recording.channels[index] for index in scalp.channels]
    offsets = np.array([channel.offset for channel in channels]) * scalp.scales
    zero = detection.about_zero(found, offsets)
    if zero.sum() != 1 or decided[zero].any():
        return np.zeros(len(zero), bool)
    row = int(zero.argmax())
    site = electrodes_in(scalp.names[row])[0]
    by_name = NAMED_REFERENCES.fullmatch(site) and is_constant(data.recording, channels[row])
    by_data = REFERENCE_SITES.fullmatch(site) and detection.grows_away_from(found, directions, row)
    if by_name or by_data:
        warn(Remark(f"{scalp.names[row]} is about zero, and was taken for the reference electrode"))
    return zero & bool(by_name or by_data)
