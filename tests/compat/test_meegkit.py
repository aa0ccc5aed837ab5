import inspect

import meegkit.detrend as theirs
import numpy as np
import pytest
from scipy import signal

from eeggpu.compat import meegkit as ours
from tests.backends import assert_close, rms
from tests.signals import eeg, noise

X = (eeg(3, 1200) * [[1], [2], [0.5]]).T
RANDOM = np.random.default_rng(0).random(X.shape)


@pytest.mark.parametrize("name", ours.__all__)
def test_signatures(name):
    def parameters(module):
        return [
            (p.name, p.default)
            for p in inspect.signature(getattr(module, name)).parameters.values()
        ]

    assert parameters(ours) == parameters(theirs)


@pytest.mark.parametrize(
    "w",
    [None, 1.0 * (RANDOM > 0.2), RANDOM],
    ids=["none", "binary", "fractional"],
)
@pytest.mark.parametrize(
    "basis", ["polynomials", "sinusoids", noise(2, 1200, seed=3).T], ids=["poly", "sin", "own"]
)
def test_detrend(w, basis):
    def call(module):
        return module.detrend(
            X.copy(), 3, *(v.copy() if isinstance(v, np.ndarray) else v for v in (w, basis))
        )

    (y, weights, r), expected = call(ours), call(theirs)
    assert_close(y, expected[0], 1e-7)
    np.testing.assert_array_equal(weights, expected[1])
    assert_close(r - r.mean(axis=0), expected[2] - expected[2].mean(axis=0), 1e-10)


def test_one_dimension_and_one_column_of_weights():
    w = 1.0 * (RANDOM[:, 0] > 0.2)
    assert_close(
        ours.detrend(X[:, 0], 2, w)[0], theirs.detrend(X[:, 0].copy(), 2, w.copy())[0], 1e-7
    )
    assert_close(ours.detrend(X, 2, w)[0], ours.detrend(X, 2, np.tile(w, (3, 1)).T)[0], 1e-12)


def test_weights_of_all_zeros_are_no_weights():
    np.testing.assert_array_equal(ours.detrend(X, 2, 0 * X)[0], ours.detrend(X, 2)[0])


def test_trials_are_joined_and_come_back_in_their_places():
    trials = X.reshape(4, 300, 3).transpose(1, 2, 0)
    y, w, r = ours.detrend(trials, 3)
    assert (w.shape, r.shape) == (trials.shape, (1200, 3))
    assert_close(y.transpose(2, 0, 1).reshape(1200, 3), theirs.detrend(X.copy(), 3)[0], 1e-7)


@pytest.mark.parametrize("w", [None, RANDOM, RANDOM[:, :1], 1.0 * (RANDOM > 0.5)])
def test_regress_fits_alike_with_coefficients_that_apply(w):
    r = noise(2, 1200, seed=3).T
    (b, z), expected = ours.regress(X, r, w), theirs.regress(X.copy(), r.copy(), w)
    assert_close(z, expected[1], 1e-8)
    assert b.shape == expected[0].shape
    assert np.ptp(z - r @ (b if w is None else b.T), axis=0).max() < 1e-9


def test_ringing_is_as_small_as_meegkits_and_survives_an_offset():
    events, truth = np.array([300, 700]), np.random.default_rng(1).standard_normal((1200, 2))
    x = (
        truth
        + signal.lfilter(*signal.butter(6, 0.2), 50.0 * np.isin(np.arange(1200), events))[:, None]
    )
    limit = 1.3 * rms(theirs.reduce_ringing(x, events) - truth)
    assert rms(ours.reduce_ringing(x + 30, events) - 30 - truth) < limit


def test_masked_weight():
    arguments = X, np.array([100, 555]), -0.123, 0.457, 250
    np.testing.assert_array_equal(
        ours.create_masked_weight(*arguments), theirs.create_masked_weight(*arguments)
    )
    assert not ours.create_masked_weight(X, [5], -1, 1, 10)[:16].any()
