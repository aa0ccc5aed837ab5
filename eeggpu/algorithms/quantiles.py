"""Quantiles of the gamma and F distributions. SciPy has them, but takes long to import."""

import math
from functools import lru_cache
from typing import Any

import numpy as np


def gamma_median(shape: Any) -> Any:
    """Return the median of the gamma distribution by Choi's series; within 0.1% from 1 up."""
    return shape - 1 / 3 + 8 / (405 * shape) + 184 / (25515 * shape**2)


def f_quantile(first: Any, second: Any, tail: Any) -> np.ndarray:
    """Return the value that ``F(2 first, 2 second)`` exceeds with probability `tail`."""
    return np.asarray(np.vectorize(_f_quantile, [float])(first, second, tail))


@lru_cache(maxsize=4096)
def _f_quantile(a: float, b: float, tail: float) -> float:
    """Integrate the density of ``log F``, which is smooth and has one peak at 0."""
    spread = math.sqrt(1 / a + 1 / b)
    z = np.linspace(-(6 * spread + 14 / a), 7 * spread + (14 - math.log(tail)) / b, 4000)
    log_density = a * z - (a + b) * np.logaddexp(math.log(b), math.log(a) + z)
    density = np.exp(log_density - log_density.max())
    beyond = np.cumsum(density[::-1]) - density[::-1] / 2 + 1e-300
    return math.exp(np.interp(math.log(tail), np.log(beyond / beyond[-1]), z[::-1]))
