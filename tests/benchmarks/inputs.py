"""The recordings that are timed: real ones from a folder, and simulated ones without it."""

import numpy as np

import eeggpu
from eeggpu.recording.electrodes import positions_by_name
from eeggpu.recording.scalp import scalp_channels
from eeggpu.simulation.head import CAP
from eeggpu.simulation.task import simulate_task

SUFFIXES = ".set", ".edf", ".bdf", ".vhdr"


def recordings_in(folder):
    """Return the scalp EEG of each recording, by name. It must be in µV, and have 10-5 names."""
    if folder is None:
        print("Simulated EEG, which unmixes sooner than real EEG. Give --recordings FOLDER.\n")
        cap = positions_by_name(CAP)
        return {"simulated": simulate_task(cap, 240, 250, CAP).recording}
    found = {}
    for path in sorted(path for path in folder.iterdir() if path.suffix in SUFFIXES):
        whole = eeggpu.read(path)
        picks = scalp_channels(whole)
        events = [event for event in whole.events if not event.channels]
        names = [whole.ch_names[index] for index in picks]
        found[path.stem] = eeggpu.Recording(
            whole.read(picks), whole.sfreq, names, ch_types="eeg", events=events, joins=whole.joins
        )
    return found


def largest(recordings):
    return max(recordings.values(), key=lambda recording: recording.data.size)


def lengthened(recording, minutes, sfreq):
    """Return a recording at a rate, mirrored to a length, with 1 µV of noise to fill its band."""
    x = eeggpu.resample(recording.data.astype(np.float32), recording.sfreq, sfreq)
    length = 60 * minutes * sfreq
    x = np.pad(x[:, :length], [(0, 0), (0, max(length - x.shape[1], 0))], "reflect")
    x += np.random.default_rng(0).standard_normal(x.shape, np.float32)
    return eeggpu.Recording(x, sfreq, recording.ch_names, ch_types="eeg")
