"""Seeded test signals, and one call of every method."""

import numpy as np
from scipy import signal

import eeggpu

SFREQ = 200.0


def noise(*shape, seed=0):
    return signal.lfilter([3], [1, -0.9], np.random.default_rng(seed).standard_normal(shape))


def line(shape, freq=50.03, sfreq=SFREQ, size=10.0, seed=1):
    phases = np.random.default_rng(seed).uniform(0, 6, (*shape[:-1], 1))
    return size * np.cos(2 * np.pi * freq * np.arange(shape[-1]) / sfreq + phases)


def eeg(*shape, seed=0, sfreq=SFREQ):
    """Noise with drift, a line and a few spikes."""
    x = noise(*shape, seed=seed) + line(shape, sfreq=sfreq, seed=seed + 1)
    x[..., shape[-1] // 3 :: 701] += 80
    return x + 30 * np.sin(np.linspace(0, 2, shape[-1]))


def _events(x):
    return list(range(200, x.shape[-1] - 100, 600))


# Methods whose rows are independent and whose result has the shape and the unit of x.
ROWWISE = {
    "butterworth": lambda x, **k: eeggpu.butterworth(x, SFREQ, 0.5, 40, **k),
    "butterworth_low": lambda x, **k: eeggpu.butterworth(x, SFREQ, None, 20, n_pad=3, **k),
    "robust_detrend": lambda x, **k: eeggpu.robust_detrend(x, 4, **k),
    "robust_sinusoids": lambda x, **k: eeggpu.robust_detrend(x, 2, basis="sinusoids", **k),
    "robust_windowed": lambda x, **k: eeggpu.robust_detrend(x, 2, sfreq=SFREQ, window=2, **k),
    "local_ols": lambda x, **k: eeggpu.local_detrend(x, SFREQ, robust=False, **k),
    "local_robust": lambda x, **k: eeggpu.local_detrend(x, SFREQ, **k),
    "local_windowed": lambda x, **k: eeggpu.local_detrend(x, SFREQ, window=1.5, step=0.4, **k),
    "cleanline": lambda x, **k: eeggpu.cleanline(x, SFREQ, [50], window=2, **k),
    "cleanline_odd": lambda x, **k: eeggpu.cleanline(
        x, SFREQ, 50, window=2.005, step=0.7, refine=False, **k
    ),
    "cleanline_all": lambda x, **k: eeggpu.cleanline(
        x, SFREQ, "all", window=2, pad=0, max_iter=2, **k
    ),
}
# These treat each finite segment exactly as a recording of its own.
SEGMENTWISE = {**ROWWISE, "remove_mains": lambda x, **k: eeggpu.remove_mains(x, SFREQ, 50, **k)}
METHODS = {
    **SEGMENTWISE,
    "baseline": lambda x: eeggpu.subtract_baseline(x, SFREQ, (-0.2, 1.5), tmin=-0.5),
    "regress": lambda x: eeggpu.regress(x, noise(2, x.shape[-1], seed=9)).fitted,
    "ringing": lambda x: eeggpu.reduce_ringing(x, _events(x)),
    "ar_errors": lambda x: eeggpu.fit_ar(x, 6).errors(x),
    "fit_trend": lambda x: eeggpu.fit_trend(x, 3).trend,
    "fit_lines": lambda x: eeggpu.fit_lines(x, SFREQ, [50], window=2).noise,
    "fit_mains": lambda x: eeggpu.fit_mains(x, SFREQ, 50).noise,
}
ACROSS_ROWS = ("remove_mains", "fit_mains")
# Results of other shapes.
SUMMARIES = {
    "bad_segments": lambda x: eeggpu.find_bad_segments(x, SFREQ).by_channel,
    "spectrum": lambda x: eeggpu.multitaper_spectrum(x, SFREQ, window=2)[1],
    "f_statistic": lambda x: eeggpu.f_statistic(x, SFREQ, window=2, pad=0)[2],
}
