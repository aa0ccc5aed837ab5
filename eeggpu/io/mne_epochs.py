"""Epochs and averages as MNE's objects."""

from collections.abc import Sequence
from pathlib import Path

import mne
import numpy as np

from eeggpu.io.fif_text import escaped
from eeggpu.recording.averages import Average
from eeggpu.recording.channels import scales_to
from eeggpu.recording.design import Design
from eeggpu.recording.epochs import trials_of_epochs
from eeggpu.recording.model import Recording
from eeggpu.recording.trials import WINDOW, of_epochs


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
        names = [trial.label for trial in trials_of_epochs(recording)]
        samples = np.arange(len(data)) * data.shape[2] + max(round(-recording.tmin * sfreq), 0)
    if len(set(samples.tolist())) < len(samples):  # resampling has brought two onto one sample
        samples = np.maximum.accumulate(samples - np.arange(len(samples))) + np.arange(len(samples))
    design = recording.design or Design(())
    labels = sorted(set(names), key=lambda label: (design.number_of(label), label))
    codes = {WINDOW: 1} if labels == [WINDOW] else {name: design.number_of(name) for name in labels}
    events = np.c_[samples, 0 * samples, [codes[name] for name in names]]
    epochs = mne.EpochsArray(data, info, events, recording.tmin, codes, proj=False, **options)
    epochs.baseline = recording.baseline  # it is stated, and not subtracted again
    return epochs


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
            nave=average.nave,
        )
        for average in averages
    ]
    for average in evoked:
        average.baseline = recording.baseline
    mne.write_evokeds(path, evoked)
