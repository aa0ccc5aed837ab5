"""Which events are the trials of which condition."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eeggpu._errors import listed, suggestion
from eeggpu.recording.events import Event
from eeggpu.recording.queries import parse_query
from eeggpu.recording.selection import Catalogue, Named

TOLERANCE = 1e-6  # seconds, at the ends of `within`


@dataclass(frozen=True)
class Condition:
    """The events of some names that meet a query, and that others follow in time.

    Without a `name`, each event is of the condition as which it was found.
    """

    name: str | None
    events: tuple[str, ...]
    query: str | None = None
    followed_by: tuple[str, ...] = ()
    within: tuple[float, float] = (0.0, np.inf)


def sought(
    conditions: Sequence[Condition], catalogue: Catalogue
) -> tuple[list[Named], dict[str, str]]:
    """Return the events with their conditions; and for each thing that is missing, why."""
    chosen = []
    missing: dict[str, str] = {}

    def find(patterns: Sequence[str]) -> list[Named]:
        found = {pattern: catalogue.find(pattern) for pattern in patterns}
        missing.update({p: catalogue.why_not(p) for p, own in found.items() if not own})
        return [pair for own in found.values() for pair in own]

    for condition in conditions:
        found = find(condition.events)
        if condition.name is None:
            chosen += found
            continue
        events = list({id(event): event for _, event in found}.values())
        cause = f"it has no event {listed(map(repr, condition.events))}"
        if condition.query and events:
            cause = f"no event meets its query; {_cells_of(condition.query, events)}"
            events = [e for e in events if parse_query(condition.query).meets(e.columns)]
        following = np.sort([event.onset for _, event in find(condition.followed_by)])
        if condition.followed_by and events:
            cause = "no event is followed within {:g} to {:g} s".format(*condition.within)
            events = _followed(events, following, condition.within)
        if not events:
            missing[f"condition {condition.name}"] = f"the condition {condition.name!r}: {cause}"
        chosen += [(condition.name, event) for event in events]
    return chosen, missing


def _cells_of(query: str, events: Sequence[Event]) -> str:
    """Say what the columns of a query hold. Refuse one that is not there."""
    known = {column for event in events for column in event.columns}
    texts = []
    for column in sorted(parse_query(query).columns):
        if column not in known:
            hint = suggestion(column, sorted(known)) or "; they come from events.tsv or a set"
            raise ValueError(f"query: the events have no column {column!r}{hint}")
        cells = sorted({event.columns.get(column, "n/a") for event in events})
        texts.append(f"{column} holds {listed(cells, 6)}")
    return "; ".join(texts)


def _followed(
    events: list[Event], following: np.ndarray, within: tuple[float, float]
) -> list[Event]:
    onsets = np.array([event.onset for event in events])
    first = np.searchsorted(following, onsets + max(within[0] - TOLERANCE, TOLERANCE))
    stop = np.searchsorted(following, onsets + within[1] + TOLERANCE)
    return [event for event, some in zip(events, stop > first, strict=True) if some]
