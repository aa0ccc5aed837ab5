"""EEGLAB's events, epoch table and marks. Latencies there count from 1."""

import math
from collections.abc import Iterable
from itertools import compress
from typing import Any

import numpy as np

from eeggpu.io import conversion
from eeggpu.io.eeglab import matlab
from eeggpu.io.origin import EventChanges
from eeggpu.recording.events import BAD_MANUAL, BAD_REVIEW, BAD_SEGMENT, Event, is_bad
from eeggpu.recording.model import Recording
from eeggpu.recording.trials import of_epochs

Fields = dict[str, Any]
BOUNDARIES = ("boundary", "-99")
PLACES = ("latency", "duration", "epoch", "urevent")  # the fields that say where an event is
CONDITION = "eeggpu_condition"
FLAGS = (BAD_SEGMENT, BAD_MANUAL)  # in epochs, these are only flags in `reject`


def read_events(fields: Fields, sfreq: float, n_times: int, n_epochs: int | None) -> list[Event]:
    """Return the events that have a latency, and then a mark for each rejected epoch."""
    table = fields.get("event")
    samples = matlab.numbers_of(table, "latency") - 1
    timed = np.flatnonzero(np.isfinite(samples))
    samples = samples[timed]
    durations = np.nan_to_num(matlab.numbers_of(table, "duration")[timed], posinf=np.inf) / sfreq
    labels = matlab.texts_of(table, "type")
    epochs: list[int | None] = [None] * len(timed)
    if n_epochs:
        stated = matlab.numbers_of(table, "epoch")[timed] - 1
        indices = np.where(np.isnan(stated), samples // n_times, stated)
        indices = np.clip(indices, 0, n_epochs - 1).astype(int)
        samples = samples - indices * n_times
        epochs = indices.tolist()
    each = zip(timed.tolist(), (samples / sfreq).tolist(), durations.tolist(), epochs, strict=True)
    names = [name for name in matlab.field_names(table) if name not in PLACES]
    columns = {name: matlab.texts_of(table, name) for name in names}
    events = [
        Event(labels[k], onset, duration, (), epoch, columns={n: columns[n][k] for n in names})
        for k, onset, duration, epoch in each
    ]
    flags = matlab.array(matlab.first_record(fields.get("reject")).get("rejmanual")).ravel()
    if len(flags) == n_epochs and flags.dtype.kind in "biuf":
        rejected = set(np.flatnonzero(flags > 0).tolist()) - {
            e.epoch for e in events if e.label == BAD_REVIEW
        }
        events += [Event(BAD_MANUAL, 0.0, n_times / sfreq, epoch=k) for k in sorted(rejected)]
    return events


def _latency(event: Event, recording: Recording) -> float:
    channel = recording.channels[0]
    latency = round(event.onset * channel.sfreq, 6) + 1 + (event.epoch or 0) * channel.n_times
    if event.label in BOUNDARIES:  # they lie between two samples
        return math.ceil(latency - 0.4) - 0.5
    return float(latency)


def keep_events(fields: Fields, recording: Recording, events: EventChanges, ratio: float) -> None:
    """Leave the set with the events that are kept, in their new places and with all their fields.

    `ratio` is the new rate over the old.
    """
    items = matlab.records(fields.get("event"))
    is_timed = np.isfinite(matlab.numbers_of(fields.get("event"), "latency"))
    timed = list(compress(items, is_timed))
    kept = []
    listed = [event for event in events.kept if (event.row or 0) < len(timed)]
    for event in sorted(listed, key=lambda event: (event.epoch or 0, event.row)):
        item = dict(timed[event.row or 0])
        if events.moved:
            item["latency"] = _latency(event, recording)
            _scale_duration(item, ratio)
        if event.epoch is not None:
            item["epoch"] = event.epoch + 1
            if is_bad(event):  # only a part of it may lie in the epoch
                item["duration"] = event.duration * recording.sfreq
        kept.append(item)
    if not recording.n_epochs:
        kept += compress(items, ~is_timed)
    if items:
        fields["event"] = matlab.struct(kept)
        rebuild_epoch_table(fields, recording)
    if ratio != 1:
        _move_originals(fields, ratio)


def _scale_duration(item: Fields, ratio: float) -> None:
    if ratio != 1 and np.isfinite(matlab.scalar(item.get("duration"))):
        item["duration"] = matlab.scalar(item["duration"]) * ratio


def _move_originals(fields: Fields, ratio: float) -> None:
    originals = matlab.records(fields.get("urevent"))
    for item in originals:
        latency = matlab.scalar(item.get("latency"))
        if np.isfinite(latency) and matlab.text(item.get("type", "")) in BOUNDARIES:
            item["latency"] = math.ceil((latency - 0.5) * ratio) + 0.5
        elif np.isfinite(latency):
            item["latency"] = (latency - 1) * ratio + 1
        _scale_duration(item, ratio)
    if originals:
        fields["urevent"] = matlab.struct(originals)
    erplab = matlab.first_record(fields.get("EVENTLIST"))
    if listed := matlab.records(erplab.get("eventinfo")):
        for item in listed:
            if np.isfinite(matlab.scalar(item.get("spoint"))):
                item["spoint"] = (matlab.scalar(item["spoint"]) - 1) * ratio + 1
        fields["EVENTLIST"] = matlab.struct([erplab | {"eventinfo": matlab.struct(listed)}])


def with_originals(fields: Fields) -> None:
    """Give a set that has none its ``urevent``, as EEGLAB does before it cuts epochs."""
    items = matlab.records(fields.get("event"))
    if items and not matlab.array(fields.get("urevent")).size:
        fields["urevent"] = matlab.struct(
            {key: value for key, value in item.items() if key not in ("epoch", "urevent")}
            for item in items
        )
        fields["event"] = matlab.struct(
            {**item, "urevent": number} for number, item in enumerate(items, 1)
        )


def bare_epochs(recording: Recording, events: Iterable[Event]) -> list[Event]:
    """Return an event for each epoch that has none, or readers could not tell them apart."""
    bare = set(range(recording.n_epochs or 0)) - {e.epoch for e in events if e.label not in FLAGS}
    return [Event("epoch", max(-recording.tmin, 0), epoch=epoch) for epoch in sorted(bare)]


def add_events(fields: Fields, recording: Recording, events: list[Event]) -> None:
    """Add events in order of latency. Bad epochs become marks for manual rejection instead."""
    bad = [e for e in events if e.label in (*FLAGS, BAD_REVIEW) and e.epoch is not None]
    if bad:
        _mark_epochs(fields, recording, bad)
    events = conversion.for_all_channels(
        [e for e in events if e.label not in FLAGS or e.epoch is None]
    )
    if not events:
        return
    items = [
        {**item, "duration": item.get("duration", 0)}
        for item in matlab.records(fields.get("event"))
    ]
    for item in items:  # EEGLAB wants types all of one class, and among texts -99 is no boundary
        if not matlab.is_text(item.get("type")):
            label = matlab.text(item.get("type"))
            item["type"] = "boundary" if label in BOUNDARIES else label
    sfreq = recording.sfreq
    for event in events:
        item = {
            "type": "boundary" if event.label in BOUNDARIES else event.label,
            "latency": _latency(event, recording),
            "duration": round(event.duration * sfreq, 6),
        }
        items.append(item if event.epoch is None else {**item, "epoch": event.epoch + 1})
    items.sort(key=lambda item: matlab.scalar(item.get("latency"), np.inf))
    fields["event"] = matlab.struct(items, matlab.field_names(fields.get("event")))
    rebuild_epoch_table(fields, recording)


def _epoch_table(events: np.ndarray, recording: Recording) -> np.ndarray:
    """List each epoch's events, with times in milliseconds, as ``eeg_checkset`` does."""
    sfreq = recording.sfreq
    epochs = np.nan_to_num(matlab.numbers_of(events, "epoch"), nan=1).astype(int) - 1
    zeros = epochs * recording.channels[0].n_times + 1 - recording.tmin * sfreq
    columns = {name: events[name].ravel() for name in matlab.field_names(events) if name != "epoch"}
    for name, zero in (("latency", zeros), ("duration", 0)):
        if name in columns:
            times = (np.nan_to_num(matlab.numbers_of(events, name)) - zero) / sfreq * 1000
            columns[name] = matlab.cell(times.tolist()).ravel()
    order = np.argsort(epochs, kind="stable")
    members = np.split(order, np.searchsorted(epochs[order], range(1, recording.n_epochs or 0)))
    return matlab.struct(
        {
            "event": numbers[None] + 1.0,
            **{f"event{name}": column[numbers][None] for name, column in columns.items()},
        }
        for numbers in members
    )


def rebuild_epoch_table(fields: Fields, recording: Recording) -> None:
    """Bring the table of each epoch's events up to date."""
    if recording.n_epochs:
        fields["epoch"] = _epoch_table(fields["event"], recording)


def name_conditions(fields: Fields, recording: Recording) -> None:
    """Give each event the conditions of the trial that it lies in, if eeggpu cut any."""
    labels = [trial.label for trial in of_epochs(recording.trials)]
    if recording.design and labels:
        items = matlab.records(fields["event"])
        epochs = (int(matlab.scalar(item.get("epoch"), 1)) - 1 for item in items)
        named = zip(items, epochs, strict=True)
        fields["event"] = matlab.struct({**item, CONDITION: labels[k]} for item, k in named)
        rebuild_epoch_table(fields, recording)


def unmark_epochs(fields: Fields, gone: list[Event], remixed: bool) -> None:
    """Clear the flags of marks that are gone, and all those of channels if these are others."""
    reject = matlab.first_record(fields.get("reject"))
    epochs = [event.epoch for event in gone if event.label in FLAGS and event.epoch is not None]
    for name in ("rejmanual", "rejmanualE") if epochs else ():
        flags = np.atleast_2d(matlab.array(reject.get(name)))
        reject[name] = flags * ~np.isin(np.arange(flags.shape[1]), epochs)
    if remixed:
        reject |= {name: matlab.EMPTY for name in reject if name.endswith("E")}
    if reject and (epochs or remixed):
        fields["reject"] = matlab.struct([reject])


def _mark_epochs(fields: Fields, recording: Recording, events: list[Event]) -> None:
    reject = matlab.first_record(fields.get("reject"))
    for name, rows in (("rejmanual", 1), ("rejmanualE", len(recording.channels))):
        old = matlab.array(reject.get(name))
        shape = (rows, recording.n_epochs or 0)
        reject[name] = old.copy() if old.shape == shape else np.zeros(shape)
    for event in events:
        reject["rejmanualE"][list(event.channels) or slice(None), event.epoch] = 1
        if not event.channels:
            reject["rejmanual"][0, event.epoch] = 1
    fields["reject"] = matlab.struct([reject])
