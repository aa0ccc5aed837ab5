"""Telling from its size that EEG is not in the unit that its file states."""

import numpy as np

from eeggpu._errors import NotApplicableError
from eeggpu.recording.channels import scales_to
from eeggpu.recording.model import Recording

# The spread within a second, in µV.
OF_EEG = 0.2, 5000.0
OF_ANY_VOLTAGE = 1e-3, 1e5  # beyond these lies only a slip by a million
PROBES = 12


def check_size(microvolts: np.ndarray, limits: tuple[float, float]) -> None:
    """Refuse EEG, (..., n_times), whose median spread is out of limits. Flat rows say nothing."""
    with np.errstate(invalid="ignore", over="ignore"):
        spreads = (microvolts - microvolts[..., :1]).std(axis=-1)
    spreads = spreads[np.isfinite(spreads) & (spreads > 0)]
    if spreads.size and not limits[0] <= np.median(spreads) <= limits[1]:
        raise NotApplicableError(
            f"the EEG varies by {np.median(spreads):.2g} µV, which no EEG does; the unit that the "
            "recording states must be wrong"
        )


def check_epochs(recording: Recording) -> None:
    """Refuse epochs whose averages in µV would be wrong by a million."""
    eeg = [index for index, c in enumerate(recording.channels) if c.type == "eeg" and not c.bad]
    if eeg:
        chosen = np.unique(np.linspace(0, (recording.n_epochs or 1) - 1, PROBES).astype(int))
        x = np.concatenate([recording.read(eeg, epochs=slice(k, k + 1)) for k in chosen])
        check_size(x * scales_to(recording.channels, 1e-6)[eeg], OF_ANY_VOLTAGE)
