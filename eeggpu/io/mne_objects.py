"""MNE's `Raw` and `Epochs` as recordings, and back."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eeggpu._errors import listed, warn
from eeggpu.io.mne_epochs import epochs_array
from eeggpu.io.mne_ica import from_mne_ica
from eeggpu.io.notes import notes_of, with_notes, without_notes
from eeggpu.io.origin import Origin
from eeggpu.recording.channel_types import channel_types, with_declared_eeg
from eeggpu.recording.channels import CLEANED_TYPES, Channel, scales_to
from eeggpu.recording.electrodes import in_metres
from eeggpu.recording.events import BAD_SEGMENT, Event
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
        save(to_mne(recording), path, kind if kind != "unknown" else "double")


def save(instance: Any, path: Path, kind: str) -> None:
    """Save an object that is ours to change. FIF holds text only in Latin-1."""
    notes = instance.annotations
    texts = set() if notes is None else set(map(str, notes.description))
    escaped = {text: text.encode("latin-1", "backslashreplace").decode("latin-1") for text in texts}
    if escaped := {old: new for old, new in escaped.items() if old != new}:
        notes.rename(escaped, verbose="error")
        warn(f"FIF holds only Latin-1; other signs in {listed(sorted(escaped), 3)} are escaped")
    instance.save(path, fmt=kind, verbose="error")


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
    notes = list(
        zip(onsets, [e.duration for e in events], [e.label for e in events], names, strict=True)
    )
    if isinstance(instance, mne.BaseEpochs):  # epochs that overlap hold some events twice
        notes = list({(round(note[0], 6), *note[1:3], *note[3]): note for note in notes}.values())
    instance.annotations.append(*map(list, zip(*notes, strict=True)))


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
    channels = _channels(instance, typed)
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
    recording = Recording.from_store(
        samples,
        channels,
        events,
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


def to_mne(recording: Recording) -> Any:
    """Return a copy of the object that `from_mne` wrapped, with the recording's changes."""
    origin = recording.origin
    assert isinstance(origin, MneOrigin)
    events = origin.events(recording)
    is_longer = len(recording.channels) > len(origin.as_read.channels)
    with mne.use_log_level("error"):
        if events.moved or is_longer or origin.remixed(recording):
            out = _rebuilt(origin, recording)
        else:
            out = origin.instance.copy().load_data()
            for channel in origin.changed(recording):
                if recording.n_epochs is None:
                    out[channel, :] = recording.read([channel])
                else:
                    out.get_data(copy=False)[:, [channel], :] = recording.read([channel])
        added = events.added
        if origin.as_read.n_epochs:
            if events.removed and out.annotations:  # epochs may share one, so all are made anew
                out.annotations.delete(out.annotations.description == BAD_SEGMENT)
                added = [*added, *(event for event in events.kept if event.label == BAD_SEGMENT)]
        elif len(out.annotations or ()):
            out.annotations.delete(sorted(events.removed))
        else:
            added = [*events.kept, *added]
        annotate(out, added)
        if recording.reference != origin.as_read.reference or origin.remixed(recording):
            _drop_eeg_projectors(out)
    describe(out.info, recording)
    return out


def _rebuilt(origin: MneOrigin, recording: Recording) -> Any:
    """Return the object with another rate, other channels or as epochs. It keeps its info."""
    old = origin.instance
    info = old.info.copy()
    with info._unlock():
        made = mne.create_info(
            recording.ch_names, recording.sfreq, [c.type for c in recording.channels]
        )
        for entry, channel in zip(made["chs"], recording.channels, strict=True):
            entry["loc"][:3] = channel.position
            if channel.source is not None:
                entry.update(info["chs"][channel.source], ch_name=entry["ch_name"])
        info.update(chs=made["chs"], sfreq=recording.sfreq, bads=[])
        info["lowpass"] = min(info["lowpass"] or np.inf, recording.sfreq / 2)
        if origin.remixed(recording):
            info["comps"] = []
        info._update_redundant()
    volts = recording.read(range(len(recording.channels)), dtype=np.float64)
    volts *= scales_to(recording.channels, 1.0)
    if origin.cut(recording):
        return epochs_array(recording, volts, info, old.first_time)
    if recording.n_epochs is None:
        return mne.io.RawArray(
            volts, info, round(old.first_samp * info["sfreq"] / old.info["sfreq"])
        )
    kept = {name: getattr(old, name) for name in ("event_id", "metadata", "selection", "drop_log")}
    out = mne.EpochsArray(
        volts, info, old.events, proj=False, raw_sfreq=old._raw_sfreq, on_missing="ignore", **kept
    )
    notes = old.annotations and old.annotations.copy()
    if notes and origin.remixed(recording):
        notes.delete([bool(names) for names in notes.ch_names])
    return out.shift_time(old.tmin, relative=False).set_annotations(notes or None)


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


def describe(info: mne.Info, recording: Recording) -> None:
    """State a recording's band, bad channels and reference in MNE's terms."""
    lows, highs = zip(*(channel.band for channel in recording.channels), strict=True)
    bad = [name for name, c in zip(info["ch_names"], recording.channels, strict=True) if c.bad]
    info["bads"] = [name for name in dict.fromkeys([*info["bads"], *bad]) if name in bad]
    old = without_notes(info["description"] or "")
    if notes_of(recording.with_channels(range(len(lows)), bad=False)) or old != (
        info["description"] or ""
    ):
        info["description"] = f"{old}\n{notes_of(recording)}".strip("\n")
    with info._unlock():  # MNE has no public way to record what it did not do itself
        info["highpass"] = max(info["highpass"] or 0.0, float(max(lows)))
        info["lowpass"] = min(info["lowpass"] or np.inf, float(min(highs)))
        if recording.reference:
            info["custom_ref_applied"] = mne.io.constants.FIFF.FIFFV_MNE_CUSTOM_REF_ON


def _drop_eeg_projectors(instance: Any) -> None:
    """Remove the projectors that were made for the old reference."""
    eeg = {
        name
        for name, kind in zip(instance.ch_names, instance.get_channel_types(), strict=True)
        if kind == "eeg"
    }
    others = set(instance.ch_names) - eeg
    stale = [p for p in instance.info["projs"] if not set(p["data"]["col_names"]) <= others]
    if lost := [p["desc"] for p in stale if not p["desc"].startswith("Average EEG")]:
        warn(f"the projectors {listed(lost)} were made for the old reference, and were dropped")
    with instance.info._unlock():
        instance.info["projs"] = [
            p for p in instance.info["projs"] if all(p is not s for s in stale)
        ]
    instance._projector = None  # its cached product of the projectors
