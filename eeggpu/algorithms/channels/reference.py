"""Re-referencing: every channel loses one weighted sum of the channels."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, listed, warn
from eeggpu.algorithms import checks
from eeggpu.algorithms.channels import splines
from eeggpu.algorithms.channels.detection import find_bad_channels
from eeggpu.algorithms.channels.interpolation import mixer, spline_matrix
from eeggpu.algorithms.channels.layout import as_epochs, channel_mask, lone_gaps, over_time
from eeggpu.backend.arrays import Array, empty, item_size, namespace_of, store_difference
from eeggpu.backend.devices import on_input_device


def average_weights(
    positions: np.ndarray, bad: np.ndarray, gapped: np.ndarray, names: Sequence[str]
) -> np.ndarray:
    """Return the weights of the mean that the channels would have, were the bad interpolated."""
    if (gapped & ~bad).any():
        warn(f"left out of the average for their gaps: {listed(np.array(names)[gapped & ~bad])}")
    bad = bad | gapped
    placed = np.isfinite(positions[:, 0])
    if (~bad).sum() < 2:
        raise NotApplicableError(
            f"too few channels: an average needs at least 2 good ones, not {(~bad).sum()}"
        )
    weights = 1.0 * ~bad
    sources = (placed & ~bad).sum()
    if sources >= max((placed & bad).sum(), splines.FEWEST) and (placed & bad).any():
        weights += spline_matrix(positions, placed & bad, bad).sum(axis=0)
    return np.asarray(weights / weights.sum())


def named_weights(chosen: np.ndarray, faulty: np.ndarray, names: Sequence[str]) -> np.ndarray:
    """Return the weights of the mean of the channels `chosen`, none of which may be `faulty`."""
    if not chosen.any():
        raise ValueError("to names no channel")
    if (chosen & faulty).any():
        raise NotApplicableError(
            f"the reference {listed(np.array(names)[chosen & faulty])} is bad or has gaps; "
            "interpolate it first, or choose another"
        )
    return np.asarray(chosen / chosen.sum())


@np.errstate(invalid="ignore")
def subtract_mixture(x: Array, weights: np.ndarray, shares: np.ndarray | None = None) -> Array:
    """Take ``weights @ x`` from each channel of (n_epochs, n_channels, n_times), by its share."""
    out = empty(x.shape, x)
    mix = mixer(x, weights[None])
    shares = np.ones(len(weights)) if shares is None else shares
    edges = np.flatnonzero(np.r_[True, np.diff(shares) != 0, True]).tolist()

    def kernel(epochs: slice, times: slice) -> None:
        common = mix(x[epochs, :, times])
        for start, stop in pairwise(edges):
            own = epochs, slice(start, stop), times
            if shares[start]:
                store_difference(out[own], x[own], common * float(shares[start]))
            else:
                out[own] = x[own]

    over_time(kernel, x, 3 * item_size(x))
    return out


@on_input_device
def rereference(
    x: Array,
    sfreq: float,
    *,
    positions: Any = None,
    robust: bool = True,
    to: Any = None,
    bad: Any = None,
    keep: Any = None,
    joins: Sequence[int] = (),
) -> Array:
    """Refer EEG channels to their average, or to some of them. No channel is repaired.

    Parameters
    ----------
    x : array, shape ([n_epochs,] n_channels, n_times)
        In any one unit.
    sfreq : float
        Sampling rate in Hz.
    positions : array, shape (n_channels, 3), optional
        Bad channels with a position count in the average as if interpolated. The others drop out.
    robust : bool
        Look for bad channels before the average is taken.
    to : mask or sequence of int, optional
        The channels whose mean is the reference, instead of the average.
    bad, keep, joins
        As for `find_bad_channels`.

    Returns
    -------
    array, shape ([n_epochs,] n_channels, n_times)
    """
    x, shape = as_epochs(x)
    count = x.shape[1]
    sfreq = checks.positive("sfreq", sfreq)
    positions = checks.positions(positions, count)
    bad = channel_mask("bad", bad, count)
    names = [f"row {row}" for row in range(count)]
    gapped = lone_gaps(x)
    if to is not None:
        weights = named_weights(channel_mask("to", to, count), bad | gapped, names)
    else:
        if robust:
            bad = find_bad_channels(
                x, sfreq, positions=positions, bad=bad, keep=keep, joins=joins
            ).bad
        weights = average_weights(positions, bad, gapped, names)
    return namespace_of(x).reshape(subtract_mixture(x, weights), shape)
