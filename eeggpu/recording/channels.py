"""What kind of signal a channel holds, judged by its label and unit."""

import math
import re
from dataclasses import dataclass, field

CLEANED_TYPES = ("eeg", "seeg", "ecog", "dbs", "csd", "mag", "grad", "eog", "ecg", "emg", "bio")
NOWHERE = (math.nan, math.nan, math.nan)
FULL_BAND = (0.0, math.inf)
VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9}

_TRIGGER = re.compile(r"\b(status|trig\w*|trg\d*|sti\d*|stim\d*|markers?|mkr\d*|events?|ttl\d*)\b")
_SENSOR = re.compile(
    r"\b(resp(?!on)|temp(?!oral)|gsr|eda|plet|ppg|pulse|spo2|sao2|acc|gyro|erg\d|photo|audio|gaze|pupil|misc|aux)"
)
_ELECTRODE = re.compile(r"((fp|af|f|ft|fc|t|c|tp|cp|p|po|o|i|n|a|m|cb)(z|\d\d?h?)|e\d+)\b")
_NAMED = {
    "eeg": "eeg",
    "seeg": "seeg",
    "ecog": "ecog",
    "dbs": "dbs",
    "eog": "eog",
    "ecg": "ecg",
    "ekg": "ecg",
    "emg": "emg",
}


@dataclass(frozen=True)
class Channel:
    """One signal of a recording.

    Attributes
    ----------
    name : str
    type : str
        As in MNE: ``"eeg"``, ``"eog"``, ``"ecg"``, ``"emg"``, ``"stim"`` and so on. ``"bio"`` is
        any other voltage, and ``"misc"`` anything else.
    unit : str
        The unit of its samples, as the file names it.
    sfreq : float
        Sampling rate in Hz.
    n_times : int
        Number of samples; with epochs, in each.
    position : (float, float, float)
        In metres, in MNE's head frame: x to the right ear, y to the nose, z up. NaN if unknown.
    bad : bool
        Whether the file, the user or a step has marked it as bad.
    band : (float, float)
        The band in Hz that eeggpu's filters have left.
    """

    name: str
    type: str
    unit: str
    sfreq: float
    n_times: int
    position: tuple[float, float, float] = field(default=NOWHERE, compare=False, repr=False)
    bad: bool = False
    band: tuple[float, float] = field(default=FULL_BAND, compare=False, repr=False)


def volts_per_unit(unit: str) -> float | None:
    """Return the size of a unit in volts, or None if it is no voltage."""
    plain = re.sub(r"Â?[µμ]|\x83Ê|micro", "u", unit.strip()).lower().replace("milli", "m")
    return VOLTS.get(re.sub(r"volts?$", "v", plain))


def channel_type(label: str, unit: str | None, declared: str = "") -> str:
    """Classify a channel. `unit` is None in a format without units, where EEG is the default."""
    label, declared = (re.sub(r"[\W_]+", " ", text).strip().lower() for text in (label, declared))
    if _TRIGGER.search(label) or _TRIGGER.search(declared):
        return "stim"
    if unit and unit.strip() and volts_per_unit(unit) is None:
        return "misc"
    for text in (declared, label):
        for word, kind in _NAMED.items():
            if re.search(rf"\b[hvlr]?{word}", text):
                return kind
        if unit is None and _SENSOR.search(text):
            return "misc"
    if unit is None or _ELECTRODE.match(label):
        return "eeg"
    if not unit.strip():
        return "misc"
    return "eeg" if re.fullmatch(r"(ch\w*|[a-h])? ?\d+", label) else "bio"
