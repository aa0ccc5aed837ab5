"""Settling what a recording's events are, and choosing among them by name, pattern or code."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import lru_cache

from eeggpu._errors import NotApplicableError, suggestion
from eeggpu.recording.events import Event, sample_at
from eeggpu.recording.model import Recording
from eeggpu.recording.triggers import trigger_events

EVERYTHING = "*"


def with_events_settled(recording: Recording, conditions: Iterable[str]) -> Recording:
    """Read the trigger channels, and take what a recipe names as a condition for a plain event."""
    asked = set(conditions)
    events = tuple(
        replace(event, is_condition=True)
        if event.kind != "event" and any(asked & set(_spellings(name)) for name in event.names)
        else event
        for event in recording.events
    )
    return recording.replace(events=events, triggers=triggers_of(recording.replace(triggers=None)))


def triggers_of(recording: Recording) -> tuple[Event, ...]:
    """Return the codes on trigger channels that are not among the events too."""
    if recording.triggers is not None:
        return recording.triggers
    sfreq = max(channel.sfreq for channel in recording.channels)

    def key(event: Event, name: str) -> tuple[int | None, int, str]:
        return event.epoch, sample_at(event.onset, sfreq), _code_in(name)

    codes = trigger_events(recording)
    known = {key(event, name) for event in recording.events if codes for name in event.names}
    return tuple(event for event in codes if key(event, event.label) not in known)


def with_lost_triggers_kept(recording: Recording) -> Recording:
    """Make events of the triggers for which a trigger channel has no room at a new rate."""
    sfreq = max(channel.sfreq for channel in recording.channels)
    held = Counter((e.epoch, e.label, sample_at(e.onset, sfreq)) for e in trigger_events(recording))
    lost: list[Event] = []
    kept: list[Event] = []
    for event in triggers_of(recording):
        near = ((event.epoch, event.label, sample_at(event.onset, sfreq) + k) for k in (0, 1, -1))
        place = next((key for key in near if held[key]), None)
        held.subtract(filter(None, [place]))
        (kept if place else lost).append(event)
    return recording.replace(events=(*recording.events, *lost), triggers=tuple(kept))


def select(recording: Recording, patterns: Sequence[str]) -> list[tuple[str, Event]]:
    """Return the events that patterns find, each with the name by which it was found."""
    known = [*recording.events, *triggers_of(recording)]
    chosen: dict[int, str] = {}
    for pattern in patterns:
        found = {k: name for k, event in enumerate(known) if (name := _found_as(event, pattern))}
        if not found:
            names = sorted({name for event in known for name in event.names})
            hint = suggestion(pattern, names) or "; the recording has no events"
            hint = " but marks and boundaries" if pattern == EVERYTHING and known else hint
            raise NotApplicableError(f"there is no event {pattern!r}{hint}")
        chosen = found | chosen
    return [(chosen[place], known[place]) for place in sorted(chosen)]


def _found_as(event: Event, pattern: str) -> str | None:
    if pattern == EVERYTHING and event.kind != "event":
        return None
    return next(filter(None, (_matched(name, pattern) for name in event.names)), None)


@lru_cache(maxsize=2**16)
def _matched(name: str, pattern: str) -> str | None:
    if pattern in _spellings(name) or (pattern.isdigit() and _code_in(name) == pattern):
        return pattern
    return next((own for own in _spellings(name) if own and fnmatchcase(own, pattern)), None)


def _spellings(name: str) -> tuple[str, str]:
    """Return a name with and without a format's prefix, as in ``Stimulus/S  1``."""
    return name, name.partition("/")[2]


def _code_in(name: str) -> str:
    """Return the trigger code for which a name stands, as BrainVision's ``S  1`` does for 1."""
    return name.removeprefix("Stimulus/S").strip()
