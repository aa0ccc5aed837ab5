"""Simulated EEG on a head, with bad channels and blinks planted in it."""

from dataclasses import dataclass

import numpy as np

from eeggpu.recording.electrodes import HEAD_RADIUS, positions_by_name
from eeggpu.recording.model import Recording
from eeggpu.simulation.head import CAP, patches
from eeggpu.simulation.signals import simulate

FAULTS = {"FC2": "flat", "P3": "noise", "CP6": "deviation"}
SOURCES = 48


@dataclass(frozen=True)
class Head:
    """A raw recording in µV; the same without faults, drift and mains; and the blinks' seconds."""

    recording: Recording
    truth: np.ndarray
    blinks: np.ndarray


def simulate_head(duration: float = 60.0, sfreq: float = 500.0, seed: int = 0) -> Head:
    """Mix sources under the 32 electrodes of `CAP`, and plant `FAULTS` and a blink every 7 s."""
    rng = np.random.default_rng(seed)
    positions = positions_by_name(CAP)
    parts = simulate(SOURCES, duration, sfreq, drift=20, seed=seed)
    unit = positions / HEAD_RADIUS
    truth = (
        patches(unit, rng.standard_normal((SOURCES, 3)) + np.array([0, 0, 0.5]), 0.3) @ parts.brain
    )
    truth = 15 * truth / truth.std() + 0.5 * rng.standard_normal(truth.shape)
    blinks = np.arange(3.5, duration - 1, 7)
    course = np.hanning(round(0.35 * sfreq))
    for second in blinks:
        first = round(second * sfreq) - len(course) // 2
        truth[:, first : first + len(course)] += (
            250 * patches(unit, np.array([[0, 1, -0.2]]), 0.3) * course
        )
    data = truth + (parts.drift + parts.mains)[: len(CAP)]
    flat, noisy, loud = map(CAP.index, FAULTS)
    data[flat] = data[flat, 0]
    data[noisy] += 40 * np.diff(rng.standard_normal(data.shape[1] + 1))
    data[loud] *= 6
    return Head(Recording(data, sfreq, CAP, positions=positions), truth, blinks)
