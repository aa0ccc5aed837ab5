"""Fitting independent components."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, warn
from eeggpu.algorithms import checks
from eeggpu.algorithms.channels.layout import as_epochs, channel_mask
from eeggpu.algorithms.components import infomax
from eeggpu.algorithms.components.ica import Ica
from eeggpu.algorithms.components.screening import Screened, principal_axes, rank_of, screened
from eeggpu.algorithms.components.working_copy import Copying, ample_samples, part_of, preview_of
from eeggpu.algorithms.continuous import runs
from eeggpu.backend.arrays import Array, lasting_product, namespace_of, to_host, upload
from eeggpu.backend.blas import single_threaded_blas
from eeggpu.backend.devices import on_input_device
from eeggpu.backend.products import padded_width

ENOUGH_PER_WEIGHT = 20  # samples for each of the n^2 weights
FEWEST_COMPONENTS = 2
MOST_COMPONENTS = 10**5
MOST_ITERATIONS = 10**6


def check_options(n_components: int | str | None, l_freq: float | None, max_iter: int) -> None:
    """Refuse options that no data could satisfy."""
    if isinstance(n_components, str):
        checks.choice("n_components", n_components, ("auto",))
    elif n_components is not None:
        checks.integer("n_components", n_components, FEWEST_COMPONENTS, MOST_COMPONENTS)
    if l_freq is not None:
        checks.positive("l_freq", l_freq)
    checks.integer("max_iter", max_iter, 1, MOST_ITERATIONS)


@on_input_device
@single_threaded_blas()
def fit_ica(
    x: Array,
    sfreq: float,
    *,
    n_components: int | str | None = None,
    l_freq: float | None = 1.0,
    bad: Any = None,
    weights: Any = None,
    max_iter: int = 500,
    joins: Sequence[int] = (),
) -> Ica:
    """Fit independent components by extended Infomax. No random numbers are used.

    Parameters
    ----------
    x : array, shape ([n_epochs,] n_rows, n_times)
        In any one unit. Offsets, drift, gaps and movements need not be removed first.
    sfreq : float
        Sampling rate in Hz.
    n_components : int or "auto", optional
        The default is the rank of the data. ``"auto"`` takes fewer if there are under 20 samples
        for each weight.
    l_freq : float or None
        The high-pass, in Hz, of the copy that is fitted. The result applies to `x` as it is.
    bad : mask or sequence of int, optional
        Rows to leave out. Flat rows, and those that are mostly NaN, are left out too.
    weights : array, shape ([n_epochs,] n_times), optional
        A second or an epoch that holds a weight of 0 is left out. Other values all count alike.
    max_iter : int
        The most steps.
    joins : sequence of int
        Samples that follow a boundary.

    Returns
    -------
    Ica
        Components are in order of falling variance. Maps have an RMS of 1, so activations are in
        the unit of `x`.

    Raises
    ------
    NotApplicableError
        If there are fewer than 2 independent rows, or fewer samples than weights.
    """
    check_options(n_components, l_freq, max_iter)
    sfreq = checks.positive("sfreq", sfreq)
    epochs, shape = as_epochs(x)
    good = ~channel_mask("bad", bad, shape[-2])
    unwanted = _weightless(weights, (*shape[:-2], shape[-1]))
    copying = Copying.of(shape, sfreq, l_freq, joins, unwanted, ample_samples(int(good.sum())))
    copy = copying.copy(namespace_of(epochs).reshape(epochs, shape))
    copy = part_of(copy, good, np.ones(1, bool))
    ica = fit_copy(screened(copy), copying.sfreq, n_components, max_iter)
    return replace(ica, channels=tuple(np.flatnonzero(good)[list(ica.channels)].tolist()))


def _weightless(weights: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return start and stop of each run of zeros, with epochs end to end."""
    if weights is None:
        return np.zeros((0, 2), int)
    host = to_host(checks.real_array("weights", weights))
    if host.shape not in (shape, shape[-1:]):
        raise ValueError(f"weights has shape {host.shape}; it must be {shape}")
    if not (np.isfinite(host) & (host >= 0)).all():
        raise ValueError("weights must be finite and >= 0")
    return np.array(runs(np.broadcast_to(host == 0, shape).ravel()), int).reshape(-1, 2)


def fit_copy(
    data: Screened,
    sfreq: float,
    n_components: int | str | None,
    max_iter: int,
    most: int = MOST_COMPONENTS,
) -> Ica:
    """Fit a screened copy, whose rank is known to be at `most`. Channels are the copy's rows."""
    count = _count(n_components, min(rank_of(data.covariance), most), data.n_samples)
    axes, sizes = principal_axes(data.covariance, count)
    whitening = (axes / sizes).T
    xp = namespace_of(data.samples)
    flat = xp.reshape(data.samples, (len(axes), -1))
    padded = np.pad(whitening, [(0, padded_width(count, flat) - count), (0, 0)])
    z = lasting_product(flat.mT, upload(padded.T, flat, flat.dtype))
    z -= upload(padded @ data.mean, flat, flat.dtype)
    w, n_iter, converged = infomax.solve(z, _sphere(axes), max_iter)
    if not converged:
        warn(f"ICA did not converge in max_iter={max_iter} steps; allow more, or fit fewer")
    maps = (axes * sizes) @ np.linalg.inv(w)
    peaks = maps[np.abs(maps).argmax(axis=0), np.arange(count)]
    scales = np.sign(peaks) * np.sqrt(np.mean(maps**2, axis=0))
    variances = scales**2 * np.sum(w**2, axis=1)
    order = np.argsort(-variances, kind="stable")
    unmixing = (scales[:, None] * w @ whitening)[order]
    return Ica(
        unmixing,
        (maps / scales)[:, order],
        tuple(np.flatnonzero(data.rows).tolist()),
        n_samples=data.n_samples,
        n_iter=n_iter,
        converged=converged,
        preview=preview_of(data.samples, unmixing, variances[order], sfreq),
    )


def _count(wanted: int | str | None, rank: int, n_samples: int) -> int:
    """Return the number of components to fit."""
    suitable = math.isqrt(n_samples // ENOUGH_PER_WEIGHT)
    count = min(rank, suitable) if isinstance(wanted, str) else wanted or rank
    if count > rank >= FEWEST_COMPONENTS:
        warn(f"n_components={count} is above the rank of the data, and was lowered to {rank}")
    count = min(count, rank)
    if rank < FEWEST_COMPONENTS:
        raise NotApplicableError(
            f"too few channels: ICA needs {FEWEST_COMPONENTS} independent ones"
        )
    if count < FEWEST_COMPONENTS or n_samples < count**2:
        raise NotApplicableError(
            f"too little data: {n_samples} usable samples cannot determine "
            f"{max(count, FEWEST_COMPONENTS)} components"
        )
    if count > suitable:
        warn(f"{n_samples} samples are few for {count} components; n_components={suitable} suits")
    return count


def _sphere(axes: np.ndarray) -> np.ndarray:
    """Return the rotation under which each component lies nearest to one channel, as in runica."""
    rest = axes.copy()
    chosen = []
    for _ in range(axes.shape[1]):  # the pivots of a QR decomposition
        sizes = np.einsum("ij,ij->i", rest, rest)
        chosen.append(int(sizes.round(9).argmax()))
        pivot = rest[chosen[-1]] / np.sqrt(sizes[chosen[-1]])
        rest -= np.outer(rest @ pivot, pivot)
    left, _, right = np.linalg.svd(axes[sorted(chosen)])
    return np.asarray(left @ right)
