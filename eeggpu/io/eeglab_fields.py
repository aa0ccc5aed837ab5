"""The meaning of EEGLAB's fields. Latencies and channel numbers there count from 1."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from eeggpu.io import conversion, matlab
from eeggpu.recording.channels import Channel, channel_type
from eeggpu.recording.events import BAD_SEGMENT, Event
from eeggpu.recording.ica import Ica
from eeggpu.recording.model import Recording

STALE_SPECTRA = ("icspectra", "icfreqs", "specdata", "specicaact")
Fields = dict[str, Any]


def as_matrix(values: np.ndarray) -> np.ndarray:
    """Put epochs last, as EEGLAB does."""
    return values if values.ndim == 2 else values.transpose(1, 2, 0)


def describe(fields: Fields, shape: tuple[int, ...], epoched: bool) -> Fields:
    """Return the channels, events, epochs and ICA of a set, as a recording has them."""
    sfreq, (n_epochs, count, n_times) = matlab.scalar(fields["srate"]), shape
    if not 0 < sfreq < np.inf:
        raise ValueError(f"its sampling rate is {sfreq:g}")
    locations = matlab.records(fields.get("chanlocs"))
    channels = []
    for index in range(count):
        location = locations[index] if index < len(locations) else {}
        name = matlab.text(location.get("labels", "")) or f"E{index + 1}"
        kind = channel_type(name, None, matlab.text(location.get("type", "")))
        channels.append(
            Channel(name, kind, "" if kind in ("stim", "misc") else "µV", sfreq, n_times)
        )
    events = []
    for item in matlab.records(fields.get("event")):
        sample, epoch = matlab.scalar(item.get("latency")) - 1, None
        if np.isfinite(sample):
            if epoched:
                epoch = int(matlab.scalar(item.get("epoch"), sample // n_times + 1)) - 1
                sample -= epoch * n_times
            duration = matlab.scalar(item.get("duration"), 0) / sfreq
            events.append(
                Event(matlab.text(item.get("type", "")), sample / sfreq, duration, epoch=epoch)
            )
    return {
        "channels": channels,
        "events": events,
        "n_epochs": n_epochs if epoched else None,
        "tmin": matlab.scalar(fields.get("xmin"), 0) if epoched else 0.0,
        "ica": ica_of(fields, count),
    }


def ica_of(fields: Fields, count: int) -> Ica | None:
    """Return the set's decomposition, if its matrices fit each other and the channels."""
    weights, sphere, inverse, numbers = (
        np.atleast_2d(matlab.array(fields.get(name)).astype(float))
        for name in ("icaweights", "icasphere", "icawinv", "icachansind")
    )
    if not weights.size or (sphere.size and weights.shape[1] != sphere.shape[0]):
        return None
    unmixing = weights @ sphere if sphere.size else weights
    channels = numbers.ravel().astype(int) - 1 if numbers.size else np.arange(count)
    if (
        len(channels) != unmixing.shape[1]
        or not 0 <= channels.min() <= channels.max() < count
        or not np.isfinite(unmixing).all()
    ):
        return None
    mixing = inverse if inverse.shape == unmixing.T.shape else np.linalg.pinv(unmixing)
    return Ica(unmixing, mixing, tuple(channels.tolist()))


def activations(recording: Recording) -> np.ndarray:
    """Return the components' time courses, with epochs last."""
    assert recording.ica is not None
    return as_matrix(recording.ica.unmixing @ recording.read(recording.ica.channels))


def refresh_derived(fields: Fields, recording: Recording) -> None:
    """After the samples changed: recompute stored activations, and clear stored spectra."""
    old = matlab.array(fields.get("icaact"))
    if old.size:
        fields["icaact"] = (
            activations(recording).astype(old.dtype) if recording.ica else matlab.EMPTY
        )
    fields.update(
        {name: matlab.EMPTY for name in STALE_SPECTRA if matlab.array(fields.get(name)).size}
    )


def add_history(fields: Fields, lines: Sequence[str]) -> None:
    """Append lines to the history."""
    if lines:
        old = matlab.text(fields.get("history", ""))
        fields["history"] = matlab.value_of("\n".join([old, *lines]))


def add_events(fields: Fields, recording: Recording, events: list[Event]) -> None:
    """Add events in order of latency. Bad epochs become marks for manual rejection instead."""
    bad = [e for e in events if e.label == BAD_SEGMENT and e.epoch is not None]
    if bad:
        _mark_epochs(fields, recording, bad)
    events = conversion.for_all_channels(
        [e for e in events if e.label != BAD_SEGMENT or e.epoch is None]
    )
    if not events:
        return
    sfreq, n_times = recording.sfreq, recording.channels[0].n_times
    items = [
        {**item, "duration": item.get("duration", 0)}
        for item in matlab.records(fields.get("event"))
    ]
    for event in events:
        latency = round(event.onset * sfreq, 6) + 1 + (event.epoch or 0) * n_times
        if event.label == "boundary":  # between two samples
            latency = np.ceil(latency - 0.4) - 0.5
        items.append(
            {
                "type": event.label,
                "latency": float(latency),
                "duration": round(event.duration * sfreq, 6),
            }
        )
        if event.epoch is not None:
            items[-1]["epoch"] = event.epoch + 1
    items.sort(key=lambda item: matlab.scalar(item.get("latency"), np.inf))
    old_names = getattr(getattr(fields.get("event"), "dtype", None), "names", None) or ()
    fields["event"] = matlab.struct(items, old_names)
    if recording.n_epochs:
        fields["epoch"] = _epoch_table(items, recording)


def _epoch_table(items: list[Fields], recording: Recording) -> np.ndarray:
    """List each epoch's events, with times in milliseconds, as ``eeg_checkset`` does."""
    sfreq, n_times = recording.sfreq, recording.channels[0].n_times
    names = [
        name for name in dict.fromkeys(name for item in items for name in item) if name != "epoch"
    ]
    members: list[list[int]] = [[] for _ in range(recording.n_epochs or 0)]
    for number, item in enumerate(items):
        members[int(matlab.scalar(item.get("epoch"), 1)) - 1].append(number)
    table = []
    for epoch, numbers in enumerate(members):
        row: Fields = {"event": np.array([numbers], float) + 1}
        for name in names:
            values = [items[number].get(name, matlab.EMPTY) for number in numbers]
            if name in ("latency", "duration"):
                zero = epoch * n_times + 1 - recording.tmin * sfreq if name == "latency" else 0
                values = [(matlab.scalar(value, 0) - zero) / sfreq * 1000 for value in values]
            row[f"event{name}"] = matlab.cell(values)
        table.append(row)
    return matlab.struct(table)


def _mark_epochs(fields: Fields, recording: Recording, events: list[Event]) -> None:
    reject = next(iter(matlab.records(fields.get("reject"))), {})
    for name, rows in (("rejmanual", 1), ("rejmanualE", len(recording.channels))):
        old, shape = matlab.array(reject.get(name)), (rows, recording.n_epochs or 0)
        reject[name] = old.copy() if old.shape == shape else np.zeros(shape)
    for event in events:
        reject["rejmanualE"][list(event.channels) or slice(None), event.epoch] = 1
        if not event.channels:
            reject["rejmanual"][0, event.epoch] = 1
    fields["reject"] = matlab.struct([reject])


def new_fields(recording: Recording, path: Path) -> Fields:
    """Return the fields that EEGLAB expects of a set, less the samples."""
    sfreq, n_times, ica = recording.sfreq, recording.channels[0].n_times, recording.ica
    times = recording.tmin + np.arange(n_times) / sfreq
    texts = "filepath subject group condition comments splinefile icasplinefile history"
    empties = (
        "session icaact icawinv icasphere icaweights icachansind urchanlocs event "
        "urevent eventdescription epoch epochdescription reject stats specdata specicaact dipfit "
        "etc"
    )
    position = dict.fromkeys(("theta", "radius", "X", "Y", "Z"), matlab.EMPTY)
    fields = {
        "setname": path.stem,
        "filename": path.name,
        "nbchan": len(recording.channels),
        "trials": recording.n_epochs or 1,
        "pnts": n_times,
        "srate": sfreq,
        "xmin": float(times[0]),
        "xmax": float(times[-1]),
        "times": 1000 * times[None],
        "data": path.with_suffix(".fdt").name,
        "datfile": path.with_suffix(".fdt").name,
        "chanlocs": matlab.struct(
            {"labels": c.name, "type": c.type.upper(), **position} for c in recording.channels
        ),
        "chaninfo": matlab.struct([{"nosedir": "+X"}]),
        "ref": "common",
        "saved": "yes",
        **dict.fromkeys(texts.split(), ""),
        **dict.fromkeys(empties.split(), matlab.EMPTY),
    }
    if ica:
        scales = conversion.scales_to(recording, 1e-6)[list(ica.channels)]
        fields["icaweights"], fields["icawinv"] = ica.unmixing / scales.T, ica.mixing * scales
        fields["icasphere"], fields["icachansind"] = (
            np.eye(len(scales)),
            np.array([ica.channels]) + 1.0,
        )
    fields = {name: matlab.value_of(value) for name, value in fields.items()}
    events = conversion.events_with_joins(recording, "boundary")
    # Every epoch needs an event, or readers cannot tell them apart.
    bare = set(range(recording.n_epochs or 0)) - {e.epoch for e in events if e.label != BAD_SEGMENT}
    add_events(
        fields,
        recording,
        events + [Event("epoch", max(-recording.tmin, 0), epoch=e) for e in sorted(bare)],
    )
    add_history(fields, recording.history)
    return fields
