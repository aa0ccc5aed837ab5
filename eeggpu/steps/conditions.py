"""The options by which `MakeEpochs` names conditions and contrasts."""

from collections.abc import Sequence
from typing import Any

from eeggpu._errors import suggestion
from eeggpu.algorithms import checks
from eeggpu.recording.conditions import Condition
from eeggpu.recording.design import Design, naturally
from eeggpu.recording.queries import parse_query
from eeggpu.steps.base import Table, names

KEYS = ("events", "query", "followed_by", "within")
MOST_CONDITIONS = 1000


def checked_conditions(given: Any) -> Table:
    """Return each condition as a table with all that it states."""
    if not isinstance(given, dict) or not 0 < len(given) <= MOST_CONDITIONS:
        raise TypeError(f"conditions must be a table of 1 to {MOST_CONDITIONS} names and events")
    tables = Table()
    for name, own in given.items():
        try:
            tables[_name(name)] = _condition(own if isinstance(own, dict) else {"events": own})
        except (TypeError, ValueError) as error:
            raise ValueError(f"the condition {name!r}: {error}") from error
    return tables


def _name(name: Any) -> str:
    if not names("name", (name,))[0].strip():
        raise ValueError("a name must not be empty")
    return str(name)


def _condition(given: dict[str, Any]) -> Table:
    for key in set(given) - set(KEYS):
        raise ValueError(f"unknown key {key!r}{suggestion(str(key), KEYS)}")
    table = Table(events=names("events", given.get("events", ())))
    if not table["events"]:
        raise ValueError('it needs events; "*" is all of them')
    if "query" in given:
        table["query"] = str(given["query"])
        parse_query(table["query"])
    if ("followed_by" in given) != ("within" in given):
        raise ValueError("followed_by and within go together")
    if "within" in given:
        table["followed_by"] = names("followed_by", given["followed_by"])
        table["within"] = checks.interval("within", given["within"])
        if table["within"][0] < 0 or not table["followed_by"]:
            raise ValueError("followed_by needs events, and within seconds from 0 up")
    return table


def checked_contrasts(given: Any, known: Sequence[str]) -> Table:
    """Return each contrast's two conditions, which must be among the `known`."""
    if not isinstance(given, dict):
        raise TypeError("contrasts must be a table of names, each with two conditions")
    tables = Table({_name(name): names(f"contrasts.{name}", own) for name, own in given.items()})
    for name, pair in tables.items():
        if name in known:
            raise ValueError(f"the contrast {name!r} has the name of a condition")
        if len(set(pair)) != 2 or len(pair) != 2:
            raise ValueError(f"the contrast {name!r} needs a condition, and another to subtract")
        for part in (part for part in pair if part not in known):
            raise ValueError(
                f"the contrast {name!r}: no condition {part!r}{suggestion(part, known)}"
            )
    return tables


def is_pattern(name: str) -> bool:
    """Tell whether a name may find events of other names."""
    return any(sign in name for sign in "*?[")


def design_of(
    conditions: Sequence[Condition], contrasts: Table | None, found: dict[str, set[str]]
) -> Design:
    """Order and number the conditions. `found` has the names that each pattern has found."""
    listed = [own.name or own.events[0] for own in conditions]
    patterns = {own.events[0] for own in conditions if not own.name and is_pattern(own.events[0])}
    order = [
        name
        for own in listed
        for name in (sorted(found[own], key=naturally) if own in patterns else [own])
    ]
    named = [name for name in dict.fromkeys(listed) if name not in patterns]
    are_codes = all(name.isdigit() for name in named)  # each is then its own number
    numbers = () if are_codes else tuple((name, k) for k, name in enumerate(named, 1))
    pairs = tuple((name, first, second) for name, (first, second) in (contrasts or {}).items())
    return Design(tuple(dict.fromkeys(order)), numbers, pairs)
