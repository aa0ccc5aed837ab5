"""The meaning of EEGLAB's fields. Latencies and channel numbers there count from 1."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eeggpu.io import conversion
from eeggpu.io.eeglab import events as eeglab_events
from eeggpu.io.eeglab import matlab
from eeggpu.io.eeglab.events import Fields, read_events
from eeggpu.io.eeglab.ica import completed, ica_of, set_ica
from eeggpu.io.notes import notes_of, with_notes
from eeggpu.io.origin import Origin
from eeggpu.recording.channel_types import channel_types
from eeggpu.recording.channels import Channel, scales_to
from eeggpu.recording.electrodes import in_metres
from eeggpu.recording.model import Recording
from eeggpu.recording.samples import ArraySamples

FREE_TEXTS = ("setname", "filename", "filepath", "comments", "history")  # which may name a person
STALE_SPECTRA = ("icspectra", "icfreqs", "specdata", "specicaact")


def as_matrix(values: np.ndarray) -> np.ndarray:
    """Put epochs last, as EEGLAB does."""
    return values if values.ndim == 2 else values.transpose(1, 2, 0)


def as_recording(fields: Fields, values: np.ndarray, epoched: bool) -> Recording:
    """Return the recording that a set's fields describe, over (n_epochs, n_channels, n_times)."""
    sfreq = matlab.scalar(fields["srate"])
    n_epochs, count, n_times = values.shape
    if not 0 < sfreq < np.inf:
        raise ValueError(f"its sampling rate is {sfreq:g}")
    locations = (matlab.records(fields.get("chanlocs")) + [{}] * count)[:count]
    names = [matlab.text(item.get("labels", "")) or f"E{n}" for n, item in enumerate(locations, 1)]
    kinds = channel_types(names, None, [matlab.text(item.get("type", "")) for item in locations])
    channels = [
        Channel(name, kind, "" if kind in ("stim", "misc") else "µV", sfreq, n_times)
        for name, kind in zip(names, kinds, strict=True)
    ]
    with np.errstate(invalid="ignore"):
        positions = _positions(locations, fields)
    recording = Recording.from_store(
        ArraySamples(values if epoched else values[0]),
        channels,
        read_events(fields, sfreq, n_times, n_epochs if epoched else None),
        n_epochs=n_epochs if epoched else None,
        tmin=matlab.scalar(fields.get("xmin"), 0) if epoched else 0.0,
        ica=ica_of(fields, count),
        subject=matlab.text(fields.get("subject", "")) or None,
    )
    notes = matlab.first_record(fields.get("etc")).get("eeggpu", "")
    return with_notes(recording.with_positions(positions), matlab.text(notes))


def activations(recording: Recording) -> np.ndarray:
    """Return the components' time courses, with epochs last."""
    assert recording.ica is not None
    return as_matrix(recording.ica.unmixing @ recording.read(recording.ica.channels))


def update(fields: Fields, recording: Recording, origin: Origin) -> None:
    """Bring all fields but the samples up to date with what was done to a recording."""
    before = origin.as_read
    refitted = recording.ica and recording.ica.unmixing is not (before.ica and before.ica.unmixing)
    if refitted:
        recording = completed(recording)
    if recording.anonymous:
        fields.update(
            dict.fromkeys(FREE_TEXTS, matlab.value_of("")),
            subject=matlab.value_of(recording.subject or ""),
        )
    if recording.ica is not before.ica:
        set_ica(fields, recording.ica, np.ones((len(recording.channels), 1)), before.ica)
    if origin.changed(recording) or refitted:
        old = matlab.array(fields.get("icaact"))
        if old.size:
            fields["icaact"] = (
                activations(recording).astype(old.dtype) if recording.ica else matlab.EMPTY
            )
        fields.update({k: matlab.EMPTY for k in STALE_SPECTRA if matlab.array(fields.get(k)).size})
    events = origin.events(recording)
    added = events.added
    if origin.cut(recording):
        eeglab_events.with_originals(fields)
        fields["trials"] = matlab.value_of(recording.n_epochs)
        added = added + eeglab_events.bare_epochs(recording, recording.events)
    if events.moved:
        set_times(fields, recording)
    if events.moved or events.removed:
        eeglab_events.keep_events(fields, recording, events, recording.sfreq / before.sfreq)
    note_channels(fields, recording, before)
    gone = [before.events[row] for row in events.removed]
    eeglab_events.unmark_epochs(fields, gone, origin.remixed(recording))
    eeglab_events.add_events(fields, recording, added)
    if origin.cut(recording):
        eeglab_events.name_conditions(fields, recording)
    add_history(fields, recording.history)


def add_history(fields: Fields, lines: Sequence[str]) -> None:
    """Append lines to the history, which is a text or has a cell for each command."""
    if lines:
        history = [*matlab.lines(fields.get("history", "")), *lines]
        cells = matlab.array(fields.get("history")).dtype == object
        fields["history"] = matlab.cell(history) if cells else matlab.value_of("\n".join(history))


def note_channels(fields: Fields, recording: Recording, before: Recording | None) -> None:
    """State the notes in ``etc``, the reference, and any new list of channels."""
    locations = matlab.records(fields.get("chanlocs"))
    listed = [[(c.name, c.source) for c in r.channels] for r in (before or recording, recording)]
    changed = recording.reference != (before.reference if before else ())
    if listed[0] != listed[1]:
        old = dict(enumerate(locations))
        locations = [
            {**old.get(-1 if c.source is None else c.source, _location(c)), "labels": c.name}
            for c in recording.channels
        ]
        fields["nbchan"] = matlab.value_of(len(recording.channels))
    if changed:
        reference = " ".join(recording.reference)
        fields["ref"] = matlab.value_of("average" if reference == "average" else "common")
        for location, channel in zip(locations, recording.channels, strict=False):
            location["ref"] = reference if channel.type == "eeg" else location.get("ref", "")
    if locations and (changed or listed[0] != listed[1]):
        fields["chanlocs"] = matlab.struct(locations)
    if notes_of(recording) != (notes_of(before) if before else ""):
        etc = matlab.first_record(fields.get("etc"))
        fields["etc"] = matlab.struct([{**etc, "eeggpu": notes_of(recording)}])


def set_times(fields: Fields, recording: Recording) -> None:
    """State the rate and the times of the samples."""
    channel = recording.channels[0]
    times = recording.tmin + np.arange(channel.n_times) / channel.sfreq
    if recording.n_epochs is None:
        times += matlab.scalar(fields.get("xmin"), 0)
    values = {"srate": channel.sfreq, "pnts": channel.n_times, "xmin": times[0], "xmax": times[-1]}
    fields.update(
        {name: matlab.value_of(value) for name, value in values.items()}, times=1000 * times[None]
    )


def _location(channel: Channel) -> Fields:
    """Return a channel's entry. EEGLAB's X is the nose and its Y the left, here in millimetres."""
    right, x, z = 1000 * np.array(channel.position)
    turn, rise = np.degrees([np.arctan2(-right, x), np.arctan2(z, np.hypot(x, right))])
    place = {"theta": -turn, "radius": 0.5 - rise / 180, "X": x, "Y": -right, "Z": z}
    place |= {"sph_theta": turn, "sph_phi": rise, "sph_radius": np.linalg.norm([x, right, z])}
    known = place if np.isfinite(z) else dict.fromkeys(place, matlab.EMPTY)
    return {"labels": channel.name, "type": channel.type.upper(), **known}


def _positions(locations: list[Fields], fields: Fields) -> np.ndarray:
    """Return positions in the head frame, from the polar form if there is no other."""
    x, y, z, theta, radius = np.array(
        [
            [matlab.scalar(item.get(key)) for key in ("X", "Y", "Z", "theta", "radius")]
            for item in locations
        ]
    ).T
    if not np.isfinite(x).any():
        tilt, turn = np.pi * radius, np.radians(-theta)
        x = np.sin(tilt) * np.cos(turn)
        y = np.sin(tilt) * np.sin(turn)
        z = np.cos(tilt)
    nose = matlab.text(matlab.first_record(fields.get("chaninfo")).get("nosedir", "")).upper()
    right, front = {"-X": (y, -x), "+Y": (x, y), "-Y": (-x, -y)}.get(nose, (-y, x))
    return in_metres(np.c_[right, front, z])


def default_fields(recording: Recording) -> Fields:
    """Return the fields that EEGLAB expects of every set, with no samples, events or ICA."""
    texts = (
        "setname filename datfile filepath group condition comments splinefile icasplinefile "
        "history"
    )
    empties = (
        "session urchanlocs event urevent eventdescription epoch epochdescription reject stats "
        "specdata specicaact dipfit etc icaact"
    )
    fields: Fields = {
        "subject": recording.subject or "",
        "nbchan": len(recording.channels),
        "trials": recording.n_epochs or 1,
        "chanlocs": matlab.struct(map(_location, recording.channels)),
        "chaninfo": matlab.struct([{"nosedir": "+X"}]),
        "ref": "common",
        "saved": "yes",
        **dict.fromkeys(texts.split(), ""),
        **dict.fromkeys(empties.split(), matlab.EMPTY),
    }
    fields = {name: matlab.value_of(value) for name, value in fields.items()}
    set_times(fields, recording)
    set_ica(fields, None, matlab.EMPTY)
    return fields


def new_fields(recording: Recording, path: Path) -> Fields:
    """Return the fields of a new set, whose samples lie in an ``.fdt`` file."""
    recording = completed(recording)
    samples = path.with_suffix(".fdt").name
    names = {"setname": path.stem, "filename": path.name, "data": samples, "datfile": samples}
    fields = default_fields(recording) | {k: matlab.value_of(name) for k, name in names.items()}
    set_ica(fields, recording.ica, scales_to(recording.channels, 1e-6))
    note_channels(fields, recording, None)
    events = conversion.events_with_joins(recording, "boundary", codes=True)
    eeglab_events.add_events(
        fields, recording, events + eeglab_events.bare_epochs(recording, events)
    )
    eeglab_events.with_originals(fields)
    eeglab_events.rebuild_epoch_table(fields, recording)
    eeglab_events.name_conditions(fields, recording)
    add_history(fields, recording.history)
    return fields
