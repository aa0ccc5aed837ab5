"""Epochs and averages as MNE's objects."""

from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from eeggpu.io.fif_text import escaped
from eeggpu.recording.averages import Average
from eeggpu.recording.channels import scales_to
from eeggpu.recording.events import is_bad
from eeggpu.recording.model import Recording
from eeggpu.recording.trials import of_epochs


def epochs_array(
    recording: Recording, data: np.ndarray, info: mne.Info, first_time: float = 0.0
) -> mne.EpochsArray:
    """Return epochs at the times of their trials, counted from `first_time`; or end to end."""
    sfreq = info["sfreq"]
    options = {}
    if recording.trials:
        names = [trial.label for trial in of_epochs(recording.trials)]
        kept = [number for number, trial in enumerate(recording.trials) if trial.epoch is not None]
        onsets = np.array([recording.trials[number].onset for number in kept])
        samples = np.round((onsets + first_time) * sfreq).astype(int)
        log = tuple((trial.reason,) if trial.epoch is None else () for trial in recording.trials)
        options = {"selection": kept, "drop_log": log}
    else:
        names = _nearest_labels(recording)
        samples = np.arange(len(data)) * data.shape[2] + max(round(-recording.tmin * sfreq), 0)
    if len(set(samples.tolist())) < len(samples):  # resampling has brought two onto one sample
        samples = np.maximum.accumulate(samples - np.arange(len(samples))) + np.arange(len(samples))
    codes = {name: code for code, name in enumerate(dict.fromkeys(names), 1)}
    events = np.c_[samples, 0 * samples, [codes[name] for name in names]]
    epochs = mne.EpochsArray(data, info, events, recording.tmin, codes, proj=False, **options)
    epochs.baseline = recording.baseline  # it is stated, and not subtracted again
    return epochs


def _nearest_labels(recording: Recording) -> list[str]:
    """Name each epoch after its event nearest to time 0."""
    names = ["epoch"] * (recording.n_epochs or 0)
    for event in sorted(recording.events, key=lambda event: -abs(event.onset + recording.tmin)):
        if event.epoch is not None and not is_bad(event):
            names[event.epoch] = event.label
    return names


def write_averages(
    recording: Recording, averages: Sequence[Average], info: mne.Info, path: Path
) -> None:
    """Write each average with its label and its count."""
    volts = scales_to(recording.channels, 1.0)
    evoked = [
        mne.EvokedArray(
            average.mean * volts,
            info,
            recording.tmin,
            comment=escaped(average.label, separators=";"),
            nave=len(average.epochs),
        )
        for average in averages
    ]
    for average in evoked:
        average.baseline = recording.baseline
    mne.write_evokeds(path, evoked)
