"""Other libraries' objects that go wherever a recording does."""

from collections.abc import Callable, Mapping
from typing import Any

from eeggpu.recording.model import Recording


def unwrap(data: Any, ica: Any = None) -> tuple[Recording, Callable[[Recording], Any]]:
    """Return `data` as a recording, and the function that turns a cleaned one back."""
    if any(kind.__module__.startswith("mne.") for kind in type(data).__mro__):
        from eeggpu.io.mne_objects import from_mne
        from eeggpu.io.mne_results import to_mne

        return from_mne(data, ica=ica), to_mne
    if not isinstance(data, Recording | Mapping):
        raise TypeError(
            "recording must be a Recording, a dict of EEGLAB's fields, or MNE's Raw or Epochs, "
            f"not {type(data).__name__}; use eeggpu.read(path) for a file, or "
            "eeggpu.Recording(data, sfreq) for an array"
        )
    if ica is not None:
        raise TypeError("ica is for MNE objects; a Recording has its own in recording.ica")
    if isinstance(data, Recording):
        return data, lambda cleaned: cleaned
    from eeggpu.io.eeglab.dicts import EeglabDict

    seen = EeglabDict(data)
    return seen.recording, seen.updated
