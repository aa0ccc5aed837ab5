import numpy as np
from scipy import stats

from eeggpu.algorithms.quantiles import f_quantile, gamma_median


def test_quantiles_equal_scipy():
    a, b, tail = np.meshgrid([1, 2, 7.5, 60, 900], [1, 2, 11.3, 500, 1e4], [1e-2, 1e-5, 1e-9])
    np.testing.assert_allclose(f_quantile(a, b, tail), stats.f.isf(tail, 2 * a, 2 * b), rtol=1e-3)
    np.testing.assert_allclose(gamma_median(a), stats.gamma.median(a), rtol=1e-3)
