"""MNE's `Raw` and `Epochs` as recordings, and back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eeggpu.io.origin import Origin
from eeggpu.recording.channels import CLEANED_TYPES, Channel
from eeggpu.recording.events import Event
from eeggpu.recording.ica import Ica
from eeggpu.recording.model import Recording, check_size
from eeggpu.recording.samples import ArraySamples, Samples, time_chunks

UNITS = {"mag": "T", "grad": "T/m", "csd": "V/m²", "ref_meg": "T", "resp": "V"}


class _RawSamples(Samples):
    def __init__(self, raw: mne.io.BaseRaw, precision: Any) -> None:
        self._raw, self.precision = raw, precision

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

    def extras(self) -> str:
        return "the measurement info: positions, projectors, bad channels, dates and metadata"

    def write(self, recording: Recording, path: Path) -> None:
        # Integers of 16 bits would wrap, so only an unchanged file keeps them.
        kind = getattr(self.instance, "orig_format", "double")
        if self.changed(recording):
            kind = "single" if recording.precision == np.float32 else "double"
        elif recording.n_epochs is not None:
            kind = "single" if self.as_read.precision == np.float32 else "double"
        to_mne(recording).save(path, fmt=kind if kind != "unknown" else "double", verbose="error")


def annotate(instance: Any, events: list[Event]) -> None:
    """Add events to an object's annotations."""
    if not events:
        return
    if isinstance(instance, mne.BaseEpochs):
        firsts = instance.events[:, 0] / instance._raw_sfreq + instance.tmin
        onsets = [firsts[event.epoch or 0] + event.onset for event in events]
        if instance.annotations is None:
            instance.set_annotations(mne.Annotations([], [], [], instance.info["meas_date"]))
    else:
        onsets = [instance.first_time + event.onset for event in events]
    names = [[instance.ch_names[channel] for channel in event.channels] for event in events]
    instance.annotations.append(
        onsets, [e.duration for e in events], [e.label for e in events], names
    )


def from_mne(
    instance: Any, files: tuple[Path, ...] = (), ica: Any = None, precision: Any = np.float64
) -> Recording:
    """Wrap a `Raw` or `Epochs`, with a fitted `mne.preprocessing.ICA` if there is one."""
    epoched, sfreq = isinstance(instance, mne.BaseEpochs), float(instance.info["sfreq"])
    if not epoched and not isinstance(instance, mne.io.BaseRaw):
        raise TypeError(
            f"of MNE's objects only Raw and Epochs can be cleaned, not {type(instance).__name__}"
        )
    check_size(len(instance.ch_names), len(instance.times))
    channels = [
        Channel(
            name,
            kind,
            UNITS.get(kind, "V" if kind in CLEANED_TYPES else ""),
            sfreq,
            len(instance.times),
        )
        for name, kind in zip(instance.ch_names, instance.get_channel_types(), strict=True)
    ]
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
    recording = Recording.from_store(
        samples,
        channels,
        events,
        n_epochs=len(instance) if epoched else None,
        tmin=instance.tmin if epoched else 0.0,
        ica=None if ica is None else _ica_of(ica, instance.ch_names),
    )
    return MneOrigin(instance, files).attached_to(recording)


def to_mne(recording: Recording) -> Any:
    """Return a copy of the object that `from_mne` wrapped, with the recording's changes."""
    origin = recording.origin
    assert isinstance(origin, MneOrigin)
    with mne.use_log_level("error"):
        out = origin.instance.copy().load_data()
        for channel in origin.changed(recording):
            if recording.n_epochs is None:
                out[channel, :] = recording.read([channel])
            else:
                out.get_data(copy=False)[:, [channel], :] = recording.read([channel])
        annotate(out, origin.added(recording))
    lows, highs = zip(*(channel.band for channel in recording.channels), strict=True)
    low, high = float(max(lows)), float(min(highs))
    with out.info._unlock():  # MNE has no public way to record a filter that it did not apply
        out.info["highpass"] = max(out.info["highpass"] or 0.0, low)
        out.info["lowpass"] = min(out.info["lowpass"] or np.inf, high)
    return out


def _ica_of(ica: Any, names: list[str]) -> Ica:
    missing = [name for name in ica.ch_names if name not in names]
    if missing:
        raise ValueError(f"the ICA was fitted on channel {missing[0]!r}, which the data lacks")
    axes, whitener = ica.pca_components_[: ica.n_components_], ica.pre_whitener_
    whitener = np.diag(1 / whitener[:, 0]) if ica.noise_cov is None else whitener
    return Ica(
        ica.unmixing_matrix_ @ axes @ whitener,
        np.linalg.pinv(whitener) @ axes.T @ ica.mixing_matrix_,
        tuple(names.index(name) for name in ica.ch_names),
    )
