"""A cleaned recording as the kind of MNE object that it came from, with that one's info."""

from typing import Any

import mne
import numpy as np

from eeggpu.io.fif_text import unescaped
from eeggpu.io.mne_epochs import epochs_array
from eeggpu.io.mne_streaming import StreamedRaw, volts_of
from eeggpu.io.notes import notes_of, without_notes
from eeggpu.recording.events import BAD_SEGMENT, Event
from eeggpu.recording.model import Recording


def to_mne(recording: Recording, to_save: bool = False) -> Any:
    """Return a copy of the wrapped object with the recording's changes, or one for `save` alone."""
    origin = recording.origin
    old = origin.instance
    events = origin.events(recording)
    with mne.use_log_level("error"):
        info = info_of(recording)
        is_alike = (
            not events.moved
            and not origin.remixed(recording)
            and info["nchan"] == old.info["nchan"]
        )
        if is_alike and not (to_save and origin.changed(recording)):
            out = old.copy() if to_save else _with_samples(old.copy().load_data(), recording)
            out.info = info
            out._projector = None  # its cached product of the projectors
        else:
            out = _rebuilt(old, recording, info, to_save)
            if is_alike and recording.n_epochs is None:
                out.set_annotations(None)
                out._annotations = old.annotations.copy()
        added = events.added
        if origin.as_read.n_epochs:
            out.baseline = recording.baseline or old.baseline
            if events.removed and out.annotations:  # epochs may share one, so all are made anew
                out.annotations.delete(out.annotations.description == BAD_SEGMENT)
                added = [*added, *(event for event in events.kept if event.label == BAD_SEGMENT)]
        elif is_alike:
            out.annotations.delete(sorted(events.removed))
        else:
            added = [*events.kept, *added]
        annotate(out, added)
    return out


def _with_samples(instance: Any, recording: Recording) -> Any:
    for channel in recording.origin.changed(recording):
        if recording.n_epochs is None:
            instance[channel, :] = recording.read([channel])
        else:
            instance.get_data(copy=False)[:, [channel], :] = recording.read([channel])
    return instance


def info_of(recording: Recording) -> mne.Info:
    """Return the wrapped object's info, brought up to date."""
    origin = recording.origin
    info = origin.instance.info.copy()
    made = mne.create_info(
        recording.ch_names, recording.sfreq, [c.type for c in recording.channels]
    )
    for entry, channel in zip(made["chs"], recording.channels, strict=True):
        entry["loc"][:3] = channel.position
        if channel.source is not None:
            own = info["chs"][channel.source]
            is_same = unescaped(own["ch_name"]) == entry["ch_name"]
            entry.update(own, ch_name=own["ch_name"] if is_same else entry["ch_name"])
    with info._unlock():
        info.update(chs=made["chs"], sfreq=recording.sfreq)
        info["lowpass"] = min(info["lowpass"] or np.inf, recording.sfreq / 2)
        info._update_redundant()
        if origin.remixed(recording):
            info.update(comps=[], bads=[])
        if origin.remixed(recording) or recording.reference != origin.as_read.reference:
            others = {
                c["ch_name"] for c in info["chs"] if c["kind"] != mne.io.constants.FIFF.FIFFV_EEG_CH
            }
            info["projs"] = [p for p in info["projs"] if set(p["data"]["col_names"]) <= others]
        if recording.anonymous:
            info.update(subject_info={"his_id": recording.subject}, description=None)
    describe(info, recording)
    return info


def _rebuilt(old: Any, recording: Recording, info: mne.Info, to_save: bool) -> Any:
    if recording.n_epochs is None:
        first = round(old.first_samp * info["sfreq"] / old.info["sfreq"])
        if to_save:
            return StreamedRaw(recording, info, first)
        return mne.io.RawArray(volts_of(recording, to_save), info, first)
    volts = volts_of(recording, to_save)
    if recording.origin.cut(recording):
        return epochs_array(recording, volts, info, old.first_time)
    kept = {name: getattr(old, name) for name in ("event_id", "metadata", "selection", "drop_log")}
    out = mne.EpochsArray(
        volts, info, old.events, proj=False, raw_sfreq=old._raw_sfreq, on_missing="ignore", **kept
    )
    notes = old.annotations and old.annotations.copy()
    if notes and recording.origin.remixed(recording):
        notes.delete([bool(names) for names in notes.ch_names])
    return out.shift_time(old.tmin, relative=False).set_annotations(notes or None)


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
