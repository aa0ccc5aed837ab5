"""MNE's `Raw` and `Epochs` as recordings."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eeggpu.io.fif_text import unescaped
from eeggpu.io.mne_ica import from_mne_ica
from eeggpu.io.mne_results import to_mne
from eeggpu.io.mne_streaming import save
from eeggpu.io.notes import with_notes
from eeggpu.io.origin import Origin
from eeggpu.recording.channel_types import channel_types, with_declared_eeg
from eeggpu.recording.channels import CLEANED_TYPES, Channel
from eeggpu.recording.electrodes import in_metres
from eeggpu.recording.events import Event
from eeggpu.recording.model import Recording, check_size
from eeggpu.recording.samples import ArraySamples, Samples, time_chunks

UNITS = {"mag": "T", "grad": "T/m", "csd": "V/m²", "ref_meg": "T", "resp": "V"}


class _RawSamples(Samples):
    def __init__(self, raw: mne.io.BaseRaw, precision: Any) -> None:
        self._raw = raw
        self.precision = precision
        self.multiplexed = not raw.preload

    def fill(self, out: np.ndarray, channels: list[int], times: slice, epochs: slice) -> None:
        start = times.indices(self._raw.n_times)[0]
        for run in time_chunks(out.shape[1], len(channels) // 4):
            values = self._raw.get_data(
                channels, start + run.start, start + run.stop, verbose="error"
            )
            if np.iscomplexobj(values):
                raise ValueError("the samples are complex; clean before the Hilbert transform")
            out[:, run] = values


@dataclass
class MneOrigin(Origin):
    """An MNE object, and the files that it was read from."""

    instance: Any
    files: tuple[Path, ...] = ()
    suffix: str = ".fif"
    is_pliable = True

    def extras(self) -> str:
        return "the rest of the measurement info, such as projectors and metadata"

    def write(self, recording: Recording, path: Path) -> None:
        # Integers of 16 bits would wrap, so only an unchanged file keeps them.
        kind = getattr(self.instance, "orig_format", "double")
        if self.changed(recording):
            kind = "single" if recording.precision == np.float32 else "double"
        elif recording.n_epochs is not None:
            kind = "single" if self.as_read.precision == np.float32 else "double"
        save(
            to_mne(recording, to_save=True),
            recording,
            path,
            kind if kind != "unknown" else "double",
        )


def from_mne(
    instance: Any,
    files: tuple[Path, ...] = (),
    ica: Any = None,
    precision: Any = np.float64,
    typed: bool = True,
) -> Recording:
    """Wrap a `Raw` or `Epochs`, with a fitted `mne.preprocessing.ICA` if there is one.

    Unless it is `typed`, its format has no types, and MNE has called every channel EEG.
    """
    epoched = isinstance(instance, mne.BaseEpochs)
    if not epoched and not isinstance(instance, mne.io.BaseRaw):
        raise TypeError(
            f"of MNE's objects only Raw and Epochs can be cleaned, not {type(instance).__name__}"
        )
    check_size(len(instance.ch_names), len(instance.times))
    as_written = unescaped if files else str
    channels = [replace(c, name=as_written(c.name)) for c in _channels(instance, typed)]
    samples: Samples
    if epoched:
        with mne.use_log_level("error"):
            instance = instance if instance.preload else instance.copy().load_data()
            if not len(instance):
                raise ValueError("there are no epochs")
            samples = ArraySamples(instance.get_data(copy=False), precision=precision)
        labels = {code: name for name, code in instance.event_id.items()}
        events = [
            Event(labels.get(code, str(code)), -float(instance.tmin), epoch=epoch)
            for epoch, code in enumerate(instance.events[:, 2])
        ]
        events += _marks_in(instance)
    else:
        samples = _RawSamples(instance, precision)
        events = [
            Event(
                str(note["description"]),
                float(note["onset"] - instance.first_time),
                float(np.nan_to_num(note["duration"])),
                tuple(instance.ch_names.index(name) for name in note.get("ch_names", ())),
            )
            for note in instance.annotations
        ]
    eeg = {
        channel["ch_name"]
        for channel in instance.info["chs"]
        if channel["kind"] == mne.io.constants.FIFF.FIFFV_EEG_CH
    }
    pending = (
        p for p in instance.info["projs"] if not p["active"] and eeg & set(p["data"]["col_names"])
    )
    recording = Recording.from_store(
        samples,
        channels,
        [replace(event, label=as_written(event.label)) for event in events],
        projectors=tuple(p["desc"] for p in pending if not p["desc"].startswith("Average EEG")),
        n_epochs=len(instance) if epoched else None,
        tmin=instance.tmin if epoched else 0.0,
        ica=None if ica is None else from_mne_ica(ica, instance.ch_names),
        subject=(instance.info["subject_info"] or {}).get("his_id"),
        started=instance.info["meas_date"],
    )
    recording = with_notes(recording, instance.info["description"] or "")
    # Of bad channels, MNE's own list is the one that its users keep up to date.
    good = [index for index, channel in enumerate(channels) if not channel.bad]
    return MneOrigin(instance, files).attached_to(recording.with_channels(good, bad=False))


def _channels(instance: Any, typed: bool) -> list[Channel]:
    names = instance.ch_names
    own = instance.get_channel_types()
    info = instance.info
    judged = channel_types(names)
    kinds = [
        new if old == "eeg" and (not typed or new != "bio") else old
        for old, new in zip(own, judged, strict=True)
    ]
    kinds = with_declared_eeg(kinds, names, own)
    electric = np.isin(own, ("eeg", "seeg", "ecog", "dbs"))[:, None]
    places = in_metres(np.where(electric, [ch["loc"][:3] for ch in info["chs"]], np.nan))
    return [
        Channel(
            name,
            kind,
            UNITS.get(old, "V" if old in CLEANED_TYPES else ""),
            float(info["sfreq"]),
            len(instance.times),
            tuple(place),
            name in info["bads"],
        )
        for name, kind, old, place in zip(names, kinds, own, places.tolist(), strict=True)
    ]


def _marks_in(epochs: Any) -> list[Event]:
    """Return the part of each ``BAD`` annotation that lies in each epoch."""
    notes = epochs.annotations
    seconds = len(epochs.times) / epochs.info["sfreq"]
    firsts = epochs.events[:, 0] / epochs._raw_sfreq + epochs.tmin
    marks = []
    for note in (
        notes[np.char.startswith(np.char.lower(notes.description.tolist()), "bad")] if notes else ()
    ):
        starts, stops = (
            np.clip(note["onset"] + lag - firsts, 0, seconds) for lag in (0, note["duration"])
        )
        rows = tuple(epochs.ch_names.index(name) for name in note.get("ch_names", ()))
        for k in np.flatnonzero(stops - starts > 0.5 / epochs.info["sfreq"]).tolist():
            marks.append(
                Event(
                    str(note["description"]), float(starts[k]), float(stops[k] - starts[k]), rows, k
                )
            )
    return marks
