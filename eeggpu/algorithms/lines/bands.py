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
    rng, width = np.random.default_rng(0), 48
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

    basis: Constant  # (length, 2 * rank): samples to coordinates, detrending included
    offset: Constant  # (2 * rank,): the coordinates of a constant 1
    to_spectra: Constant  # (2, n_tapers * n_bins, rank)
    centre: Constant  # (length, 2 * n_tapers): samples to the spectra at the line's own bin
    centre_offset: Constant  # (2 * n_tapers,)
    to_waves: Constant  # (2 * n_bins, n_waves): amplitudes to the weights of `waves`
    waves: Constant  # (n_waves, length)


@lru_cache(maxsize=128)
def band(bins: range, centre: int, tapering: Tapering) -> Band:
    """Design the products of the given bins, with phases counted from the window's middle.

    Then each tapered wave is even or odd in time. The two halves are factored apart, which
    halves the largest product. For odd tapers that swaps real and imaginary part, to no effect.
    """
    length, count = tapering.length, tapering.count
    half_turns = np.outer(bins, 2 * np.arange(length) - (length - 1)) % (2 * tapering.nfft)
    angles = np.pi / tapering.nfft * half_turns
    waves = np.stack([np.cos(angles), -np.sin(angles)])
    halves = waves[(np.arange(2)[:, None] + np.arange(count)) % 2]
    halves *= tapering.tapers.host[:, None, :]
    halves = halves.reshape(2, -1, length)
    if tapering.detrend:
        line = straight_lines(length).host
        halves -= (halves @ line) @ line.T
    factors = [low_rank(half.T) for half in halves]
    rank = max(len(weights) for _, weights in factors)
    basis = np.hstack([np.pad(q, [(0, 0), (0, rank - q.shape[1])]) for q, _ in factors])
    spectra = np.stack([np.pad(r.T, [(0, 0), (0, rank - len(r))]) for _, r in factors])
    own = halves[:, centre - bins.start :: len(bins)].reshape(-1, length).T
    wave_basis, weights = low_rank(waves.reshape(-1, length).T * (2 / tapering.gain))
    matrices = basis, basis.sum(axis=0), spectra, own, own.sum(axis=0), weights.T, wave_basis.T
    return Band(*map(Constant, matrices))


@dataclass(frozen=True, eq=False)
class Stepwise:
    """The products of all bands over one step. Bands lie side by side in both step spaces."""

    project: Constant  # (step, width): samples to the space in which they are analysed
    columns: list[slice]  # each band's part of that space
    to_window: list[Constant]  # a window's steps, end to end, to `Band` coordinates
    to_centre: list[Constant]  # the same to what `Band.centre` gives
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
    basis, _ = low_rank(np.hstack(list(steps * np.linalg.norm(uses, axis=-2).ravel())))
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
        [
            Constant(matrix @ np.linalg.lstsq(one.basis.host, one.centre.host)[0])
            for matrix, one in zip(to_window, bands, strict=True)
        ],
        [Constant(matrix.T) for matrix in to_steps],
        fit_columns,
        Constant(synthesise.T),
        Constant(synthesise.T @ project),
    )
