"""What a channel holds, by its declared type, its unit and its label. Every reader asks here."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache

from eeggpu.recording.channels import is_blank, volts_per_unit
from eeggpu.recording.electrodes import ROWS

REMEMBERED = 4096  # labels; each step asks about them again
# These match whole words of a label, once capitals, digits and signs have been made spaces.
_TRIGGER = re.compile(
    r"\b(status|d?trig\w*|trg|sti|stim\w*|mark(ers?)?|mkr|events?|ttl|sync|din)\b"
)
_SENSOR = re.compile(
    r"\b(resp(?!on)\w*|temp(erature)?|gsr|eda|plet\w*|ppg|pulse\w*|s[ap] ?o 2|osat|co 2|etco 2|"
    r"acc(el\w*|[xyz])?|gyro\w*|magnetometer|mag ?[xyz]|quat\w*|[xyz] (dir|axis)|erg \d+|photo\w*|"
    r"audio|mic(rophone)?|gaze|pupil\w*|misc|aux|dc \d+|counter|count|packet\w*|sample\w*|"
    r"time ?stamp|time|clock|batt\w*|cq|interpolated|validation|impedances?|"
    r"airflow|flow|thermistor|snor\w*|thorax|abdo\w*|effort|chest|nasal|position|heart ?rate)\b"
)
_SITES = "|".join([*re.split("[ /]", ROWS), "a", "m", "cb"])
_ELECTRODE = re.compile(rf"({_SITES}) ?(z|\d\d?( h)?)\b|e \d+\b")
# Polygraphy leads that recorders file under EEG, and signals that are a level.
_EYE = re.compile(r"([lr]o[cg]|[lr]eye|eye\w*)\b")
_MUSCLE = re.compile(
    r"(chin\w*|menta?l\w*|subm\w*|[lr] ?leg|leg\w*|tib\w*|[lr]at(?! \d)|delt\w*)\b"
)
_LEVEL = re.compile(r"\b(envelope|rms|integrated)\b")
_SPARE = re.compile(r"(exg|bip|pg) \d+\b")
_SPARE_BESIDE_10_20 = re.compile(r"(x|e|ex) \d+\b")
_NAMED = {"seeg": "seeg", "ecog": "ecog", "dbs": "dbs", "eeg": "eeg", "eog": "eog", "ecg": "ecg"}
_NAMED |= {"ekg": "ecg", "emg": "emg"}
# Words for sensors that also name places in the brain; the contacts that make a depth electrode.
_ALSO_ANATOMY = ("acc", "temp")
FEWEST_CONTACTS = 4
_NOT_SHAFTS = re.compile(rf"[a-z]|eeg|ch\w*|exg?|aux|misc|dc|bip|trig\w*|e[mco]g|din|(?:{_SITES})")
_RINGS = re.compile(r"(z|[lr][a-elr]?) \d+|\d+ (z|[lr][a-e]?)|[lr]m")


@lru_cache(maxsize=REMEMBERED)
def _words(text: str) -> str:
    text = re.sub(r"(?<=[a-z]{3})(?=[A-Z])|(?<=\d)(?=\D)|(?<=\D)(?=\d)", " ", text[:200])
    return re.sub(r"[\W_]+", " ", text).strip().lower()


def equidistant_cap(labels: Sequence[str]) -> list[bool]:
    """Mark the labels of a cap with rows on each side of a midline, such as ``Z3`` and ``2LA``."""
    words = [_words(label) for label in labels]
    midline = sum(bool(re.fullmatch(r"z \d+|\d+ z", text)) for text in words)
    return [midline >= FEWEST_CONTACTS and bool(_RINGS.fullmatch(text)) for text in words]


def depth_contacts(labels: Sequence[str]) -> list[bool]:
    """Mark the labels that number the contacts along shafts, such as ``HIP1`` to ``HIP8``."""
    shafts: dict[str, set[int]] = defaultdict(set)
    found = [
        re.match(r"(?:(?:pol|s?eeg) )?([a-z]+(?: [a-z])?) (\d{1,2})\b", _words(text))
        if not on_cap
        else None
        for text, on_cap in zip(labels, equidistant_cap(labels), strict=True)
    ]
    for match in filter(None, found):
        if not _NOT_SHAFTS.fullmatch(match[1]) and (
            match[1] in _ALSO_ANATOMY or not _SENSOR.search(match[0])
        ):
            shafts[match[1]].add(int(match[2]))
    long = {
        name for name, numbers in shafts.items() if numbers >= set(range(1, FEWEST_CONTACTS + 1))
    }
    return [bool(match and match[1] in long and len(long) > 1) for match in found]


def channel_types(
    labels: Sequence[str], units: Sequence[str] | None = None, declared: Sequence[str] | None = None
) -> list[str]:
    """Classify a recording's channels. Without `units`, as in some formats, EEG is the default.

    A declared type wins, except for EEG, which many programs give to whatever they do not know.
    """
    count = len(labels)
    stated: Sequence[str | None] = units or [None for _ in labels]
    each = zip(
        labels,
        stated,
        declared or [""] * count,
        depth_contacts(labels),
        strict=True,
    )
    kinds = [_judge(_words(label), unit, _words(kind), depth) for label, unit, kind, depth in each]
    on_cap = equidistant_cap(labels)
    kinds = ["eeg" if own and k == "bio" else k for k, own in zip(kinds, on_cap, strict=True)]
    return with_declared_eeg(kinds, labels, [_words(kind) for kind in declared or [""] * count])


def with_declared_eeg(
    kinds: list[str], labels: Sequence[str], declared: Sequence[str]
) -> list[str]:
    """Believe that spare inputs are the EEG they are declared to be, if there is nothing else."""
    if not set(kinds) <= {"misc", "stim"}:
        return kinds
    return [
        "eeg" if own == "eeg" and re.fullmatch(r"aux( \d+)?", _words(label)) else kind
        for kind, label, own in zip(kinds, labels, declared, strict=True)
    ]


def off_the_scalp(labels: Sequence[str]) -> list[bool]:
    """Mark the labels that name no scalp site, whatever type their channels were given."""
    bodies = [_body(_words(label)) for label in labels]
    sites = sum(bool(re.match(rf"({_SITES}) ?(z|\d)", body)) for body in bodies)
    spare = [_SPARE, _SPARE_BESIDE_10_20] if 2 * sites > len(labels) else [_SPARE]
    marks = [
        any(pattern.match(body) for pattern in spare) or _judge(body, None, "", False) != "eeg"
        for body in bodies
    ]
    return marks if sites or not all(marks) else [False] * len(labels)  # some boards know only EXG


def _body(label: str) -> str:
    return re.sub(r"^(eeg|pol) ", "", label)  # some recorders start every label so


def _named(text: str) -> str | None:
    return next(
        (kind for word, kind in _NAMED.items() if re.search(rf"\b[hvlr]?{word}", text)), None
    )


@lru_cache(maxsize=REMEMBERED)
def _judge(label: str, unit: str | None, declared: str, depth: bool) -> str:
    if _TRIGGER.search(declared) or (_TRIGGER.search(label) and not depth):
        return "stim"
    if (unit and not is_blank(unit) and volts_per_unit(unit) is None) or _SENSOR.search(declared):
        return "misc"
    if _named(declared) not in (None, "eeg"):
        return str(_named(declared))
    body = _body(label)
    if _LEVEL.search(body):
        return "misc"
    if _named(body):
        return str(_named(body))
    if not depth and (_EYE.match(body) or _MUSCLE.match(body)):
        return "eog" if _EYE.match(body) else "emg"
    if _SENSOR.search(label) and not depth and not _ELECTRODE.match(body):
        return "misc"
    if unit is None or _named(declared) or label.startswith("eeg") or _ELECTRODE.match(body):
        return "eeg"
    if is_blank(unit) and not depth:
        return "misc"
    return "eeg" if re.fullmatch(r"(ch\w*|[a-h])? ?\d+", label) else "bio"
