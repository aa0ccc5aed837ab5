"""What every writer needs when a recording comes from another format."""

from collections import Counter

import numpy as np

from eeggpu.recording.channels import volts_per_unit
from eeggpu.recording.events import Event, joins_of
from eeggpu.recording.model import Recording


def single_rate(recording: Recording, name: str) -> float:
    """Return the sampling rate, or say that the format holds only one."""
    if len({channel.sfreq for channel in recording.channels}) > 1:
        raise ValueError(f"{name} cannot hold channels of different rates; write EDF or BDF")
    return recording.sfreq


def require_continuous(recording: Recording, name: str) -> None:
    """Say that the format holds no epochs."""
    if recording.n_epochs is not None:
        raise ValueError(f"{name} cannot hold epochs; write .set or .fif")


def scales_to(recording: Recording, volts: float) -> np.ndarray:
    """Return the factors, (n_channels, 1), that bring voltages to a unit and leave the rest."""
    sizes = [None if c.type == "stim" else volts_per_unit(c.unit) for c in recording.channels]
    return np.array([[1.0 if size is None else size / volts] for size in sizes])


def events_with_joins(recording: Recording, label: str) -> list[Event]:
    """Return the events in order, with one of the format's own `label` at each join."""
    marked = set(joins_of(event for event in recording.events if event.label == label))
    joins = [Event(label, time) for time in recording.joins if time not in marked]
    return sorted([*recording.events, *joins], key=lambda event: (event.epoch or 0, event.onset))


def for_all_channels(events: list[Event]) -> list[Event]:
    """Return the events that concern every channel."""
    return [event for event in events if not event.channels]


def channel_events_lost(recording: Recording) -> list[str]:
    """Name the events of single channels, if there are any, as a loss."""
    counts = Counter(event.label for event in recording.events if event.channels)
    return [f"{count} {label!r} events of single channels" for label, count in counts.items()]
