"""Treating a dict of EEGLAB's fields as a recording."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eeggpu.algorithms import checks
from eeggpu.io import eeglab_fields, matlab
from eeggpu.pipeline.cleaning import clean
from eeggpu.recording.model import Recording
from eeggpu.recording.samples import ArraySamples
from eeggpu.steps import Step


def _as_struct(value: Any) -> Any:
    """Accept a struct array as any common reader gives it: records, or a dict of columns."""
    if isinstance(value, np.ndarray) and value.dtype.names:
        return value
    if isinstance(value, Mapping):
        columns = [
            column if isinstance(column, list | tuple) else [column] for column in value.values()
        ]
        value = [dict(zip(value, row, strict=False)) for row in zip(*columns, strict=False)]
    items = np.ravel(np.asarray(value, object))
    return matlab.struct(
        item if isinstance(item, Mapping) else vars(item) for item in items if item is not None
    )


def as_recording(EEG: Any) -> Recording:
    """Return a recording as it is, or one over a dict's data."""
    if isinstance(EEG, Recording):
        return EEG
    if not isinstance(EEG, Mapping) or not {"data", "srate"} <= EEG.keys():
        raise TypeError("EEG must be a Recording, or a dict with at least 'data' and 'srate'")
    if np.asarray(EEG["data"]).dtype.kind in "US":
        raise TypeError("EEG['data'] names a file; open the set with eeggpu.read instead")
    data = np.atleast_2d(checks.real_array("EEG['data']", np.asarray(EEG["data"])))
    n_epochs = int(matlab.scalar(EEG.get("trials"), (*data.shape, 1)[2]))
    if data.ndim > 3 or data[0].size % n_epochs or (data.ndim == 3 and data.shape[2] != n_epochs):
        raise ValueError(f"EEG['data'] has shape {data.shape}; it must be (nbchan, pnts[, trials])")
    values = data.reshape(len(data), -1, n_epochs, order="F").transpose(2, 0, 1)
    fields = {**EEG, **{name: _as_struct(EEG.get(name)) for name in ("chanlocs", "event")}}
    epoched = data.ndim == 3 or n_epochs > 1
    described = eeglab_fields.describe(fields, values.shape, epoched)
    described["tmin"] = matlab.scalar(EEG.get("xmin"), 0)
    return Recording.from_store(ArraySamples(values if epoched else values[0]), **described)


def apply_steps(
    EEG: Any, steps: Sequence[Step], call: str, channels: Sequence[int] | None = None
) -> Any:
    """Run steps on a copy, and do the originals' bookkeeping. `call` goes into the history."""
    recording = as_recording(EEG)
    cleaned, _ = clean(recording, steps, channels=channels)
    cleaned = cleaned.replace(history=(*recording.history, call))
    if isinstance(EEG, Recording):
        return cleaned
    data = eeglab_fields.as_matrix(cleaned.data).reshape(np.shape(EEG["data"]), order="F")
    history = f"{matlab.text(EEG.get('history'))}\n{call}"
    fields = {**EEG, "data": data, "history": history, "saved": "no"}
    eeglab_fields.refresh_derived(fields, cleaned)
    if cleaned.ica and not matlab.array(fields.get("icaact")).size:
        fields["icaact"] = eeglab_fields.activations(cleaned).astype(data.dtype)
    return fields


def literal(value: Any) -> str:
    """Write a value as MATLAB code."""
    if isinstance(value, str):
        return "'" + value.replace("'", "''") + "'"
    numbers = np.ravel([] if value is None else value).astype(float)
    text = " ".join(f"{number:.15g}" for number in numbers)
    return text if len(numbers) == 1 else f"[{text}]"


def switch(name: str, value: Any) -> bool:
    """Read a MATLAB-style switch: yes or no, on or off, or a truth value."""
    if not isinstance(value, str):
        return bool(value)
    words = ("yes", "y", "on", "true", "no", "n", "off", "false")
    return words.index(checks.choice(name, value.lower(), words)) < 4


def from_one(name: str, numbers: Any, count: int) -> list[int]:
    """Turn indices counted from 1 into positions."""
    return [
        checks.integer(name, int(number), 1, count) - 1
        for number in checks.sample_indices(name, np.ravel(numbers))
    ]


def show() -> None:
    """Show the open figures, as the originals do."""
    import matplotlib.pyplot as plt

    plt.show()
