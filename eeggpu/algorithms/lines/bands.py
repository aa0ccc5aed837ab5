"""Host-side design of the thin matrix products that replace FFTs for a narrow band.

A band's tapered waves span few dimensions over a window, and fewer still over one step. So each
step of samples is projected once, and windows are put together from those projections.
"""

from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from eeggpu.algorithms.lines.joining import interior_weight
from eeggpu.algorithms.lines.tapers import Tapering, straight_lines
from eeggpu.backend.arrays import Constant

# Singular values under this share of the largest are dropped.
TOLERANCE = 1e-9


def low_rank(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factor ``matrix = Q R`` with few orthonormal columns in `Q`.

    The range is found from a random sketch (Halko, Martinsson and Tropp), with a fixed seed.
    """
    rng, width = np.random.default_rng(0), 64
    while True:
        exact = width >= min(matrix.shape)
        q, r = np.linalg.qr(
            matrix if exact else matrix @ rng.standard_normal((matrix.shape[1], width))
        )
        left, strength, _ = np.linalg.svd(r, full_matrices=False)
        rank = max(int((strength > TOLERANCE * strength[0]).sum()), 1)
        if exact or rank <= width - 6:
            basis = q @ left[:, :rank]
            return basis, basis.T @ matrix
        width *= 2


@dataclass(frozen=True, eq=False)
class Band:
    """The products of one band over a window."""

    basis: Constant  # (length, rank): samples to coordinates, detrending included
    offset: Constant  # (rank,): the coordinates of a constant 1
    to_spectra: Constant  # (n_tapers * 2 * n_bins, rank)
    to_waves: Constant  # (2 * n_bins, n_waves): amplitudes to the weights of `waves`
    waves: Constant  # (n_waves, length)


@lru_cache(maxsize=128)
def band(bins: range, tapering: Tapering) -> Band:
    """Design the products of the given bins."""
    turns = np.outer(bins, np.arange(tapering.length)) % tapering.nfft
    angles = 2 * np.pi / tapering.nfft * turns
    waves = np.vstack([np.cos(angles), -np.sin(angles)])
    tapered = (tapering.tapers.host[:, None, :] * waves).reshape(-1, tapering.length)
    if tapering.detrend:
        line = straight_lines(tapering.length).host
        tapered -= (tapered @ line) @ line.T
    basis, spectra = low_rank(tapered.T)
    wave_basis, weights = low_rank(waves.T * (2 / tapering.gain))
    return Band(*map(Constant, (basis, basis.sum(axis=0), spectra.T, weights.T, wave_basis.T)))


@dataclass(frozen=True, eq=False)
class Stepwise:
    """The products of all bands over one step. Bands lie side by side in both step spaces."""

    project: Constant  # (step, width): samples to the space in which they are analysed
    columns: list[slice]  # each band's part of that space
    to_window: list[Constant]  # a window's steps, end to end, to `Band` coordinates
    to_steps: list[Constant]  # wave weights to the steps of a joined interior window
    fit_columns: list[slice]
    synthesise: Constant  # (fit width, step): the space of the fits to samples
    cross: Constant  # synthesise @ project


def _by_step(columns: np.ndarray, uses: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """Factor ``(length, width)`` into one basis for all its steps, and their stacked weights.

    A column matters only as much as the matrix `uses`, which follows it, draws on it.
    """
    width = columns.shape[1]
    steps = np.pad(columns, [(0, -len(columns) % step), (0, 0)]).reshape(-1, step, width)
    basis, _ = low_rank(np.hstack(list(steps * np.linalg.norm(uses, axis=0))))
    return basis, (basis.T @ steps).reshape(-1, width)


def _side_by_side(bases: tuple[np.ndarray, ...]) -> tuple[np.ndarray, list[slice]]:
    edges = np.cumsum([0] + [basis.shape[1] for basis in bases]).tolist()
    return np.hstack(bases), [slice(*pair) for pair in pairwise(edges)]


@lru_cache(maxsize=8)
def stepwise(bands: tuple[Band, ...], step: int, smoothing: float) -> Stepwise:
    """Cut the bands' products into steps."""
    weight = interior_weight(bands[0].waves.host.shape[1], step, smoothing)
    analysis, to_window = zip(
        *(_by_step(one.basis.host, one.to_spectra.host, step) for one in bands), strict=True
    )
    fit, to_steps = zip(
        *(_by_step((one.waves.host * weight).T, one.to_waves.host, step) for one in bands),
        strict=True,
    )
    (project, columns), (synthesise, fit_columns) = _side_by_side(analysis), _side_by_side(fit)
    return Stepwise(
        Constant(project),
        columns,
        [Constant(matrix) for matrix in to_window],
        [Constant(matrix.T) for matrix in to_steps],
        fit_columns,
        Constant(synthesise.T),
        Constant(synthesise.T @ project),
    )
