"""What follows when the list of channels changes: their facts, and the events of some."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eeggpu._errors import listed, warn
from eeggpu.recording.channels import Channel
from eeggpu.recording.events import Event
from eeggpu.recording.model import Recording
from eeggpu.recording.selection import as_listed, triggers_of, without_overruled
from eeggpu.recording.spans import merged


def without_ica(recording: Recording, cause: str) -> Recording:
    """Drop a decomposition that no longer fits the data."""
    warn(f"the stored ICA does not fit the data after {cause}, and was dropped; run ICA again")
    return recording.replace(ica=None)


def refuse_projectors(recording: Recording) -> None:
    """Refuse to mix channels while MNE has projectors for them that it has yet to apply."""
    if recording.projectors:
        raise ValueError(
            f"the projectors {listed(recording.projectors)} would no longer fit the EEG; apply or "
            "delete them in MNE first"
        )


def made_of(old: Recording, weights: np.ndarray, channel: Channel, like: Channel) -> Channel:
    """Return a new channel with what it inherits by its weights, at the rate of `like`."""
    parts = [old.channels[index] for index in np.flatnonzero(weights)]
    lows, highs = zip(*(part.band for part in parts or [like]), strict=True)
    return replace(
        channel,
        sfreq=like.sfreq,
        n_times=like.n_times,
        band=(max(lows), min(highs)),
        dropouts=tuple(map(tuple, merged(s for part in parts for s in part.dropouts).tolist())),
        offset=float(weights[weights != 0] @ [part.offset for part in parts]),
        source=parts[0].source if len(parts) == 1 else None,
    )


def mixed(old: Recording, weights: np.ndarray, channels: Sequence[Channel]) -> Recording:
    """Return the recording whose samples are ``weights @ old.data``."""

    def follow(events: Sequence[Event]) -> tuple[Event, ...]:
        reached = (np.flatnonzero(weights[:, e.channels].any(axis=1)).tolist() for e in events)
        pairs = zip(events, reached, strict=True)
        return tuple(replace(e, channels=tuple(own)) for e, own in pairs if own or not e.channels)

    return old.replace(
        channels=tuple(channels),
        events=follow(old.events),
        notes=follow(old.notes),
        weights=weights if old.weights is None else weights @ old.weights,
    ).with_samples_of(old, weights)


def standing_alone(recording: Recording) -> Recording:
    """Ready a recording to lose its channels: codes and a table's names become its own events."""
    refuse_projectors(recording)
    events = without_overruled([*recording.events, *triggers_of(recording)])
    named = [replace(as_listed(e), label=e.alias or e.label, alias=None) for e in events]
    alone = recording.replace(events=tuple(named), triggers=())
    return without_ica(alone, "a change of channels") if alone.ica else alone


def as_mixed_into(before: Recording, after: Recording) -> Recording:
    """Return a cleaning's input under the channels of its result, to compare the two."""
    if after.weights is None:
        return before.replace(
            channels=tuple(
                replace(c, name=name)
                for c, name in zip(before.channels, after.ch_names, strict=True)
            )
        )
    rates = np.array([channel.sfreq for channel in before.channels])
    sizes = np.abs(after.weights)
    leads = np.where(sizes.any(axis=1), sizes.argmax(axis=1), sizes.sum(axis=0).argmax())
    weights = after.weights * (rates == rates[leads, None])
    each = zip(weights, after.channels, leads, strict=True)
    channels = [made_of(before, own, channel, before.channels[lead]) for own, channel, lead in each]
    return mixed(before.replace(weights=None), weights, channels)
