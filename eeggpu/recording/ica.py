"""A decomposition into independent components."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Ica:
    """A decomposition of some channels: ``components = unmixing @ data[channels]``.

    Attributes
    ----------
    unmixing : numpy.ndarray, shape (n_components, len(channels))
    mixing : numpy.ndarray, shape (len(channels), n_components)
    channels : tuple of int
        Positions in the recording, counted from 0.
    """

    unmixing: np.ndarray
    mixing: np.ndarray
    channels: tuple[int, ...]
