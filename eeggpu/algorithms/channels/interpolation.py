"""Replacing bad channels by spherical splines through the good ones."""

from collections.abc import Callable
from functools import reduce
from operator import iadd
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, listed
from eeggpu.algorithms import checks
from eeggpu.algorithms.channels import splines
from eeggpu.algorithms.channels.layout import as_epochs, channel_mask, over_time
from eeggpu.algorithms.continuous import has_gaps, runs
from eeggpu.backend.arrays import Array, cast, empty, item_size, keep_where, namespace_of, upload
from eeggpu.backend.devices import on_input_device
from eeggpu.backend.tiling import prefers_small_pieces


def check_share(bad: np.ndarray, force: bool) -> None:
    """Refuse to make most channels out of a few."""
    if 2 * bad.sum() > len(bad) and not force:
        raise NotApplicableError(
            f"over half of the channels are bad ({bad.sum()} of {len(bad)}); set force to "
            "interpolate them all the same"
        )


def spline_matrix(positions: np.ndarray, targets: np.ndarray, bad: np.ndarray) -> np.ndarray:
    """Return how the placed `targets` follow from the channels not `bad`, (n_targets, n)."""
    unit = splines.directions(positions)
    placed = np.isfinite(positions[:, 0])
    sources = np.flatnonzero(~bad[placed])
    if len(sources) < splines.FEWEST - 1:
        raise NotApplicableError(
            f"too few channels: {len(sources)} good ones have positions, and at least "
            f"{splines.FEWEST - 1} are needed"
        )
    matrix = np.zeros((targets.sum(), len(bad)))
    matrix[:, placed & ~bad] = splines.weights(splines.kernel(unit[placed]), sources)[
        targets[placed]
    ]
    return matrix


def mixer(x: Array, matrix: np.ndarray) -> Callable[[Array], Array]:
    """Return ``block -> matrix @ block``, in which a channel without weight may hold anything."""
    xp = namespace_of(x)
    used = np.count_nonzero(matrix, axis=0) > 0
    spans = [slice(*span) for span in runs(used)]
    if prefers_small_pieces(x) or len(spans) == 1:  # neighbouring rows need no gathering
        parts = [upload(matrix[:, span], x, x.dtype) for span in spans]
        return lambda block: reduce(
            iadd, (part @ block[:, span, :] for part, span in zip(parts, spans, strict=True))
        )
    weights = upload(matrix[:, used], x, x.dtype)
    index = upload(np.flatnonzero(used), x)
    return lambda block: weights @ xp.take(block, index, axis=1)


@np.errstate(invalid="ignore")
def replace_rows(x: Array, rows: np.ndarray, matrix: np.ndarray) -> Array:
    """Return a copy of (n_epochs, n_channels, n_times) with ``matrix @ x`` in the `rows` marked."""
    out = empty(x.shape, x)
    mix = mixer(x, matrix)

    def kernel(epochs: slice, times: slice) -> None:
        out[epochs, :, times] = x[epochs, :, times]
        made = mix(x[epochs, :, times])
        done = 0
        for start, stop in runs(rows):
            out[epochs, start:stop, times] = made[:, done : done + stop - start, :]
            done += stop - start

    over_time(kernel, x, item_size(x) * (1 + 2 * float(rows.mean())))
    return out


@np.errstate(invalid="ignore")
def mix_rows(x: Array, matrix: np.ndarray) -> Array:
    """Return ``matrix @ x`` for (n_epochs, n_rows, n_times). A gap spreads only by its weights."""
    xp = namespace_of(x)
    out = empty((x.shape[0], len(matrix), x.shape[2]), x)
    weights = upload(matrix, x, x.dtype)
    reach = upload(matrix != 0, x, x.dtype) if has_gaps(x) else None

    def kernel(epochs: slice, times: slice) -> None:
        block = x[epochs, :, times]
        if reach is None:
            out[epochs, :, times] = weights @ block
            return
        known = xp.isfinite(block)
        whole = reach @ cast(~known, x.dtype) == 0
        out[epochs, :, times] = keep_where(whole, weights @ keep_where(known, block), np.nan)

    over_time(kernel, x, item_size(x) * (2 + 3 * len(matrix) / x.shape[1]))
    return out


@on_input_device
def interpolate_channels(x: Array, bad: Any, positions: Any, *, force: bool = False) -> Array:
    """Replace bad EEG channels by spherical splines (Perrin et al., 1989).

    Parameters
    ----------
    x : array, shape ([n_epochs,] n_channels, n_times)
        In any one unit. The samples of bad channels are not used, and may be NaN.
    bad : mask of shape (n_channels,), or sequence of int
    positions : array, shape (n_channels, 3)
        In any unit. A good channel whose position is NaN is not used.
    force : bool
        Interpolate even if over half of the channels are bad.

    Returns
    -------
    array, shape ([n_epochs,] n_channels, n_times)
    """
    x, shape = as_epochs(x)
    xp = namespace_of(x)
    bad = channel_mask("bad", bad, x.shape[1])
    positions = checks.positions(positions, x.shape[1])
    if not bad.any():
        return xp.asarray(xp.reshape(x, shape), copy=True)
    check_share(bad, force)
    unplaced = np.flatnonzero(bad & np.isnan(positions[:, 0]))
    if unplaced.size:
        raise NotApplicableError(
            f"these bad channels have no position: {listed(map(str, unplaced))}"
        )
    return xp.reshape(replace_rows(x, bad, spline_matrix(positions, bad, bad)), shape)
