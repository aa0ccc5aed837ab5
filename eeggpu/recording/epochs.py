"""What follows when a recording is cut into epochs: lengths, events and dropouts."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from eeggpu._errors import NotApplicableError
from eeggpu.recording.events import Event, is_bad, sample_at
from eeggpu.recording.model import Recording
from eeggpu.recording.selection import as_listed, triggers_of, without_overruled
from eeggpu.recording.spans import Span
from eeggpu.recording.trials import WINDOW, Trial, of_epochs, reason_for


def as_cut(
    recording: Recording, starts: np.ndarray, n_times: int, tmin: float, trials: Sequence[Trial]
) -> Recording:
    """Return all but the samples of the recording as epochs that begin at `starts`."""
    check_cuttable(recording)
    if not len(starts) or n_times < 1:
        raise ValueError("there must be at least one epoch of at least one sample")
    if starts.min() < 0 or starts.max() + n_times > recording.channels[0].n_times:
        raise ValueError("an epoch leaves the recording")
    sfreq = recording.sfreq
    channels = [
        replace(
            channel,
            n_times=n_times,
            dropouts=_cut_spans(channel.dropouts, starts / sfreq, n_times / sfreq),
        )
        for channel in recording.channels
    ]
    trials = trials or [Trial(WINDOW, onset) for onset in (starts / sfreq - tmin).tolist()]
    if sum(not trial.reason for trial in trials) != len(starts):
        raise ValueError("there must be one trial without a reason for each epoch")
    epochs = count()
    return recording.replace(
        channels=tuple(channels),
        events=_cut_events(recording, starts, n_times),
        trials=tuple(t if t.reason else replace(t, epoch=next(epochs)) for t in trials),
        uncut=recording.with_samples_of(None),
        notes=(),
        triggers=None,
        joins=(),
        n_epochs=len(starts),
        tmin=tmin,
    )


def trials_of_epochs(recording: Recording) -> list[Trial]:
    """Return each epoch's trial. If another program cut them, the event nearest to 0 names it."""
    if recording.trials:
        return of_epochs(recording.trials)
    names = ["epoch"] * (recording.n_epochs or 0)
    reasons = [""] * len(names)
    for event in sorted(recording.events, key=lambda event: -abs(event.onset + recording.tmin)):
        if event.epoch is not None and not is_bad(event):
            names[event.epoch] = event.label
        elif event.epoch is not None and not event.channels:
            reasons[event.epoch] = reason_for(event)
    return [Trial(names[k], k * recording.duration, reasons[k], k) for k in range(len(names))]


def with_events_shifted(recording: Recording, seconds: float) -> Recording:
    """Move the events and the trigger codes, but no mark or boundary."""

    def shifted(events: Sequence[Event]) -> tuple[Event, ...]:
        return tuple(
            replace(e, onset=e.onset + seconds) if e.kind == "event" else e for e in events
        )

    return recording.replace(
        events=shifted(recording.events), triggers=shifted(triggers_of(recording))
    )


def with_events_moved(recording: Recording, seconds: np.ndarray) -> Recording:
    """Move each epoch's events by a part of a sample, but not the marks, which belong to samples.

    So an event that fell between two samples lies at exactly 0 in its trial, as in EEGLAB.
    """
    shifts = np.round(seconds, 9).tolist()
    last = recording.duration - 1 / recording.sfreq
    events = [
        replace(event, onset=round(min(max(event.onset + shift, 0.0), last), 9))
        if (shift := shifts[event.epoch or 0]) and not is_bad(event)
        else event
        for event in recording.events
    ]
    return recording.replace(events=tuple(events))


def check_cuttable(recording: Recording) -> None:
    """Refuse a recording that cannot become epochs."""
    if recording.n_epochs is not None:
        raise NotApplicableError("the data is cut into epochs already")
    if len({channel.sfreq for channel in recording.channels}) > 1:
        raise NotApplicableError(
            "the channels have different rates, and epochs have one; name them all in `channels`, "
            "and resample first"
        )


def _cut_events(recording: Recording, starts: np.ndarray, n_times: int) -> tuple[Event, ...]:
    """Give each epoch the events that begin in it, and the part of a bad span that reaches in."""
    sfreq = recording.sfreq
    order = np.argsort(starts, kind="stable")
    ordered = starts[order]
    own = [as_listed(e) for e in without_overruled(recording.events) if e.kind != "boundary"]
    firsts = np.array([sample_at(event.onset, sfreq) for event in own])
    lasts = np.array(
        [sample_at(e.onset + e.duration, sfreq) - 1 if is_bad(e) else 0 for e in own], int
    )
    lowest = np.searchsorted(ordered, firsts - n_times, "right").tolist()
    highest = np.searchsorted(ordered, np.maximum(firsts, lasts), "right").tolist()
    epochs = order.tolist()
    seconds = (starts / sfreq).tolist()
    events = []
    for event, low, high in zip(own, lowest, highest, strict=True):
        for epoch in epochs[low:high]:
            onset = round(event.onset - seconds[epoch], 9)
            duration = event.duration
            if is_bad(event):
                duration = min(onset + duration, n_times / sfreq) - max(onset, 0.0)
                onset = max(onset, 0.0)
            events.append(replace(event, onset=onset, duration=duration, epoch=epoch))
    return tuple(sorted(events, key=lambda event: (event.epoch, event.onset)))


def _cut_spans(spans: tuple[Span, ...], starts: np.ndarray, seconds: float) -> tuple[Span, ...]:
    cut = []
    for start, stop in spans:
        for epoch in np.flatnonzero((starts < stop) & (starts + seconds > start)).tolist():
            inside = np.clip([start - starts[epoch], stop - starts[epoch]], 0, seconds)
            cut.append(tuple((epoch * seconds + inside).tolist()))
    return tuple(cut)
