"""One signal of a recording, and its unit."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

CLEANED_TYPES = ("eeg", "seeg", "ecog", "dbs", "csd", "mag", "grad", "eog", "ecg", "emg", "bio")
NOWHERE = (math.nan, math.nan, math.nan)
FULL_BAND = (0.0, math.inf)
FASTEST_LEVEL = 10.0  # Hz; at such rates recorders store envelopes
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
    reasons : tuple of str
        Why it is bad, or was until it was interpolated.
    interpolated, judged : bool
        Whether eeggpu has interpolated it, and whether a search for bad channels has seen it.
    dropouts : tuple of (float, float)
        Start and stop of each silence in the input of a cleaning, in seconds with epochs end to
        end. They are sought if a step needs them. A step that rebuilds the channel clears them.
    offset : float
        A typical value of that input, in `unit`; NaN unless dropouts were sought.
    source : int or None
        Its index in the recording as that was read or made; None if it is made of several, or new.
    """

    name: str
    type: str
    unit: str
    sfreq: float
    n_times: int
    position: tuple[float, float, float] = field(default=NOWHERE, compare=False, repr=False)
    bad: bool = False
    band: tuple[float, float] = field(default=FULL_BAND, compare=False, repr=False)
    reasons: tuple[str, ...] = field(default=(), compare=False, repr=False)
    interpolated: bool = field(default=False, compare=False, repr=False)
    judged: bool = field(default=False, compare=False, repr=False)
    dropouts: tuple[tuple[float, float], ...] = field(default=(), compare=False, repr=False)
    offset: float = field(default=math.nan, compare=False, repr=False)
    source: int | None = field(default=None, compare=False, repr=False)


def volts_per_unit(unit: str) -> float | None:
    """Return the size of a unit in volts, or None if it is no voltage."""
    plain = (
        re.sub(r"Â?[µμ]|\x83Ê|micro|^[?\ufffd]{1,2}(?=[Vv]$)", "u", unit.strip())
        .lower()
        .replace("milli", "m")
    )
    return VOLTS.get(re.sub(r"volts?$", "v", plain))


def is_blank(unit: str) -> bool:
    """Tell whether a unit says nothing."""
    return unit.strip().lower() in ("", "n/a", "na", "unknown", "none", "-", "?")


def volts_in(channel: Channel) -> float | None:
    """Return the size of a channel's unit in volts, or None if it holds no voltage."""
    if channel.type in CLEANED_TYPES and is_blank(channel.unit):
        return 1e-6  # as every program reads EEG without a unit
    return None if channel.type == "stim" else volts_per_unit(channel.unit)


def scales_to(channels: Iterable[Channel], volts: float) -> np.ndarray:
    """Return the factors, (n_channels, 1), that bring voltages to a unit and leave the rest."""
    sizes = map(volts_in, channels)
    return np.array([[1.0 if size is None else size / volts] for size in sizes])


def cleaned_by_default(channels: Sequence[Channel]) -> list[int]:
    """Return the voltages, less the levels among waveforms, such as a sleep file's EMG at 1 Hz."""
    voltages = [index for index, channel in enumerate(channels) if channel.type in CLEANED_TYPES]
    return [index for index in voltages if channels[index].sfreq > FASTEST_LEVEL] or voltages
