"""Settling what a recording's events are, and choosing among them by name, pattern or code."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import lru_cache

from eeggpu._errors import NotApplicableError, listed, suggestion
from eeggpu.recording.events import Event, sample_at
from eeggpu.recording.model import Recording
from eeggpu.recording.triggers import Trigger, trigger_events

EVERYTHING = "*"
Named = tuple[str, Event]
"""An event, and the name by which it was found."""


@dataclass(frozen=True)
class Asked:
    """What a step takes for trials: their names, and the bits and channels of their triggers."""

    names: tuple[str, ...] = ()
    mask: int | None = None
    stim_channels: tuple[str, ...] = ()


def with_events_settled(recording: Recording, wishes: Sequence[Asked]) -> Recording:
    """Read the trigger channels, and take what a recipe names as a condition for a plain event."""
    asked = {name for wish in wishes for name in wish.names}
    mask = next((wish.mask for wish in wishes if wish.mask), None)
    channels = [name for wish in wishes for name in wish.stim_channels]
    codes = trigger_events(recording, mask, channels)
    events = [
        replace(event, is_condition=True)
        if event.kind != "event" and any(asked & set(_spellings(name)) for name in event.names)
        else event
        for event in recording.events
    ]
    if channels:  # they alone say which trials there are
        events = [replace(event, unlisted=event.kind == "event") for event in events]
        return recording.replace(events=tuple(events), triggers=tuple(codes))
    events, others = _joined(recording, events, codes)
    return recording.replace(events=tuple(events), triggers=others)


def _joined(
    recording: Recording, events: list[Event], codes: Sequence[Trigger]
) -> tuple[list[Event], tuple[Event, ...]]:
    """Return the events, where a code names the table's row at its time; and the other codes."""
    sfreq = max(channel.sfreq for channel in recording.channels)
    rows = {
        (event.epoch, sample_at(event.onset, sfreq)): place
        for place, event in enumerate(events if codes else ())
        if event.table_row is not None and event.kind == "event"
    }
    known = {
        (event.epoch, sample_at(event.onset, sfreq), code_in(name))
        for event in (events if codes else ())
        for name in event.names
    }
    others = []
    for code in codes:
        sample = sample_at(code.onset, sfreq)
        near = [rows[key] for k in (0, 1, -1) if (key := (code.epoch, sample + k)) in rows]
        if near:
            events[near[0]] = replace(events[near[0]], codes=(*events[near[0]].codes, *code.names))
        elif (code.epoch, sample, code.label) not in known:
            others.append(replace(code, unlisted=bool(rows)))
            known.add((code.epoch, sample, code.label))
    return events, tuple(others)


def triggers_of(recording: Recording) -> tuple[Event, ...]:
    """Return the codes on trigger channels that are not among the events too."""
    if recording.triggers is not None:
        return recording.triggers
    return _joined(recording, list(recording.events), trigger_events(recording))[1]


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


def as_listed(event: Event) -> Event:
    """Return an event with the onset and the duration that its table gives."""
    if event.as_listed is None:
        return event
    lag, duration = event.as_listed
    return replace(event, onset=event.onset + lag, duration=duration, as_listed=None)


def without_overruled(events: Sequence[Event]) -> list[Event]:
    """Leave out the unlisted events that would pass for listed ones in a new file."""
    if not any(event.unlisted for event in events):
        return list(events)
    names = {code_in(name) for event in events if not event.unlisted for name in event.names}
    return [e for e in events if not (e.unlisted and code_in(e.label) in names)]


class Catalogue:
    """The events that may be trials or labels, by their names."""

    def __init__(self, events: Iterable[Event]) -> None:
        self.groups: dict[tuple[tuple[str, ...], bool], list[Event]] = defaultdict(list)
        self._unlisted: set[str] = set()
        self._hidden: dict[str, Trigger] = {}
        self.codes: set[str] = set()  # of triggers, also those that other bits may hide
        for event in events:
            if event.unlisted:
                self._unlisted.add(event.label)
                continue
            self.groups[event.names, event.kind == "event"].append(as_listed(event))
            if isinstance(event, Trigger):
                self.codes.update((event.label, *event.hidden))
                self._hidden.update(dict.fromkeys(event.hidden, event))

    @staticmethod
    def of(recording: Recording) -> "Catalogue":
        """Return that of a recording's events and trigger codes."""
        return Catalogue([*recording.events, *triggers_of(recording)])

    def find(self, pattern: str) -> list[Named]:
        """Return the events of a name, a pattern or a code. Refuse triggers that are in doubt."""
        found = [
            (name, event)
            for (names, is_plain), events in self.groups.items()
            if (is_plain or pattern != EVERYTHING) and (name := found_as(names, pattern))
            for event in events
        ]
        for doubt in self.doubts(pattern):
            raise ValueError(doubt)
        senders = defaultdict(set)
        for name, event in found:
            if isinstance(event, Trigger):
                senders[name].add(event.channel)
        for name, channels in senders.items():
            if len(channels) > 1:
                raise ValueError(
                    f"{listed(sorted(channels))} send the code {name}; choose with stim_channel"
                )
        return found

    def doubts(self, pattern: str = EVERYTHING) -> list[str]:
        """Say of which of a pattern's codes the onsets cannot be known."""
        return [
            f"bits of {trigger.channel} change under the code {code}, as from a button, such as at "
            f"{trigger.onset:.3f} s; say with mask which bits are the code's"
            for code, trigger in self._hidden.items()
            if _matched(code, pattern)
        ]

    def why_not(self, pattern: str) -> str:
        """Say that a pattern finds nothing, and what there is."""
        if left_out := sorted(name for name in self._unlisted if _matched(name, pattern)):
            return f"there is no event {pattern!r}; events.tsv does not list {listed(left_out)}"
        names = sorted({name for own, _ in self.groups for name in own})
        hint = suggestion(pattern, names) or "; the recording has no events"
        hint = " but marks and boundaries" if pattern == EVERYTHING and names else hint
        return f"there is no event {pattern!r}{hint}"


def select(recording: Recording, patterns: Sequence[str]) -> list[Event]:
    """Return the events that patterns find, in order. Each must find some."""
    catalogue = Catalogue.of(recording)
    chosen: dict[int, Event] = {}
    for pattern in patterns:
        found = catalogue.find(pattern)
        if not found:
            raise NotApplicableError(catalogue.why_not(pattern))
        chosen |= {id(event): event for _, event in found}
    return sorted(chosen.values(), key=lambda event: (event.epoch or 0, event.onset))


def found_as(names: Iterable[str], pattern: str) -> str | None:
    """Return the name by which a pattern finds an event of these names, if it does."""
    return next(filter(None, (_matched(name, pattern) for name in names)), None)


@lru_cache(maxsize=2**16)
def _matched(name: str, pattern: str) -> str | None:
    is_same = pattern.split() in [own.split() for own in _spellings(name) if own]
    if is_same or (pattern.isdigit() and code_in(name) == pattern):
        return pattern
    return next((own for own in _spellings(name) if own and fnmatchcase(own, pattern)), None)


def _spellings(name: str) -> tuple[str, str]:
    """Return a name with and without a format's prefix, as in ``Stimulus/S  1``."""
    return name, name.partition("/")[2]


def short_name(name: str) -> str:
    """Return the plainest name by which a recipe finds an event."""
    return code_in(name) if code_in(name).isdigit() else name.removeprefix("Comment/")


def code_in(name: str) -> str:
    """Return the trigger code for which a name stands, as BrainVision's ``S  1`` does for 1."""
    return name.removeprefix("Stimulus/S").strip()
