"""A set's decomposition, with ICLabel's classes and the flags for rejection."""

from dataclasses import replace
from typing import Any

import numpy as np

from eeggpu._errors import warn
from eeggpu.algorithms.components.ica import LABELS, Ica
from eeggpu.io import conversion
from eeggpu.io.eeglab import matlab
from eeggpu.recording.model import Recording

Fields = dict[str, Any]
MATRICES = ("icaweights", "icasphere", "icawinv", "icachansind")
CLASSES = ("Brain", "Muscle", "Eye", "Heart", "Line Noise", "Channel Noise", "Other")
MOST_CHUNKS = 16  # of the samples, from which a decomposition is completed
ROUNDING = 1e-10  # of the power
OWN_LABELS = "eeggpu_ic_labels"  # in `etc`; rules can overrule ICLabel, or stand in for it


def ica_of(fields: Fields, count: int) -> Ica | None:
    """Return the set's decomposition, if its matrices fit each other and the channels."""
    weights, sphere, inverse, numbers = (
        np.atleast_2d(matlab.array(fields.get(name)).astype(float)) for name in MATRICES
    )
    if not weights.size:
        return None
    unmixing = weights @ sphere if sphere.size and weights.shape[1] == sphere.shape[0] else weights
    channels = np.nan_to_num(numbers).ravel().astype(int) - 1 if numbers.size else np.arange(count)
    if (
        (sphere.size and weights.shape[1] != sphere.shape[0])
        or len(channels) != unmixing.shape[1]
        or not 0 <= channels.min() <= channels.max() < count
        or not np.isfinite(unmixing).all()
    ):
        warn("its ICA matrices do not fit each other or the channels, and are not used")
        return None
    mixing = inverse if inverse.shape == unmixing.T.shape else np.linalg.pinv(unmixing)
    labels, probabilities = _labels(matlab.first_record(fields.get("etc")), len(unmixing))
    flags = matlab.array(matlab.first_record(fields.get("reject")).get("gcompreject")).ravel()
    fit = len(flags) == len(unmixing) and flags.dtype.kind in "biuf"
    exclude = tuple(np.flatnonzero(flags > 0).tolist()) if fit else ()
    return Ica(unmixing, mixing, tuple(channels.tolist()), labels, probabilities, exclude)


def _labels(etc: Fields, count: int) -> tuple[tuple[str, ...], np.ndarray | None]:
    stored = matlab.first_record(matlab.first_record(etc.get("ic_classification")).get("ICLabel"))
    values = matlab.array(stored.get("classifications"))
    fit = values.shape == (count, len(LABELS)) and values.dtype.kind == "f"
    probabilities = values.astype(float) if fit and np.isfinite(values).all() else None
    labels = tuple(matlab.text(etc.get(OWN_LABELS, "")).split())
    if len(labels) != count or not set(labels) <= set(LABELS):
        best = [] if probabilities is None else probabilities.argmax(axis=1)
        labels = tuple(LABELS[k] for k in best)
    return labels, probabilities


def completed(recording: Recording) -> Recording:
    """Add the principal components of what lies outside the decomposition.

    EEGLAB removes components by rebuilding the data from the others, and so would lose all that.
    """
    ica = recording.ica
    if ica is None or len(ica.unmixing) == len(ica.channels):
        return recording
    runs = list(conversion.chunks(recording, len(ica.channels)))
    products = np.zeros((len(ica.channels),) * 2)
    for epochs, times in runs[:: max(len(runs) // MOST_CHUNKS, 1)]:
        x = np.moveaxis(recording.read(ica.channels, times, np.float64, epochs=epochs), -2, 0)
        x = np.nan_to_num(x.reshape(len(x), -1), posinf=0, neginf=0)
        products += x @ x.T
    rest = np.eye(len(products)) - ica.mixing @ ica.unmixing
    powers, axes = np.linalg.eigh(rest @ products @ rest.T)
    axes = axes[:, powers > ROUNDING * np.trace(products)][:, ::-1][
        :, : len(rest) - len(ica.unmixing)
    ]
    more = axes.shape[1]
    other = np.tile(np.equal(LABELS, "other"), (more, 1))
    whole = replace(
        ica,
        unmixing=np.r_[ica.unmixing, axes.T @ rest],
        mixing=np.c_[ica.mixing, axes],
        labels=ica.labels and ica.labels + ("other",) * more,
        probabilities=None if ica.probabilities is None else np.r_[ica.probabilities, other],
    )
    return recording.replace(ica=whole) if more else recording


def set_ica(fields: Fields, ica: Ica | None, scales: np.ndarray, old: Ica | None = None) -> None:
    """Store a decomposition in place of `old`, or clear it. `scales` lead to the set's unit."""
    if ica is None:
        fields.update(dict.fromkeys((*MATRICES, "icaact"), matlab.EMPTY))
    elif old is None or ica.unmixing is not old.unmixing or ica.mixing is not old.mixing:
        own = scales[list(ica.channels)]
        fields["icaweights"] = ica.unmixing / own.T
        fields["icawinv"] = ica.mixing * own
        fields["icasphere"] = np.eye(len(own))
        fields["icachansind"] = np.array([ica.channels]) + 1.0
    if old and (ica is None or ica.unmixing is not old.unmixing):
        _forget_components(fields)
    if ica:
        _note_labels(fields, ica, old)


def _forget_components(fields: Fields) -> None:
    """Clear all that the set says of components that are no more."""
    for name, stale in (
        ("reject", lambda key: key == "gcompreject" or key.startswith("icarej")),
        ("stats", lambda key: key.startswith(("ica", "comp"))),
        ("dipfit", lambda key: key == "model"),
    ):
        entries = matlab.first_record(fields.get(name))
        stale_keys = [key for key in entries if stale(key) and not key.endswith("col")]
        if stale_keys:
            fields[name] = matlab.struct([entries | dict.fromkeys(stale_keys, matlab.EMPTY)])
    etc = matlab.first_record(fields.get("etc"))
    kept = {
        key: value for key, value in etc.items() if key not in ("ic_classification", OWN_LABELS)
    }
    if len(kept) < len(etc):
        fields["etc"] = matlab.struct([kept] if kept else [])


def _note_labels(fields: Fields, ica: Ica, old: Ica | None) -> None:
    known = old if old and old.unmixing is ica.unmixing else None
    if not known or known.exclude != ica.exclude:
        flags = np.isin(np.arange(len(ica.unmixing)), ica.exclude).astype(float)[None]
        reject = matlab.first_record(fields.get("reject"))
        fields["reject"] = matlab.struct([{**reject, "gcompreject": flags}])
    same = known and known.labels == ica.labels and known.probabilities is ica.probabilities
    if same or not ica.labels:
        return
    etc = {**matlab.first_record(fields.get("etc")), OWN_LABELS: " ".join(ica.labels)}
    etc.pop("ic_classification", None)
    if ica.probabilities is not None:
        iclabel = {
            "classes": matlab.cell(CLASSES),
            "classifications": ica.probabilities.astype(np.float32),
            "version": "default",
        }
        etc["ic_classification"] = matlab.struct([{"ICLabel": matlab.struct([iclabel])}])
    fields["etc"] = matlab.struct([etc])
