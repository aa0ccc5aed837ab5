"""A decomposition into independent components."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from eeggpu._errors import NotApplicableError

LABELS = ("brain", "muscle", "eog", "ecg", "line_noise", "ch_noise", "other")
"""MNE's names for the classes of ICLabel, in its order."""


@dataclass(frozen=True, eq=False)
class Ica:
    """A decomposition of some channels: ``components = unmixing @ data[channels]``.

    Its arrays are NumPy's, in float64.

    Attributes
    ----------
    unmixing : numpy.ndarray, shape (n_components, len(channels))
    mixing : numpy.ndarray, shape (len(channels), n_components)
    channels : tuple of int
        Indices in the recording, counted from 0.
    labels : tuple of str
        Empty, or for each component one of ``brain``, ``muscle``, ``eog``, ``ecg``,
        ``line_noise``, ``ch_noise`` and ``other``.
    probabilities : numpy.ndarray of shape (n_components, 7), or None
        ICLabel's, for those classes in that order.
    exclude : tuple of int
        The components that are flagged for removal. They stay so once they are removed.
    n_samples, n_iter : int
        The samples and the iterations of the fit; 0 if unknown.
    converged : bool
    preview : object or None
        What a report draws of the components, as they were before any was removed.
    removed : tuple
        What steps have subtracted, each with its ``component``, the ``h_freq`` in Hz below
        which it was or None, whether it was ``targeted``, and the ``share`` of its power.
    """

    unmixing: np.ndarray
    mixing: np.ndarray
    channels: tuple[int, ...]
    labels: tuple[str, ...] = ()
    probabilities: np.ndarray | None = field(default=None, repr=False)
    exclude: tuple[int, ...] = ()
    n_samples: int = 0
    n_iter: int = 0
    converged: bool = True
    preview: "Preview | None" = field(default=None, repr=False)
    removed: "tuple[Removal, ...]" = ()


@dataclass(frozen=True)
class Removal:
    """A component that was subtracted."""

    component: int
    h_freq: float | None = None
    targeted: bool = False
    share: float | None = 1.0  # of its power; None if that is not known


def removed_numbers(ica: Ica) -> list[int]:
    """Return the components of which anything was subtracted."""
    return sorted({removal.component for removal in ica.removed})


@dataclass(frozen=True, eq=False)
class Preview:
    """Each component's variance, its spectrum and an excerpt, on the host."""

    variances: np.ndarray  # (n_components,)
    spectra: np.ndarray  # (n_components, n_freqs), from 0 Hz
    spacing: float  # of the frequencies, in Hz
    excerpts: np.ndarray  # (n_components, n_times)
    sfreq: float


def component_numbers(ica: Ica, wanted: Sequence[int] | None) -> list[int]:
    """Return the wanted components in order, or all of them. Refuse one that is not there."""
    count = len(ica.unmixing)
    if wanted is None:
        return list(range(count))
    for number in wanted:
        if not 0 <= number < count:
            raise NotApplicableError(f"there is no component {number}; the last is {count - 1}")
    return sorted(set(map(int, wanted)))
