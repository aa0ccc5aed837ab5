"""Decompositions in MNE's terms: as its objects, and as the ``-ica.fif`` files that it reads."""

import json
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eeggpu._errors import Remark, warn
from eeggpu.algorithms.components.ica import LABELS, Ica, removed_numbers
from eeggpu.io.fif_text import channel_name
from eeggpu.recording.channels import scales_to
from eeggpu.recording.model import Recording
from eeggpu.recording.scalp import scalp_positions

SAME = 1e-6  # relative error
# FIF's numbers for types of data, for blocks, and for kinds of channel.
INT = 3
FLOAT = 4
TEXT = 10
CHANNEL = 30
ID = 31
POINT = 33
MATRIX = 0x40000005
MEASUREMENT = 100
INFO = 101
DIGITISATION = 107
LONG_NAME = 113
DECOMPOSITION = 374
KINDS = {"eeg": 2, "eog": 202, "emg": 302, "ecg": 402, "seeg": 802, "dbs": 803, "ecog": 902}
OTHER_KIND = 502
VOLT = 107
LONGEST_NAME = 15


def _attributes(ica: Ica) -> dict[str, Any]:
    """Return the attributes of a fitted `mne.preprocessing.ICA`, from ``mixing = U s V'``."""
    count = len(ica.unmixing)
    axes, sizes, turn = np.linalg.svd(ica.mixing)
    inverse = turn.T / sizes
    if np.abs(inverse @ axes.T[:count] - ica.unmixing).max() > SAME * np.abs(ica.unmixing).max():
        warn(Remark("MNE takes its weights from the maps, and this ICA's differ from those"))
    labels = {name: [k for k, own in enumerate(ica.labels) if own == name] for name in LABELS}
    return {
        "pre_whitener_": np.full((len(axes), 1), 1e-6),  # so that activations are in µV
        "pca_components_": axes.T,
        "pca_mean_": np.zeros(len(axes)),
        "pca_explained_variance_": np.pad(sizes**2, (0, len(axes) - count)),
        "unmixing_matrix_": inverse,
        "exclude": removed_numbers(ica) or list(ica.exclude),  # so that MNE repeats what was done
        "labels_": labels if ica.labels else {},
        "n_samples_": ica.n_samples,
        "n_iter_": ica.n_iter,
    }


def to_mne_ica(ica: Ica, info: Any) -> Any:
    """Return a decomposition as MNE's, whose ``apply`` removes what `remove_components` does.

    Parameters
    ----------
    ica : Ica
    info : mne.Info
        Of the data whose rows ``ica.channels`` counts.

    Returns
    -------
    mne.preprocessing.ICA
    """
    import mne

    if not isinstance(ica, Ica) or not isinstance(info, mne.Info):
        raise TypeError("to_mne_ica takes an eeggpu.Ica, and then an mne.Info such as raw.info")
    if max(ica.channels) >= info["nchan"]:
        raise ValueError(f"info has {info['nchan']} channels, and lacks number {max(ica.channels)}")
    count = len(ica.unmixing)
    made = mne.preprocessing.ICA(count, method="infomax", fit_params={"extended": True})
    vars(made).update(_attributes(ica), n_components_=count, current_fit="raw", reject_=None)
    made.info = mne.pick_info(info, list(ica.channels))
    made.ch_names = made.info["ch_names"]
    made._update_mixing_matrix()  # MNE has no public way to take a decomposition
    made._update_ica_names()
    return made


def from_mne_ica(ica: Any, names: list[str]) -> Ica:
    """Return MNE's decomposition of some of the channels `names`."""
    if getattr(ica, "current_fit", "unfitted") == "unfitted":
        raise TypeError("ica must be a fitted mne.preprocessing.ICA")
    missing = [name for name in ica.ch_names if name not in names]
    if missing:
        raise ValueError(f"the ICA was fitted on channel {missing[0]!r}, which the data lacks")
    axes = ica.pca_components_[: ica.n_components_]
    whitener = np.diag(1 / ica.pre_whitener_[:, 0]) if ica.noise_cov is None else ica.pre_whitener_
    named = {k: name for name in LABELS for k in ica.labels_.get(name, ())}
    return Ica(
        ica.unmixing_matrix_ @ axes @ whitener,
        np.linalg.pinv(whitener) @ axes.T @ ica.mixing_matrix_,
        tuple(names.index(name) for name in ica.ch_names),
        labels=tuple(named.get(k, "other") for k in range(len(axes))) if named else (),
        exclude=tuple(sorted(set(map(int, ica.exclude)))),
    )


def _tag(kind: int, code: int, content: bytes, following: int = 0) -> bytes:
    return struct.pack(">iIii", kind, code, len(content), following) + content


def _integers(kind: int, *values: int) -> bytes:
    return _tag(kind, INT, np.array(values, ">i4").tobytes())


def _text(kind: int, text: str) -> bytes:
    return _tag(kind, TEXT, text.encode("latin-1", "backslashreplace"))


def _settings(kind: int, **values: Any) -> bytes:
    return _text(kind, ";".join(f"{key}:{json.dumps(value)}" for key, value in values.items()))


def _matrix(kind: int, values: np.ndarray) -> bytes:
    shape = np.array([*values.shape[::-1], values.ndim], ">i4")
    return _tag(kind, MATRIX, values.astype(">f8").tobytes() + shape.tobytes())


def _block(kind: int, *tags: bytes) -> bytes:
    return b"".join([_integers(104, kind), *tags, _integers(105, kind)])


def _info(recording: Recording, picks: list[int]) -> bytes:
    """Return the channels with their kinds and places, and the rate."""
    channels = [recording.channels[index] for index in picks]
    positions = scalp_positions(recording, picks)
    points = []
    entries = []
    names = []
    for number, (channel, place) in enumerate(zip(channels, positions, strict=True), 1):
        if np.isfinite(place).all():
            points.append(_tag(213, POINT, struct.pack(">2i3f", 3, number, *place)))
        name = channel_name(channel.name).encode()[:LONGEST_NAME]
        head = number, number, KINDS.get(channel.type, OTHER_KIND), 1.0, 1.0, 1
        entry = struct.pack(">3i2fi12f2i16s", *head, *place, 0, 0, 0, *[np.nan] * 6, VOLT, 0, name)
        entries.append(_tag(203, CHANNEL, entry))
        names.append(_block(LONG_NAME, _text(258, channel_name(channel.name))))
    sfreq = channels[0].sfreq
    low, high = channels[0].band
    rates = {201: sfreq, 219: min(high, sfreq / 2), 223: low}
    return _block(
        INFO,
        _block(DIGITISATION, *points) if points else b"",
        _integers(200, len(picks)),
        *(_tag(kind, FLOAT, struct.pack(">f", value)) for kind, value in rates.items()),
        *entries,
        *names,
    )


def write_ica(recording: Recording, path: Path) -> None:
    """Write a recording's ICA for `mne.preprocessing.read_ica`.

    This needs no MNE, whose import would take as long as all the cleaning.
    """
    ica = recording.ica
    assert ica is not None
    picks = list(ica.channels)
    names = [channel_name(recording.channels[index].name) for index in picks]
    if any(":" in name for name in names):
        warn(Remark(f"MNE will misread {path.name}, for a channel's name holds a colon"))
    scales = scales_to([recording.channels[index] for index in picks], 1e-6)
    scales /= np.median(scales)
    own = _attributes(replace(ica, mixing=ica.mixing * scales, unmixing=ica.unmixing / scales.T))
    unset = dict.fromkeys(("noise_cov", "n_pca_components", "max_pca_components"))
    known = {key: own[key] for key in ("n_samples_", "n_iter_", "labels_")}
    identity = struct.pack(">5i", 0x10004, 0, 0, 0, 2**31 - 1)
    tags = [
        _tag(100, ID, identity),
        _integers(101, -1),
        _integers(106, -1),
        _block(MEASUREMENT, _tag(103, ID, identity), _info(recording, picks)),
        _block(
            DECOMPOSITION,
            _settings(3601, **unset, n_components=len(ica.unmixing), current_fit="raw"),
            _text(3502, ":".join(names)),
            _settings(3609, **known, method="infomax", fit_params={"extended": True}),
            _matrix(3603, own["pre_whitener_"]),
            _matrix(3604, own["pca_components_"]),
            _matrix(3606, own["pca_mean_"]),
            _matrix(3605, own["pca_explained_variance_"]),
            _matrix(3607, own["unmixing_matrix_"]),
            _integers(3608, *own["exclude"]),
        ),
        _tag(108, 0, b"", following=-1),
    ]
    path.write_bytes(b"".join(tags))
