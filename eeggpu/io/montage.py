"""Electrode positions from a standard montage or a file."""

import re
import tempfile
import warnings
from pathlib import Path

import numpy as np

from eeggpu._errors import FileError, listed, one_line, suggestion, warn
from eeggpu.io.montage_files import SUFFIXES, Places, read_places
from eeggpu.io.tables import MAX_BYTES
from eeggpu.io.text import read_text
from eeggpu.recording.channels import NOWHERE
from eeggpu.recording.electrodes import in_metres, is_bipolar, place_among
from eeggpu.recording.model import Recording

SMALL_BIOSEMI_CAPS = ("biosemi16", "biosemi32", "biosemi64")  # larger ones go by their sockets
RENAMED = {"standard": "colin27", "colin27": "standard"}  # between versions of MNE


def _standard_name(montage: str) -> str | None:
    from mne.channels import get_builtin_montages

    head, _, tail = montage.partition("_")
    spellings = montage, f"{RENAMED.get(head)}_{tail}"
    return next((name for name in spellings if name in get_builtin_montages()), None)


def montage_positions(montage: str) -> Places:
    """Return positions in the head frame by name, from the name of a montage or a file."""
    path = Path(montage)
    name = None if path.suffix.lower() in SUFFIXES else _standard_name(montage)
    if name is None and not path.is_file():
        from mne.channels import get_builtin_montages

        hint = suggestion(montage, get_builtin_montages())
        raise FileError(f"{montage}: no such file or standard montage{hint}")
    try:
        places = read_places(path) if path.suffix.lower() in SUFFIXES else _through_mne(path, name)
    except Exception as error:  # MNE's readers fail in many ways on bad input
        raise FileError(f"{montage}: cannot be read as a montage ({one_line(error)})") from error
    metres = in_metres(np.array(list(places.values())).reshape(-1, 3))
    return dict(zip(places, metres, strict=True))


def is_montage_file(montage: str) -> bool:
    """Tell whether a montage is read from a file."""
    return bool(Path(montage).suffix)


def _through_mne(path: Path, name: str | None) -> Places:
    from mne import channels, transforms

    with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
        if name:
            read = channels.make_standard_montage(name)
        elif path.suffix.lower() == ".fif":
            read = channels.read_dig_fif(path, verbose="error")
        else:  # its readers want plain text, with no blank line
            plain = Path(folder, f"montage{path.suffix.lower()}")
            lines = map(str.rstrip, read_text(path, MAX_BYTES).split("\n"))
            plain.write_text("".join(f"{line}\n" for line in lines if line), "utf-8")
            read = channels.read_custom_montage(plain)
        to_head = channels.compute_native_head_t(read, on_missing="ignore", verbose="error")
    places = read.get_positions()["ch_pos"]
    return {label: transforms.apply_trans(to_head, place) for label, place in places.items()}


def _by_socket(montage: str, places: Places, names: list[str]) -> Places:
    """Add BioSemi's sockets, ``A1`` to ``B32``, which follow the order of its caps' electrodes."""
    sockets = [f"{'AB'[k // 32]}{k % 32 + 1}" for k in range(min(len(places), 64))]
    plain = {re.sub(r"^\d-", "", name.strip()).upper(): name for name in names}
    is_cap = montage in SMALL_BIOSEMI_CAPS and 2 * len(plain.keys() & set(sockets)) > len(sockets)
    if not is_cap:
        return places
    if beyond := [own for own in plain if re.fullmatch(r"[A-H]\d+", own) and own not in sockets]:
        raise FileError(
            f"{montage}: has {len(sockets)} sockets, and the recording also {listed(beyond)}"
        )
    return {plain.get(own, own): place for own, place in zip(sockets, places.values(), strict=True)}


def with_montage(recording: Recording, montage: str, places: Places) -> Recording:
    """Return the recording with the montage's positions for its EEG, and with no others."""
    eeg = [index for index, channel in enumerate(recording.channels) if channel.type == "eeg"]
    names = [recording.channels[index].name for index in eeg]
    if is_bipolar(names):
        raise FileError(f"{montage}: the channels are bipolar, and have no one position each")
    places = _by_socket(montage, places, names)
    found = np.array([place_among(places, name, names) for name in names]).reshape(-1, 3)
    missing = [name for name, place in zip(names, found, strict=True) if np.isnan(place[0])]
    if len(missing) == len(names):
        raise FileError(f"{montage}: names none of the EEG channels ({listed(names)})")
    if missing:
        warn(f"the montage {Path(montage).name} has no position for {listed(missing)}")
    positions = np.full((len(recording.channels), 3), np.nan)
    positions[eeg] = found
    placed = recording.with_channels(eeg, position=NOWHERE).with_positions(positions)
    return placed.replace(montage=places)
