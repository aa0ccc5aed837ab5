import numpy as np
import pytest

import eeggpu
from tests import oracles
from tests.backends import assert_close, rms
from tests.signals import SFREQ, eeg, noise


@pytest.mark.parametrize("n_pad", [None, 0, 1, 5, 18, 40])
@pytest.mark.parametrize(
    ("l_freq", "h_freq", "options"),
    [(None, 20, {}), (0.5, None, {"order": 1}), (1, 30, {"order": 4}), (45, 55, {"stop": True})],
)
def test_equals_scipy_on_padded_rows(backend, l_freq, h_freq, options, n_pad):
    x = eeg(2, 503)
    expected = oracles.rowwise(
        oracles.butterworth, x, SFREQ, l_freq, h_freq, n_pad=n_pad, **options
    )
    assert_close(
        backend(eeggpu.butterworth, x, SFREQ, l_freq, h_freq, n_pad=n_pad, **options),
        expected,
        1e-9,
    )


@pytest.mark.parametrize("seed", range(40))
def test_random_lengths_orders_and_padding(seed):
    rng = np.random.default_rng(seed)
    order, n = int(rng.integers(1, 9)), int(rng.choice([50, 97, 1201, 20011]))
    n_pad, (low, high) = int(rng.choice([0, 2, 30, 999])), np.sort(rng.uniform(0.5, 95, 2))
    x = noise(n, seed=seed)
    expected = oracles.butterworth(x, SFREQ, low, high, order, n_pad=n_pad)
    got = eeggpu.butterworth(x, SFREQ, low, high, order=order, n_pad=n_pad)
    assert_close(got, expected, 1e-8, rms(x))


def test_row_shorter_than_the_reflection_but_padded():
    x = noise(12)
    assert_close(
        eeggpu.butterworth(x, SFREQ, 5, 40, n_pad=4),
        oracles.butterworth(x, SFREQ, 5, 40, n_pad=4),
        1e-9,
    )


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-8), (np.float32, 1e-4)])
def test_highest_order(dtype, tolerance):
    x = noise(3000)
    expected = oracles.butterworth(x, SFREQ, 2, 30, order=40)
    assert_close(
        eeggpu.butterworth(x.astype(dtype), SFREQ, 2, 30, order=40), expected, 100 * tolerance
    )


def test_gain_is_one_half_at_the_cutoff_without_delay():
    x = np.sin(2 * np.pi * 10 * np.arange(4000) / SFREQ)
    assert_close(eeggpu.butterworth(x, SFREQ, None, 10)[500:-500], x[500:-500] / 2, 1e-9)


@pytest.mark.parametrize(("sfreq", "l_freq"), [(1000, 0.1), (5000, 0.1), (5000, 0.01)])
def test_low_cutoff_in_float32_with_an_offset(backend, sfreq, l_freq):
    x = (noise(2, 20 * sfreq) + 20000).astype(np.float32)
    expected = oracles.rowwise(oracles.butterworth, x - np.float64(20000), sfreq, l_freq, None)
    assert_close(backend(eeggpu.butterworth, x, sfreq, l_freq, None), expected, 1e-4)


def test_zeros_then_hundreds_split_at_a_join_give_zeros(backend):
    x = np.r_[np.zeros(1000), np.full(1000, 100.0)]
    assert not backend(eeggpu.butterworth, x, SFREQ, 0.1, None, joins=[1000]).any()


def test_baseline_interval_is_closed_and_clipped(backend):
    x = noise(3, 100)
    got = backend(eeggpu.subtract_baseline, x, 100, (-0.1, 0), tmin=-0.3)
    assert_close(got, x - x[:, 20:31].mean(axis=1, keepdims=True), 1e-12)
    got = backend(eeggpu.subtract_baseline, x, 100, (-5, 5), tmin=-0.3)
    assert_close(got, x - x.mean(axis=1, keepdims=True), 1e-12)


def test_baseline_without_a_finite_sample_is_named():
    x = noise(3, 100)
    x[1, :50] = np.nan
    with pytest.warns(eeggpu.CleaningWarning, match="row 1;"):
        got = eeggpu.subtract_baseline(x, 100, (0, 0.2), tmin=0)
    np.testing.assert_array_equal(got[1], x[1])
