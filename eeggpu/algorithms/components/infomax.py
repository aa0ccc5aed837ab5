"""Extended Infomax (Lee et al., 1999), solved as Picard does (Ablin et al., 2018).

With ``y = W z``, it minimises ``-log|det W| + mean sum_i (y_i^2 / 2 + k_i log cosh y_i)``, where
`k_i` is 1 for a peaked source and -1 for a flat one. Most steps are made on a small share of the
samples. Each pass over them is two products on the device; the rest is on the host.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eeggpu._progress import report_progress
from eeggpu.backend.arrays import Array, arange, fused, namespace_of, taken, to_host, upload
from eeggpu.backend.products import in_batches, sum_of_squares, summed_products
from eeggpu.backend.tiling import sum_of_tiles

FEWEST_PER_COMPONENT = 64  # samples in the smallest level
FEWEST_SAMPLES = 2048
GOLDEN = 0.618034
CACHED_SAMPLES = 2048
FASTICA_STEPS = 10
PEAKED_SCALE = 0.79  # the SD at which a Gaussian source has no gradient, for k = 1
FLAT_GROWTH = 1.76  # and that for k = -1, over it
# A source turns flat under the first, and turns back over the second at its new scale.
TURNS_FLAT = -0.01
TURNS_PEAKED = -0.02
RENEW_EVERY = 5  # steps, the signs and the curvature
PAIRS = 7  # that L-BFGS remembers
LEAST_CURVATURE = 0.01
LONGEST_STEP = 0.5  # the norm of a row of D
RETRIES = 7
LEAST_SHRINKING = 0.1
RECENT = 5  # steps whose gains decide on stopping
# The gain a step at which to stop, in n^2 / N. Sampling error alone costs 0.5.
ROUGH = 0.01
FINE = 0.002
LEAST_GAIN = 1e-4  # so that a long recording is fitted no more finely than a short one


@dataclass(frozen=True)
class Moments:
    """Means over samples, with ``t = tanh y``."""

    s: np.ndarray  # y y'
    m: np.ndarray  # t y'
    slopes: np.ndarray | None = None  # 1 - t_i^2
    bends: np.ndarray | None = None  # (1 - t_i^2) y_j^2

    def gradient(self, signs: np.ndarray) -> np.ndarray:
        """Return ``G = S + k M - I``, by which a step ``W <- (I + D) W`` changes the loss."""
        return np.asarray(self.s + signs[:, None] * self.m - np.eye(len(signs)))


@fused
def _tanh_and_squares(xp: Any, y: Array) -> tuple[Array, Array, Array]:
    t = xp.tanh(y)
    return t, t * t, y * y


@dataclass(frozen=True, eq=False)
class Level:
    """Some whitened samples, (N, n or more), padded with zeros; and their own ``mean z z'``."""

    z: Array
    covariance: np.ndarray

    def moments(self, w: np.ndarray, slopes: bool = False, bends: bool = False) -> Moments:
        """Pass over the samples once. `bends` come with `slopes`, and cost a third product."""
        xp = namespace_of(self.z)
        count, width = self.z.shape
        n = len(w)
        weights = upload(np.pad(w.T, (0, width - n)), self.z, self.z.dtype)

        def sums(times: slice) -> Array:
            z = in_batches(self.z[times, :])
            y = z @ weights
            t, *squares = _tanh_and_squares(y) if bends else (xp.tanh(y),)
            parts = [summed_products(t, z)]
            if slopes or bends:
                parts.append(sum_of_squares(xp.reshape(t, (-1, width)))[:, None])
            if bends:
                parts.append(summed_products(*squares))
            return xp.concat(parts, axis=1) if len(parts) > 1 else parts[0]

        total = sum_of_tiles(sums, self.z, count, 16 * width, CACHED_SAMPLES)
        means = to_host(total)[:n].astype(float) / count
        s = w @ self.covariance @ w.T
        return Moments(
            s,
            means[:, :n] @ w.T,
            1 - means[:, width] if slopes or bends else None,
            np.diag(s) - means[:, width + 1 :][:, :n] if bends else None,
        )


def levels_of(z: Array, n: int) -> list[Level]:
    """Return all samples, half of them, a quarter of those and so on, the smallest first.

    Sample `j` of a level is ``j p mod T``, which spreads any number of them evenly over time.
    """
    total = z.shape[0]
    levels = [Level(z, np.eye(n))]
    stride = next(p for p in range(math.ceil(GOLDEN * total), 2 * total) if math.gcd(p, total) == 1)
    size = total // 2
    spread = taken(z, arange(size, z) * stride % total, 0)
    while size >= max(FEWEST_PER_COMPONENT * n, FEWEST_SAMPLES):
        some = spread[:size, :]
        levels.insert(0, Level(some, to_host(some.mT @ some)[:n, :n].astype(float) / size))
        size //= 4
    return levels


def _decorrelated(w: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    values, axes = np.linalg.eigh(w @ covariance @ w.T)
    return np.asarray((axes / np.sqrt(np.maximum(values, 1e-12 * values[-1]))) @ axes.T @ w)


def _fastica(level: Level, w: np.ndarray) -> np.ndarray:
    """Make a few steps of FastICA, which soon parts flat sources such as mains from the rest."""
    w = _decorrelated(w, level.covariance)
    for _ in range(FASTICA_STEPS):
        moments = level.moments(w, slopes=True)
        assert moments.slopes is not None
        w = _decorrelated((moments.m - np.diag(moments.slopes)) @ w, level.covariance)
    return PEAKED_SCALE * w


@dataclass
class _Directions:
    """L-BFGS, which starts from the blocks ``[[h_ij, 1], [1, h_ji]]`` of the Hessian."""

    h: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))
    diagonal: np.ndarray = field(default_factory=lambda: np.ones(1))
    pairs: list[tuple[np.ndarray, np.ndarray, float]] = field(default_factory=list)

    def renew(self, moments: Moments, signs: np.ndarray) -> None:
        """Take ``h_ij = S_jj + k_i mean (1 - t_i^2) y_j^2``, and make each block positive."""
        h = np.diag(moments.s) + signs[:, None] * moments.bends
        smaller = (h + h.T - np.sqrt((h - h.T) ** 2 + 4)) / 2
        self.diagonal = np.maximum(np.diag(h) + 1, LEAST_CURVATURE)
        self.h = h + np.maximum(LEAST_CURVATURE - smaller, 0)

    def remember(self, step: np.ndarray, change: np.ndarray) -> None:
        self.pairs = [*self.pairs[1 - PAIRS :], (step, change, 1 / float(np.vdot(step, change)))]

    def against(self, gradient: np.ndarray) -> np.ndarray:
        """Return the step D."""
        q = gradient
        shares = []
        for step, change, scale in reversed(self.pairs):
            shares.append(scale * np.vdot(step, q))
            q = q - shares[-1] * change
        d = (self.h.T * q - q.T) / (self.h * self.h.T - 1)
        np.fill_diagonal(d, np.diag(q) / self.diagonal)
        for (step, change, scale), share in zip(self.pairs, reversed(shares), strict=True):
            d += (share - scale * np.vdot(change, d)) * step
        return np.asarray(-d * min(1, LONGEST_STEP / (np.linalg.norm(d, axis=1).max() or 1)))


def _turning(moments: Moments, signs: np.ndarray) -> np.ndarray:
    """Mark the sources whose sign should turn. By the bare sign of K, Gaussian ones never rest."""
    peakedness = moments.slopes * np.diag(moments.s) - np.diag(moments.m)
    return np.where(signs > 0, peakedness < TURNS_FLAT, peakedness > TURNS_PEAKED)


def _has_settled(gains: list[float], enough: float) -> bool:
    return len(gains) >= RECENT and sum(gains[-RECENT:]) < RECENT * enough


def solve(z: Array, start: np.ndarray, max_iter: int) -> tuple[np.ndarray, int, bool]:
    """Return W for samples as in `Level`; the number of steps; and whether they converged."""
    n = len(start)
    levels = levels_of(z, n)
    w = _fastica(levels[0], start)
    signs = np.ones(n)
    directions = _Directions()
    n_iter = 0
    for number, level in enumerate(levels, 1):
        enough = (FINE if level is levels[-1] else ROUGH) * n**2 / level.z.shape[0]
        enough = max(enough, LEAST_GAIN)
        moments = level.moments(w, bends=True)
        gains: list[float] = []
        while not _has_settled(gains, enough):
            if n_iter == max_iter:
                return w, n_iter, False
            report_progress((number - 1 / (1 + len(gains) / 10)) / len(levels))
            if moments.bends is not None:
                turning = _turning(moments, signs)
                if turning.any():
                    w = w * np.where(turning, FLAT_GROWTH**signs, 1)[:, None]
                    signs = np.where(turning, -signs, signs)
                    moments = level.moments(w, bends=True)
                    directions.pairs.clear()
                directions.renew(moments, signs)
            gradient = moments.gradient(signs)
            d = directions.against(gradient)
            # No loss is computed: the slopes at both ends of a step give its gain.
            for _ in range(1 + RETRIES):
                stepped = w + (d + d @ d / 2) @ w
                moments = level.moments(stepped, bends=(len(gains) + 1) % RENEW_EVERY == 0)
                change = moments.gradient(signs) - gradient
                before = float(np.vdot(gradient, d))
                after = before + float(np.vdot(change, d))
                if before + after <= 0 or after == before:
                    break
                d = d * max(before / (before - after), LEAST_SHRINKING)
            else:
                d = np.zeros_like(d)
                directions.pairs.clear()
            if np.vdot(d, change) > 0:
                directions.remember(d, change)
            w = stepped
            gains.append(abs(before + after) / 2)
            n_iter += 1
    return w, n_iter, True
