"""The conditions, contrasts and measures of a recording's trials."""

import re
import zlib
from dataclasses import dataclass

FIRST_OTHER = 2**24  # of the numbers of labels that the recipe does not list; no code is so large


@dataclass(frozen=True)
class Design:
    """What a recipe makes of trials, whichever of them a recording has."""

    conditions: tuple[str, ...]  # in the order of their averages
    numbers: tuple[tuple[str, int], ...] = ()  # of those that the recipe lists by name
    contrasts: tuple[tuple[str, str, str], ...] = ()  # a name, a condition, and the one subtracted

    def number_of(self, label: str) -> int:
        """Return a label's number in MNE's ``event_id``, which no other trial has a say in."""
        if number := dict(self.numbers).get(label):
            return number
        if not self.numbers and re.fullmatch(r"[1-9][0-9]{0,6}", label):
            return int(label)
        return FIRST_OTHER + zlib.crc32(label.encode("utf-8", "replace")) // 4


@dataclass(frozen=True)
class Measure:
    """Each epoch's mean amplitude in µV over some channels and times; NaN where there is none."""

    label: str
    picks: tuple[str, ...]
    tmin: float
    tmax: float
    scores: tuple[float, ...]


def naturally(label: str) -> list[tuple[str, int]]:
    """Return a key that sorts ``2`` before ``10``."""
    return [(text, int(number or -1)) for text, number in re.findall(r"(\D*)(\d{0,18})", label)]
