"""One signal of a recording, and its unit."""

import math
import re
from dataclasses import dataclass, field

CLEANED_TYPES = ("eeg", "seeg", "ecog", "dbs", "csd", "mag", "grad", "eog", "ecg", "emg", "bio")
NOWHERE = (math.nan, math.nan, math.nan)
FULL_BAND = (0.0, math.inf)
VOLTS = {"v": 1.0, "mv": 1e-3, "uv": 1e-6, "nv": 1e-9}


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
