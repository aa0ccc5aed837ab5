"""What every writer needs when a recording comes from another format."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from eeggpu.recording.events import Event, joins_of
from eeggpu.recording.model import Recording
from eeggpu.recording.samples import ALL, time_chunks
from eeggpu.recording.selection import triggers_of


def single_rate(recording: Recording, name: str) -> float:
    """Return the sampling rate, or say that the format holds only one."""
    if len({channel.sfreq for channel in recording.channels}) > 1:
        raise ValueError(f"{name} cannot hold channels of different rates; write EDF or BDF")
    return recording.sfreq


def require_continuous(recording: Recording, name: str) -> None:
    """Say that the format holds no epochs."""
    if recording.n_epochs is not None:
        raise ValueError(f"{name} cannot hold epochs; write .set or .fif")


def chunks(recording: Recording, count: int) -> Iterator[tuple[slice, slice]]:
    """Cut `count` channels into runs of epochs and of samples that are cheap to hold, in order."""
    n_times = recording.channels[0].n_times
    if recording.n_epochs is None:
        return ((ALL, run) for run in time_chunks(n_times, count))
    return ((run, ALL) for run in time_chunks(recording.n_epochs, count * n_times))


def write_multiplexed(recording: Recording, path: Path, scales: np.ndarray | None = None) -> None:
    """Write all channels as float32, one sample of each after another, and epochs end to end."""
    everything = range(len(recording.channels))
    scaled = scales is not None and (scales != 1).any()
    with path.open("wb") as file:
        for epochs, times in chunks(recording, len(everything)):
            shape = recording.shape_of(everything, times, epochs)
            block = np.empty((*shape[:-2], shape[-1], shape[-2]), "<f4")
            if scaled:
                block.mT[...] = recording.read(everything, times, epochs=epochs) * scales
            else:
                recording.read(everything, times, epochs=epochs, out=block.mT)
            file.write(block.data)


def events_with_joins(recording: Recording, label: str, codes: bool = False) -> list[Event]:
    """Return the events in order, with the format's `label` at each boundary, and any `codes`."""
    marked = set(joins_of(event for event in recording.events if event.label == label))
    joins = [Event(label, time) for time in recording.joins if time not in marked]
    return sorted(
        [*recording.events, *(triggers_of(recording) if codes else ()), *joins],
        key=lambda e: (e.epoch or 0, e.onset),
    )


def for_all_channels(events: list[Event]) -> list[Event]:
    """Return the events that concern every channel."""
    return [event for event in events if not event.channels]
