"""Labelling components, by ICLabel and by rules."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError
from eeggpu.algorithms import checks
from eeggpu.algorithms.channels import splines
from eeggpu.algorithms.channels.layout import as_epochs
from eeggpu.algorithms.components import iclabel_features, iclabel_network, rules
from eeggpu.algorithms.components.ica import LABELS, Ica, removed_numbers
from eeggpu.algorithms.components.removal import check_rows
from eeggpu.algorithms.components.screening import screened
from eeggpu.algorithms.components.working_copy import (
    Copying,
    ample_samples,
    mixed,
    part_of,
    preview_of,
)
from eeggpu.backend.arrays import Array, keep_where, namespace_of, upload_index
from eeggpu.backend.blas import single_threaded_blas
from eeggpu.backend.devices import on_input_device

METHODS = ("auto", "iclabel", "rules")
MICROVOLTS = {"V": 1e6, "mV": 1e3, "µV": 1.0, "μV": 1.0, "uV": 1.0, "nV": 1e-3}
L_FREQ = 1.0  # Hz, as in ICLabel's training data
ICLABEL_RATE = 100.0  # Hz, at least
ICLABEL_BAND = 45.0  # Hz; it was trained without a low-pass
ICLABEL_CHANNELS = 8
ROUND_HEAD = 0.7  # its least radius over its largest
GONE = 1e-3  # of the median variance; a flagged component with less was removed unrecorded


@dataclass(frozen=True, eq=False)
class Evidence:
    """What there is to go by, besides the components."""

    sfreq: float  # of the recording
    unit: np.ndarray | None  # the directions of the ICA's channels, NaN where unknown
    has_references: bool  # EOG or ECG
    highest: float  # Hz; the edge of any low-pass that is known

    @staticmethod
    def of(
        sfreq: float, positions: np.ndarray, has_references: bool, highest: float = np.inf
    ) -> "Evidence":
        try:
            unit = splines.directions(positions)
        except NotApplicableError:
            unit = None
        radii = np.linalg.norm(positions, axis=1, keepdims=True)
        known = radii[np.isfinite(radii)]
        if 0 < len(known) < ICLABEL_CHANNELS and known.min() > ROUND_HEAD * known.max():
            unit = positions / radii  # so few fix no sphere, but they lie around the origin
        return Evidence(sfreq, unit, has_references, highest)

    def why_not_iclabel(self, method: str) -> str | None:
        """Say why only the rules serve, if so; and refuse if not even they can."""
        placed = 0 if self.unit is None else int(np.isfinite(self.unit[:, 0]).sum())
        cause = None
        if method == "rules":
            cause = "as asked"
        elif placed < ICLABEL_CHANNELS:
            cause = (
                f"ICLabel needs {ICLABEL_CHANNELS} channels with positions on a head, not {placed}"
            )
        elif method == "auto" and self.unit is not None and splines.is_lopsided(self.unit):
            cause = "ICLabel knows only caps that cover the head"
        elif self.sfreq < ICLABEL_RATE:
            cause = f"ICLabel needs a rate of {ICLABEL_RATE:g} Hz"
        elif self.highest < ICLABEL_BAND:
            cause = f"ICLabel needs the spectrum up to {ICLABEL_BAND:g} Hz, not {self.highest:g}"
        if cause and method == "iclabel":
            raise NotApplicableError(cause)
        if not placed and not self.has_references:
            raise NotApplicableError("there are no positions, EOG or ECG to tell components by")
        return cause


def check_options(method: str, classes: str | Sequence[str], threshold: float) -> tuple[str, ...]:
    """Refuse options that no data could satisfy, and return the classes."""
    checks.choice("method", method, METHODS)
    checks.number("threshold", threshold, 0, 1)
    listed = classes if isinstance(classes, list | tuple | set) else [classes]
    return tuple(checks.choice("classes", name, LABELS) for name in listed)


@on_input_device
@single_threaded_blas()
def label_components(
    x: Array,
    sfreq: float,
    ica: Ica,
    *,
    positions: Any = None,
    eog: Array | None = None,
    ecg: Array | None = None,
    unit: str = "µV",
    method: str = "auto",
    classes: Sequence[str] = ("eog",),
    threshold: float = 0.7,
    joins: Sequence[int] = (),
) -> Ica:
    """Label components by ICLabel (Pion-Tonachini et al., 2019) and by rules for eyes and heart.

    Parameters
    ----------
    x : array, shape ([n_epochs,] n_rows, n_times)
        The data of the decomposition, on any reference.
    sfreq : float
        Sampling rate in Hz.
    ica : Ica
    positions : array, shape (n_rows, 3), optional
        In any unit, with x to the right ear, y to the nose and z up; NaN where unknown.
    eog, ecg : array, shape ([n_epochs,] n_channels, n_times), optional
        In any unit.
    unit : {"µV", "V", "mV", "nV"}
        The unit of `x`.
    method : {"auto", "iclabel", "rules"}
        ``"auto"`` is ICLabel if there are 8 positions around the head and 100 Hz, else the rules.
    classes : sequence of str
        The labels to exclude; see `Ica`.
    threshold : float
        The least probability for that. What the rules find needs none.
    joins : sequence of int
        Samples that follow a boundary.

    Returns
    -------
    Ica
        A copy with `labels` and `exclude`, and with `probabilities` if ICLabel was used.
    """
    wanted = check_options(method, classes, threshold)
    sfreq = checks.positive("sfreq", sfreq)
    microvolts = MICROVOLTS[checks.choice("unit", unit, tuple(MICROVOLTS))]
    epochs, shape = as_epochs(x)
    xp = namespace_of(epochs)
    check_rows(ica, shape[-2])
    rows = list(ica.channels)
    places = checks.positions(positions, shape[-2])[rows]
    evidence = Evidence.of(sfreq, places, eog is not None or ecg is not None)
    by_iclabel = not evidence.why_not_iclabel(method)
    copying = Copying.of(
        shape, sfreq, L_FREQ, joins, np.zeros((0, 2), int), ample_samples(len(rows))
    )
    copy = copying.copy(xp.reshape(epochs, shape))
    if rows != list(range(shape[-2])):
        copy = xp.take(copy, upload_index(rows, copy), axis=0)
    references = {
        name: copying.copy(_reference_rows(name, values, epochs, shape))
        for name, values in (("eog", eog), ("ecg", ecg))
        if values is not None
    }
    gains = np.full(len(rows), microvolts)
    return label_copy(
        copy, references, copying, ica, gains, evidence, by_iclabel, wanted, threshold
    )


def _reference_rows(name: str, values: Any, like: Array, shape: tuple[int, ...]) -> Array:
    rows = checks.sibling(name, values, like)
    rows = rows[..., None, :] if rows.ndim == len(shape) - 1 else rows
    if rows.ndim != len(shape) or (*rows.shape[:-2], rows.shape[-1]) != (*shape[:-2], shape[-1]):
        raise ValueError(f"{name} has shape {tuple(rows.shape)}, which does not fit x, {shape}")
    return rows


def label_copy(
    copy: Array,
    references: dict[str, Array],
    copying: Copying,
    ica: Ica,
    microvolts: np.ndarray,
    evidence: Evidence,
    by_iclabel: bool,
    classes: Sequence[str],
    threshold: float,
) -> Ica:
    """Label from working copies of the ICA's channels, which are in units of `microvolts`."""
    xp = namespace_of(copy)
    all_rows = np.ones(1, bool)
    ample = copying.ample_segments()
    data = screened(part_of(copy, all_rows, ample))
    unmixing = ica.unmixing[:, data.rows]
    maps = ica.mixing * microvolts[:, None]
    variances = np.sum(unmixing @ data.covariance * unmixing, axis=1)
    courses = mixed(unmixing, data.samples)
    flat = xp.reshape(courses, (len(unmixing), -1))

    def reference(name: str) -> Array:
        rows = part_of(part_of(references[name], all_rows, ample), all_rows, data.segments)
        return xp.reshape(keep_where(xp.isfinite(rows), rows), (rows.shape[0], -1))

    labels = np.full(len(unmixing), "other", object)
    sure = np.zeros(len(unmixing), bool)
    probabilities = None
    if by_iclabel:
        assert evidence.unit is not None
        laid = courses if copying.epoched else flat[:, None, :]
        probabilities = _iclabel(laid, maps, evidence.unit, copying)
        labels = np.array(LABELS, object)[probabilities.argmax(axis=1)]
        sure = probabilities.max(axis=1) >= threshold
    if "ecg" in references:
        hearts = rules.hearts(
            flat, reference("ecg"), copying.sfreq, rules.is_strong(variances, maps)
        )
        labels[hearts] = "ecg"
        sure |= hearts
    eog = reference("eog") if "eog" in references else None
    eyes = rules.eyes(flat, eog, copying.sfreq, variances, maps, evidence.unit)
    labels[eyes] = "eog"
    exclude = (sure | eyes) & np.isin(labels, classes)
    # Nothing is left to tell a removed component by, so it stays what it was.
    on_scalp = variances * np.mean(maps**2, axis=0)
    empty = [number for number in ica.exclude if on_scalp[number] < GONE * np.median(on_scalp)]
    gone = [*removed_numbers(ica), *empty]
    exclude[gone] = True
    labels[gone] = [ica.labels[number] if ica.labels else "other" for number in gone]
    if probabilities is not None and ica.probabilities is not None:
        probabilities[gone] = ica.probabilities[gone]
    return replace(
        ica,
        labels=tuple(labels),
        probabilities=probabilities,
        exclude=tuple(np.flatnonzero(exclude).tolist()),
        preview=ica.preview or preview_of(data.samples, unmixing, variances, copying.sfreq),
    )


def _iclabel(courses: Array, maps: np.ndarray, unit: np.ndarray, copying: Copying) -> np.ndarray:
    """Run ICLabel as it was trained: on the average reference, with maps of RMS 1, and in µV."""
    placed = np.isfinite(unit[:, 0])
    maps = maps[placed] - maps[placed].mean(axis=0)
    return iclabel_network.probabilities(
        iclabel_features.images(maps, unit[placed]),
        iclabel_features.spectra(courses, maps.std(axis=0), copying.sfreq),
        iclabel_features.autocorrelations(courses, copying.sfreq, copying.epoched),
        courses,
    )
