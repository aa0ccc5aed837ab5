"""Who each recording is of, and which part of a split a person belongs to."""

import hashlib
import re
from collections.abc import Sequence

import numpy as np


def people_in(files: Sequence[str], pattern: str) -> tuple[list[str], list[int]]:
    """Return the people in order of name, and each file's place among them; -1 if unknown."""
    try:
        search = re.compile(pattern).search
    except re.error as error:
        raise ValueError(f"person={pattern!r} is no regular expression: {error}") from error
    names = [match and match[match.re.groups] for match in map(search, files)]
    people = sorted(set(filter(None, names)))
    places = {name: place for place, name in enumerate(people)}
    return people, [places.get(name or "", -1) for name in names]


def part_of(person: str, shares: Sequence[float], seed: int) -> int:
    """Return a person's part. Splits that users have published rest on this: never change it."""
    digest = hashlib.sha256(f"{seed}:{person}".encode("utf-8", "surrogateescape")).digest()
    place = int.from_bytes(digest[:8], "big") / 2**64
    return int(np.searchsorted(np.cumsum(shares)[:-1], place, "right"))
