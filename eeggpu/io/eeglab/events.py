"""EEGLAB's events, epoch table and marks. Latencies there count from 1."""

from typing import Any

import numpy as np

from eeggpu._errors import warn
from eeggpu.io import conversion
from eeggpu.io.eeglab import matlab
from eeggpu.recording.events import BAD_SEGMENT, Event
from eeggpu.recording.model import Recording

Fields = dict[str, Any]
BOUNDARIES = ("boundary", "-99")


def read_events(fields: Fields, sfreq: float, n_times: int, n_epochs: int | None) -> list[Event]:
    """Return the events that have a latency."""
    events = []
    for item in matlab.records(fields.get("event")):
        sample, epoch = matlab.scalar(item.get("latency")) - 1, None
        if np.isfinite(sample):
            if n_epochs:
                epoch = (
                    int(
                        np.clip(
                            matlab.scalar(item.get("epoch"), sample // n_times + 1), 1, n_epochs
                        )
                    )
                    - 1
                )
                sample -= epoch * n_times
            duration = matlab.scalar(item.get("duration"), 0) / sfreq
            events.append(
                Event(matlab.text(item.get("type", "")), sample / sfreq, duration, epoch=epoch)
            )
    return events


def _latency(event: Event, recording: Recording) -> float:
    channel = recording.channels[0]
    latency = round(event.onset * channel.sfreq, 6) + 1 + (event.epoch or 0) * channel.n_times
    return float(
        np.ceil(latency - 0.4) - 0.5 if event.label in BOUNDARIES else latency
    )  # between two samples


def move_events(fields: Fields, recording: Recording, ratio: float) -> None:
    """After a change of rate, put the set's events where the recording's first ones are."""
    items, originals = (matlab.records(fields.get(name)) for name in ("event", "urevent"))
    for item in originals:
        latency, boundary = (
            matlab.scalar(item.get("latency")),
            matlab.text(item.get("type", "")) in BOUNDARIES,
        )
        if np.isfinite(latency):
            item["latency"] = (
                float(np.ceil((latency - 0.5) * ratio) + 0.5)
                if boundary
                else (latency - 1) * ratio + 1
            )
    timed = [item for item in items if np.isfinite(matlab.scalar(item.get("latency")))]
    for item, event in zip(timed, recording.events, strict=False):
        item["latency"] = _latency(event, recording)
    for item in items + originals:
        if np.isfinite(matlab.scalar(item.get("duration"))):
            item["duration"] = matlab.scalar(item["duration"]) * ratio
    fields.update(
        {
            name: matlab.struct(own)
            for name, own in (("event", items), ("urevent", originals))
            if own
        }
    )
    if items and recording.n_epochs:
        fields["epoch"] = _epoch_table(items, recording)
    if matlab.array(fields.get("EVENTLIST")).size:
        warn("ERPLAB's EVENTLIST still counts samples at the old rate; make it again")


def add_events(
    fields: Fields, recording: Recording, events: list[Event], original: bool = False
) -> None:
    """Add events in order of latency. Bad epochs become marks for manual rejection instead.

    If they are `original`, as in a new set, they go into ``urevent`` too.
    """
    bad = [e for e in events if e.label == BAD_SEGMENT and e.epoch is not None]
    if bad:
        _mark_epochs(fields, recording, bad)
    events = conversion.for_all_channels(
        [e for e in events if e.label != BAD_SEGMENT or e.epoch is None]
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
    for event in events:
        label, duration = (
            "boundary" if event.label in BOUNDARIES else event.label,
            event.duration * recording.sfreq,
        )
        items.append(
            {"type": label, "latency": _latency(event, recording), "duration": round(duration, 6)}
        )
        if event.epoch is not None:
            items[-1]["epoch"] = event.epoch + 1
    items.sort(key=lambda item: matlab.scalar(item.get("latency"), np.inf))
    if original:
        fields["urevent"] = matlab.struct(
            {k: v for k, v in item.items() if k != "epoch"} for item in items
        )
        items = [{**item, "urevent": number} for number, item in enumerate(items, 1)]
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
