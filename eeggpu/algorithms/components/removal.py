"""Taking components out of the data."""

from collections.abc import Sequence

import numpy as np

from eeggpu.algorithms import checks
from eeggpu.algorithms.channels.interpolation import mixer
from eeggpu.algorithms.channels.layout import as_epochs, over_time
from eeggpu.algorithms.components.ica import Ica, component_numbers
from eeggpu.algorithms.targeted.components import Targets
from eeggpu.algorithms.targeted.frames import Excerpt, Frames, in_shape
from eeggpu.backend.arrays import (
    Array,
    empty,
    item_size,
    keep_where,
    namespace_of,
    store_difference,
    upload,
)
from eeggpu.backend.devices import on_input_device


def check_rows(ica: Ica, count: int) -> None:
    """Refuse data that lacks a channel of the decomposition."""
    if not isinstance(ica, Ica):
        raise TypeError(f"ica must be an eeggpu.Ica, not {type(ica).__name__}")
    if max(ica.channels) >= count:
        raise ValueError(f"x has {count} rows, and the ICA needs row {max(ica.channels)}")


@np.errstate(invalid="ignore")
def subtract_components(x: Array, unmixing: np.ndarray, mixing: np.ndarray) -> Array:
    """Return ``x - mixing @ (unmixing @ x)`` for (n_epochs, n_rows, n_times)."""
    xp = namespace_of(x)
    out = empty(x.shape, x)
    unmix = mixer(x, unmixing)
    maps = upload(mixing, x, x.dtype)

    def kernel(epochs: slice, times: slice) -> None:
        block = x[epochs, :, times]
        courses = unmix(block)
        courses = keep_where(xp.isfinite(courses), courses)
        store_difference(out[epochs, :, times], block, maps @ courses)

    over_time(kernel, x, 3 * item_size(x))
    return out


@on_input_device
def remove_components(
    x: Array,
    ica: Ica,
    exclude: Sequence[int] | None = None,
    *,
    targeted: bool = False,
    sfreq: float | None = None,
    joins: Sequence[int] = (),
) -> Array:
    """Subtract some components. What lies outside the decomposition is kept.

    Parameters
    ----------
    x : array, shape ([n_epochs,] n_rows, n_times)
        In any one unit, and filtered in any way. Rows that are not in ``ica.channels`` come back
        unchanged, and so do all rows for as long as one of those has a gap.
    ica : Ica
    exclude : sequence of int, optional
        The components, counted from 0. The default is ``ica.exclude``.
    targeted : bool
        Subtract each only at the times and frequencies where it stands out from the rest of the
        head. Take out drift first.
    sfreq : float, optional
        Sampling rate in Hz, which `targeted` needs.
    joins : sequence of int
        Samples that follow a boundary, which `targeted` keeps to.

    Returns
    -------
    array, shape ([n_epochs,] n_rows, n_times)
    """
    x, shape = as_epochs(x)
    xp = namespace_of(x)
    check_rows(ica, x.shape[1])
    wanted = checks.whole_numbers("exclude", ica.exclude if exclude is None else exclude)
    numbers = component_numbers(ica, wanted)
    if not numbers:
        return xp.asarray(xp.reshape(x, shape), copy=True)
    places = np.equal.outer(np.arange(x.shape[1]), ica.channels)
    unmixing, mixing = ica.unmixing[numbers] @ places.T, places @ ica.mixing[:, numbers]
    if not targeted:
        return xp.reshape(subtract_components(x, unmixing, mixing), shape)
    if sfreq is None:
        raise ValueError("sfreq must be given for a targeted removal")
    frames = Frames(shape, checks.positive("sfreq", sfreq), joins)
    whole = Excerpt.of(x)
    targets = Targets.fit(
        frames, lambda look: look(whole), unmixing, mixing, np.sum(places, axis=1, dtype=float)
    )
    return in_shape(targets.subtracted(whole)[0], shape)
