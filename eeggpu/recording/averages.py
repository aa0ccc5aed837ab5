"""The average of each condition's epochs, and how precise it is."""

from dataclasses import dataclass

import numpy as np

from eeggpu.recording.channels import scales_to
from eeggpu.recording.design import naturally
from eeggpu.recording.epochs import trials_of_epochs
from eeggpu.recording.model import Recording
from eeggpu.recording.samples import time_chunks
from eeggpu.recording.trials import WINDOW, of_epochs


@dataclass(frozen=True, eq=False)
class Average:
    """The mean of some epochs and its standard error, (n_channels, n_times), in their units."""

    label: str
    epochs: np.ndarray  # their numbers
    mean: np.ndarray
    error: np.ndarray
    sme: float
    nave: int
    parts: tuple[str, ...] = ()  # of a contrast: the condition, and the one subtracted


@dataclass(frozen=True, eq=False)
class Waves:
    """An average as it is stored: the EEG in µV, (n_channels, n_times), with its positions."""

    label: str
    nave: int
    names: list[str]
    positions: np.ndarray
    times: np.ndarray
    values: np.ndarray


def measurement_error(amplitudes: np.ndarray) -> float:
    """Return the standardized measurement error (Luck et al., 2021), as an RMS over channels.

    `amplitudes` has a score for each trial and channel. The result is NaN if there are too few.
    """
    amplitudes = amplitudes[np.isfinite(amplitudes).all(axis=1)]
    if len(amplitudes) < 2 or not amplitudes.size:
        return np.nan
    return float(np.sqrt(np.mean(amplitudes.var(axis=0, ddof=1, dtype=float)) / len(amplitudes)))


@np.errstate(invalid="ignore", divide="ignore")
def averages_of(recording: Recording) -> list[Average]:
    """Average the trials that are kept: each condition that has any, and then the contrasts."""
    by_name = {name: own for name, own in members_of(recording).items() if own.any()}
    if not recording.trials or not by_name:
        return []
    names, members = list(by_name), np.array(list(by_name.values()))
    everything = range(len(recording.channels))
    level = np.nan_to_num(recording.read(everything, epochs=slice(1))[0, :, :1], posinf=0, neginf=0)
    shape = recording.shape_of(everything)
    sums, squares = np.zeros((2, len(names), *shape[1:]))
    counts = np.zeros((len(names), shape[1], 1))  # a channel with a gap has fewer
    amplitudes = np.empty(shape[:2])
    zero = min(max(round(-recording.tmin * recording.sfreq), 0), shape[2] - 1)
    for run in time_chunks(shape[0], shape[1] * shape[2]):
        x = recording.read(everything, epochs=run) - level  # or squares would lose their digits
        amplitudes[run] = x[..., zero:].mean(axis=2)
        whole = np.isfinite(x.sum(axis=2))
        x[~whole] = 0
        for number in np.flatnonzero(members[:, run].any(axis=1)):
            counts[number] += whole[members[number, run]].sum(axis=0)[:, None]
            own = x[members[number, run]]
            sums[number] += own.sum(axis=0)
            squares[number] += np.einsum("ect,ect->ct", own, own)
    amplitudes *= scales_to(recording.channels, 1e-6).T
    eeg = [channel.type == "eeg" and not channel.bad for channel in recording.channels]
    averages = []
    for name, own, total, square, count in zip(names, members, sums, squares, counts, strict=True):
        error = np.sqrt(np.maximum(square - total**2 / count, 0) / (count - 1) / count)
        sme = np.nan if _overlap(recording) else measurement_error(amplitudes[own][:, eeg])
        mean = np.where(count, total / count + level, 0)
        averages.append(Average(name, np.flatnonzero(own), mean, error, sme, int(own.sum())))
    known = {average.label: average for average in averages}
    contrasts = recording.design.contrasts if recording.design else ()
    return averages + [
        _less(n, known[a], known[b]) for n, a, b in contrasts if {a, b} <= set(known)
    ]


def members_of(recording: Recording) -> dict[str, np.ndarray]:
    """Mark the epochs that count for each condition, in the order of the averages."""
    trials = trials_of_epochs(recording)
    found = sorted({name for trial in trials for name in trial.names}, key=naturally)
    listed = recording.design.conditions if recording.design else ()
    members = {name: np.zeros(len(trials), bool) for name in (*listed, *found)}
    for epoch, trial in enumerate(trials):
        for name in trial.names:
            members[name][epoch] = not trial.reason
    return members


def nave_of_difference(first: int, second: int) -> int:
    """Return the trials that a difference is worth, as MNE counts them."""
    return max(round(first * second / (first + second)), 1) if first and second else 0


def _less(name: str, first: Average, second: Average) -> Average:
    """Return a difference wave. It has no standard error if the two share trials."""
    apart = np.nan if np.intersect1d(first.epochs, second.epochs).size else 1.0
    return Average(
        name,
        np.zeros(0, int),
        first.mean - second.mean,
        apart * np.hypot(first.error, second.error),
        apart * float(np.hypot(first.sme, second.sme)),
        nave_of_difference(first.nave, second.nave),
        (first.label, second.label),
    )


def _overlap(recording: Recording) -> bool:
    """Tell whether the epochs are windows that share samples, and so no independent trials."""
    onsets = sorted(trial.onset for trial in of_epochs(recording.trials) if trial.label == WINDOW)
    return bool((np.diff(onsets) < recording.duration - 0.5 / recording.sfreq).any())
