"""Running steps on an ``EEG``, with the originals' bookkeeping."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from eeggpu.io.eeglab.fields import activations
from eeggpu.io.objects import unwrap
from eeggpu.pipeline.cleaning import clean
from eeggpu.recording.model import Recording
from eeggpu.steps import Step


def as_recording(EEG: Any) -> Recording:
    """Return a recording as it is, or one over a dict's data."""
    return unwrap(EEG)[0]


def signal_channels(recording: Recording, among: Sequence[int] | None = None) -> list[int]:
    """Return the channels that the adapters change: all but triggers."""
    among = range(len(recording.channels)) if among is None else among
    return [index for index in among if recording.channels[index].type != "stim"]


def apply_steps(
    EEG: Any, steps: Sequence[Step], call: str, channels: Sequence[int] | None = None
) -> Any:
    """Run steps on a copy. `call` goes into the history."""
    recording, back = unwrap(EEG)
    picks = signal_channels(recording, channels)
    cleaned = clean(recording, steps, channels=picks)[0] if picks else recording.copy()
    result = back(cleaned.replace(history=(*recording.history, call)))
    if isinstance(result, dict) and cleaned.ica and not np.size(result.get("icaact", [])):
        result["icaact"] = activations(cleaned).astype(result["data"].dtype)
    return result


def show() -> None:
    """Show the open figures, as the originals do."""
    import matplotlib.pyplot as plt

    plt.show()
