"""A reviewer's decisions on one recording, which overrule what steps find."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from eeggpu._errors import suggestion
from eeggpu.algorithms.components.ica import removed_numbers
from eeggpu.recording.decisions import SLIVER, Decision
from eeggpu.recording.events import BAD_REVIEW, Event
from eeggpu.recording.model import Recording
from eeggpu.recording.spans import merged, span_of


def decided(recording: Recording, action: str) -> list[Decision]:
    """Return the decisions of one kind that are in force."""
    return [decision for decision in recording.review if decision.action == action]


def spans_of(recording: Recording, action: str) -> list[tuple[float, float]]:
    """Return start and stop of the good or the bad spans."""
    return [(d.onset, d.onset + d.duration) for d in decided(recording, action)]


def with_review(recording: Recording, decisions: Sequence[Decision]) -> Recording:
    """Put decisions in force, before the first step."""
    recording = with_channels_reviewed(recording.replace(review=(), waiting=tuple(decisions)))
    seconds = recording.duration * (recording.n_epochs or 1)
    for decision in decisions:
        if decision.onset >= seconds:
            raise ValueError(f"the review's {decision} lies past the end, at {seconds:g} s")
    events = outside_good_spans(recording, recording.events)
    events += [e for span in spans_of(recording, "bad_span") for e in _as_events(recording, *span)]
    return recording.replace(events=tuple(events))


def with_channels_reviewed(recording: Recording) -> Recording:
    """Put in force the waiting decisions, but for those on a channel that a step may yet name."""
    review = list(recording.review)
    waiting = []
    for decision in recording.waiting:
        if not decision.action.endswith("_channel"):
            review.append(decision)
        elif picks := _named(recording.ch_names, decision.value):
            bad = decision.action == "bad_channel"
            recording = recording.with_channels(picks, bad=bad, reasons=("review",) * bad)
            review.append(replace(decision, value=recording.ch_names[picks[0]]))
        else:
            waiting.append(decision)
    return recording.replace(review=tuple(review), waiting=tuple(waiting))


def _named(names: list[str], wanted: str) -> list[int]:
    alike = {name for name in names if name.strip().casefold() == wanted.casefold()}
    true = alike.pop() if len(alike) == 1 else wanted
    return [index for index, name in enumerate(names) if name == true]


def check_obeyed(result: Recording) -> None:
    """Refuse a result on which a decision has had no effect."""
    for decision in result.waiting:
        hint = suggestion(decision.value, result.ch_names)
        raise ValueError(f"the review names a channel {decision.value!r}, which it lacks{hint}")
    ica = result.ica
    bad = {*ica.exclude, *removed_numbers(ica)} if ica else set()
    for action, wanted in (("remove_component", True), ("keep_component", False)):
        for decision in decided(result, action):
            if not ica or (int(decision.value) in bad) != wanted:
                raise ValueError(
                    f"the review has {decision}, but no step has labelled or removed any"
                )


def _as_events(recording: Recording, start: float, stop: float) -> Iterator[Event]:
    count = recording.n_epochs or 1
    for epoch in range(
        int(start / recording.duration), min(int(stop / recording.duration) + 1, count)
    ):
        first = max(start - epoch * recording.duration, 0.0)
        last = min(stop - epoch * recording.duration, recording.duration)
        if last - first > SLIVER:
            place = None if recording.n_epochs is None else epoch
            yield Event(BAD_REVIEW, first, round(last - first, 9), epoch=place, cause="review")


def outside_good_spans(recording: Recording, events: Iterable[Event]) -> list[Event]:
    """Cut the good spans out of ``BAD`` events. A gap in the recording stays one."""
    good = merged(spans_of(recording, "good_span"))
    return [part for event in events for part in _outside(recording, event, good)]


def _outside(recording: Recording, event: Event, good: np.ndarray) -> list[Event]:
    start, stop = span_of(recording, event)
    inside = good[np.searchsorted(good[:, 1], start, "right") : np.searchsorted(good[:, 0], stop)]
    if event.kind != "bad" or not len(inside):
        return [event]
    edges = np.r_[start, inside.ravel(), stop] - (start - event.onset)
    return [
        replace(event, onset=first, duration=round(last - first, 9), row=None, table_row=None)
        for first, last in edges.reshape(-1, 2).tolist()
        if last - first > SLIVER
    ]
