"""Spherical splines (Perrin, Pernier, Bertrand and Echallier, 1989), designed on the host.

With ``g(t) = sum_n (2n + 1) P_n(t) / (4 pi n^4 (n + 1)^4)`` at the cosines between electrodes, the
spline through values `x` solves ``(G + 1e-5 I) c + c0 = x`` with ``sum c = 0``.
"""

import numpy as np

from eeggpu._errors import NotApplicableError

TERMS = 50
STIFFNESS = 4
RIDGE = 1e-5
FEWEST = 4  # positions fix a sphere
# Of a head's radius, its electrodes' median distance from the best sphere is well under this.
ROUGHEST = 0.2
MOST_LOPSIDED = 0.6  # the length of the mean of the electrodes' unit vectors


def directions(positions: np.ndarray) -> np.ndarray:
    """Return unit vectors from the centre of the least-squares sphere, (n, 3); NaN stays NaN."""
    known = positions[np.isfinite(positions[:, 0])]
    if len(known) < FEWEST:
        raise NotApplicableError(
            f"{len(known)} channels have positions, and splines need {FEWEST} or more"
        )
    middle = known.mean(axis=0)
    size = known.std(axis=0).max() or 1.0
    scaled = (known - middle) / size
    design = np.c_[2 * scaled, np.ones(len(known))]
    solution, _, rank, _ = np.linalg.lstsq(design, np.sum(scaled**2, axis=1), rcond=1e-6)
    arms = (positions - middle) / size - solution[:3]
    radii = np.linalg.norm(arms, axis=1, keepdims=True)
    if len(np.unique(scaled.round(6), axis=0)) < len(known):
        raise NotApplicableError("some channels have the very same position")
    spread = np.nanmedian(np.abs(radii / np.nanmedian(radii) - 1))
    if rank < 4 or spread > ROUGHEST or not np.nanmin(radii) > 0.25 * np.nanmedian(radii):
        raise NotApplicableError(
            "the positions do not lie on a head: they are flat, or far from a sphere"
        )
    return np.asarray(arms / radii)


def is_lopsided(unit: np.ndarray) -> bool:
    """Tell whether electrodes lie close together, and leave much of the head uncovered."""
    return bool(np.linalg.norm(np.nanmean(unit, axis=0)) > MOST_LOPSIDED)


def kernel(unit: np.ndarray) -> np.ndarray:
    """Return `g` between all pairs of unit vectors, (n, n)."""
    n = np.arange(1.0, TERMS + 1)
    factors = (2 * n + 1) / (4 * np.pi * (n * (n + 1)) ** STIFFNESS)
    return np.asarray(
        np.polynomial.legendre.legval(np.clip(unit @ unit.T, -1, 1), np.r_[0, factors])
    )


def bordered(g: np.ndarray) -> np.ndarray:
    """Return the matrices of the spline's equations, from `g` of shape (..., n, n)."""
    size = g.shape[-1]
    matrix = np.ones((*g.shape[:-2], size + 1, size + 1))
    matrix[..., :size, :size] = g + RIDGE * np.eye(size)
    matrix[..., size, size] = 0
    return matrix


def weights(g: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Return how each channel is predicted from `sources`, (..., n, n_sources).

    `g` is (n, n), and `sources` holds indices into it, (..., n_sources).
    """
    rows = np.concatenate([g[sources], np.ones((*sources.shape[:-1], 1, len(g)))], axis=-2)
    own = g[sources[..., :, None], sources[..., None, :]]
    return np.linalg.solve(bordered(own), rows)[..., :-1, :].mT
