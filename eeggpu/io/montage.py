"""Electrode positions from a standard montage or a file, read through MNE."""

import warnings
from pathlib import Path

import numpy as np

from eeggpu._errors import FileError, listed, one_line, suggestion, warn
from eeggpu.recording.electrodes import electrodes_in, in_metres, is_bipolar
from eeggpu.recording.model import Recording

RENAMED = {"standard": "colin27", "colin27": "standard"}  # between versions of MNE


def _standard_name(montage: str) -> str | None:
    from mne.channels import get_builtin_montages

    head, _, tail = montage.partition("_")
    spellings = montage, f"{RENAMED.get(head)}_{tail}"
    return next((name for name in spellings if name in get_builtin_montages()), None)


def montage_files(montage: str | None) -> list[Path]:
    """Return the file from which a montage is read, if there is one."""
    if montage and Path(montage).is_file() and not _standard_name(montage):
        return [Path(montage)]
    return []


def montage_positions(montage: str) -> dict[str, np.ndarray]:
    """Return positions in the head frame by name, from the name of a montage or a file."""
    from mne import channels, transforms

    known, name = channels.get_builtin_montages(), _standard_name(montage)
    if name is None and not Path(montage).is_file():
        raise FileError(f"{montage}: no such file or standard montage{suggestion(montage, known)}")
    try:
        with warnings.catch_warnings(action="ignore"):
            if name:
                read = channels.make_standard_montage(name)
            elif montage.lower().endswith(".fif"):
                read = channels.read_dig_fif(montage, verbose="error")
            else:
                read = channels.read_custom_montage(montage)
            to_head = channels.compute_native_head_t(read, on_missing="ignore", verbose="error")
    except Exception as error:  # MNE's readers fail in many ways on bad input
        raise FileError(f"{montage}: cannot be read as a montage ({one_line(error)})") from error
    places = read.get_positions()["ch_pos"]
    return {label: transforms.apply_trans(to_head, place) for label, place in places.items()}


def with_montage(recording: Recording, montage: str) -> Recording:
    """Return the recording with the montage's positions for its EEG, and with no others."""
    places = montage_positions(montage)
    plain = {electrodes_in(label)[0]: place for label, place in places.items()}
    eeg = [index for index, channel in enumerate(recording.channels) if channel.type == "eeg"]
    names, unknown = [recording.ch_names[index] for index in eeg], np.full(3, np.nan)
    if is_bipolar(names):
        raise FileError(f"{montage}: the channels are bipolar, and have no one position each")
    found = np.array([places.get(n, plain.get(electrodes_in(n)[0], unknown)) for n in names])
    found = in_metres(found.reshape(-1, 3))
    missing = [name for name, place in zip(names, found, strict=True) if np.isnan(place[0])]
    if len(missing) == len(names):
        raise FileError(f"{montage}: names none of the EEG channels ({listed(names)})")
    if missing:
        warn(f"the montage {Path(montage).name} has no position for {listed(missing)}")
    positions = np.full((len(recording.channels), 3), np.nan)
    positions[eeg] = found
    return recording.with_channels(eeg, position=tuple(unknown)).with_positions(positions)
