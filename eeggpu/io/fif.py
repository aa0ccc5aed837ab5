"""FIF, and every other format that MNE reads."""

import struct
from pathlib import Path

import mne
import numpy as np

from eeggpu.io import conversion
from eeggpu.io.files import suffix_of
from eeggpu.io.mne_objects import annotate, from_mne
from eeggpu.recording.events import BAD_SEGMENT
from eeggpu.recording.model import Recording

FILE_ID, BLOCK_START, BLOCK_END, EPOCHS_BLOCK, EPOCH_DATA, FLOAT = 100, 104, 105, 373, 302, 4


def _inspect(path: Path) -> tuple[bool, bool]:
    """Walk the tags, and tell whether there are epochs and whether they are float32.

    MNE reads a truncated file as a shorter recording, with only a warning.
    """
    size, depth, epochs, single = path.stat().st_size, 0, False, False
    with path.open("rb") as file:
        if file.read(4) != struct.pack(">i", FILE_ID):
            raise ValueError("is not a FIF file")
        position = 0
        while position + 16 <= size:
            file.seek(position)
            kind, code, length, following = struct.unpack(">iIii", file.read(16))
            end = position + 16 + max(length, 0)
            if end > size:
                break
            depth += (kind == BLOCK_START) - (kind == BLOCK_END)
            epochs |= kind == BLOCK_START and file.read(4) == struct.pack(">i", EPOCHS_BLOCK)
            single |= kind == EPOCH_DATA and code & 0xFFFF == FLOAT
            if following < 0:
                break
            position = max(following, end)
    if depth:
        raise ValueError("is truncated")
    return epochs, single


def read(path: Path) -> Recording:
    """Open raw data or epochs through MNE."""
    epochs, single = path.name.endswith("epo.fif.gz"), False
    if path.suffix.lower() == ".fif":
        epochs, single = _inspect(path)
    if epochs:
        instance = mne.read_epochs(path, proj=False, verbose="error")
    elif suffix_of(path) == ".fif":
        instance = mne.io.read_raw_fif(path, allow_maxshield="yes", verbose="error")
    else:
        try:
            instance = mne.io.read_raw(path, verbose="error")
        except ValueError as error:
            if "Unsupported file type" not in str(error):
                raise
            raise ValueError("is not in a format that eeggpu or MNE reads") from error
    parts = sorted(part for part in path.rglob("*") if part.is_file()) if path.is_dir() else [path]
    parts += [
        Path(name) for name in getattr(instance, "filenames", ()) if name and Path(name).is_file()
    ]
    single = single or getattr(instance, "orig_format", "") in ("single", "short")
    files = tuple({part.resolve(): part for part in reversed(parts)}.values())[::-1]
    recording = from_mne(instance, files, precision=np.float32 if single else np.float64)
    if suffix_of(path) != ".fif":  # its integers and calibration need not suit FIF
        instance.orig_format = "double"
    return recording


def create(recording: Recording, path: Path) -> list[str]:
    """Write a new FIF file, and return what it does not hold."""
    sfreq = conversion.single_rate(recording, "FIF")
    events = conversion.events_with_joins(recording, "EDGE boundary")
    with mne.use_log_level("error"):
        info = mne.create_info(recording.ch_names, sfreq, [c.type for c in recording.channels])
        data = recording.get_data() * conversion.scales_to(recording, 1.0)
        if recording.n_epochs is None:
            instance = mne.io.RawArray(data, info)
        else:
            instance = _epochs(recording, data, info)
        annotate(instance, events)
        instance.save(path, fmt="single" if recording.precision == np.float32 else "double")
    lost = ["channel names that occur twice, which are numbered"] * (
        instance.ch_names != recording.ch_names
    )
    other = any(channel.type == "misc" and channel.unit for channel in recording.channels)
    return lost + ["the units of channels that are not voltages"] * other


def _epochs(recording: Recording, data: np.ndarray, info: mne.Info) -> mne.EpochsArray:
    """Lay the epochs end to end, each named after its event nearest to time 0."""
    names = ["epoch"] * len(data)
    for event in sorted(recording.events, key=lambda event: -abs(event.onset + recording.tmin)):
        if event.epoch is not None and event.label != BAD_SEGMENT:
            names[event.epoch] = event.label
    codes = {name: code for code, name in enumerate(dict.fromkeys(names), 1)}
    samples = np.arange(len(data)) * data.shape[2] + max(round(-recording.tmin * info["sfreq"]), 0)
    events = np.c_[samples, 0 * samples, [codes[name] for name in names]]
    return mne.EpochsArray(data, info, events, recording.tmin, codes, proj=False)
