"""Saving FIF files through MNE without holding their samples."""

import struct
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eeggpu.io import conversion
from eeggpu.io.fif_tags import EPOCH_DATA
from eeggpu.io.fif_text import channel_name, escaped
from eeggpu.recording.channels import scales_to
from eeggpu.recording.model import Recording

LAST_SAMPLE = 209  # a tag
MOST_IN_A_PART = 2**31 - 2**26  # bytes of samples; MNE splits larger epochs among files


class StreamedRaw(mne.io.BaseRaw):
    """A recording in volts, which MNE reads piece by piece as it saves."""

    def __init__(self, recording: Recording, info: mne.Info, first: int = 0) -> None:
        extras = {
            "read": recording.read,
            "scales": scales_to(recording.channels, 1.0),
            "first": first,
        }
        last = first + recording.channels[0].n_times - 1
        super().__init__(info, first_samps=[first], last_samps=[last], raw_extras=[extras])

    def _read_segment_file(
        self, data: np.ndarray, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        own = self._raw_extras[fi]
        times = slice(start - own["first"], stop - own["first"])
        data[...] = (own["read"](range(len(own["scales"])), times) * own["scales"])[idx]


def volts_of(recording: Recording, to_save: bool) -> np.ndarray:
    """Return all samples in volts. For epochs that `save` will stream, the first of each serves."""
    everything = range(len(recording.channels))
    streams = to_save and 8 * np.prod(recording.shape_of(everything)) < MOST_IN_A_PART * (
        1 + (recording.precision == np.float32)
    )
    volts = recording.read(everything, slice(1 if streams else None), np.float64)
    volts *= scales_to(recording.channels, 1.0)
    return volts


def save(instance: Any, recording: Recording, path: Path, kind: str) -> None:
    """Save an object that is ours to change, with the samples of the recording."""
    notes = instance.annotations
    texts = set() if notes is None else set(map(str, notes.description))
    if changed := {text: escaped(text) for text in texts if text != escaped(text)}:
        notes.rename(changed, verbose="error")
    if changed := {name: channel_name(name) for name in instance.ch_names if not name.isascii()}:
        instance.rename_channels(changed, verbose="error")
    if recording.n_epochs:
        instance.event_id = {escaped(k, separators=";"): v for k, v in instance.event_id.items()}
    instance.save(path, fmt=kind, verbose="error")
    if len(instance.times) < recording.channels[0].n_times:
        _fill_epochs(recording, instance.info, path, ">f4" if kind == "single" else ">f8")


def _fill_epochs(recording: Recording, info: mne.Info, path: Path, dtype: str) -> None:
    """Write a file of epochs of one sample again, tag by tag, with all their samples."""
    stored = path.read_bytes()
    everything = range(len(recording.channels))
    shape = recording.shape_of(everything)
    scales = scales_to(recording.channels, 1.0) / [
        [c["cal"] * c.get("scale", 1.0)] for c in info["chs"]
    ]
    with path.open("wb") as file:
        position = 0
        while position < len(stored):
            tag, code, length, following = struct.unpack_from(">iIii", stored, position)
            content = stored[position + 16 : position + 16 + length]
            position += 16 + length
            if tag == LAST_SAMPLE:
                content = struct.pack(">i", int.from_bytes(content, signed=True) + shape[2] - 1)
            if tag != EPOCH_DATA:
                file.write(struct.pack(">iIii", tag, code, length, following) + content)
                continue
            sizes = struct.pack(">4i", *shape[::-1], len(shape))
            length = int(np.prod(shape)) * np.dtype(dtype).itemsize + len(sizes)
            file.write(struct.pack(">iIii", tag, code, length, following))
            for epochs, _ in conversion.chunks(recording, len(everything)):
                file.write(
                    (recording.read(everything, epochs=epochs) * scales).astype(dtype, "C").data
                )
            file.write(sizes)
