from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import eeggpu
from eeggpu.algorithms.lines.detection import quick_spectra
from eeggpu.algorithms.lines.tapers import slepian
from eeggpu.backend.arrays import to_host
from tests import oracles
from tests.backends import assert_close, rms
from tests.signals import SFREQ, eeg, line, noise

CASES = {
    "defaults": (3400, [50], {}),
    "tail": (3333, [50, 75], {}),
    "one pass": (3333, [50], {"max_iter": 1}),
    "original": (3333, [50, 1.5], {"detrend": False, "smoothing": 1.0}),
    "odd steps": (2500, [50], {"window": 2.505, "step": 0.665, "smoothing": np.inf}),
    "no overlap": (2100, [50], {"window": 2.0, "step": 2.0, "pad": -1}),
    "few windows": (1130, [50], {}),
    "one window": (800, [50], {"scan_width": 0, "alpha": 1.0, "max_iter": 1}),
    "shared bins": (3000, [50, 50.4], {"max_iter": 3}),
    "at nyquist": (3000, [50, 99.8], {"bandwidth": 3.0, "alpha": 0.2, "max_iter": 2}),
    "wide scan": (2000, [50], {"scan_width": 70, "pad": 0, "max_iter": 3}),
    "all": (2100, "all", {"alpha": 0.001, "pad": 0, "max_iter": 2}),
}


@pytest.mark.parametrize("case", CASES)
def test_cleanline_equals_the_definition(backend, case):
    n, freqs, options = CASES[case]
    x = eeg(3, n) + 200
    expected = oracles.rowwise(oracles.cleanline, x, SFREQ, freqs, **options)
    assert_close(
        x - backend(eeggpu.cleanline, x, SFREQ, freqs, refine=False, **options), x - expected, 1e-6
    )


@pytest.mark.parametrize("case", CASES)
def test_the_noise_can_be_rebuilt_from_the_fit(backend, case):
    n, freqs, options = CASES[case]
    options = {**options, "refine": False}
    x = eeg(2, 1, n)
    fit = backend(eeggpu.fit_lines, x, SFREQ, freqs, **options)
    assert_close(fit.noise, x - eeggpu.cleanline(x, SFREQ, freqs, **options), 1e-7)
    assert_close(fit.rebuild(), to_host(fit.noise), 1e-6)
    assert (to_host(fit.f_statistic)[to_host(fit.significant)] >= fit.critical_f).all()


def test_the_fit_finds_frequency_and_amplitude():
    t = np.arange(4000) / SFREQ
    fit = eeggpu.fit_lines(
        noise(4000) / 10 + 8 * np.cos(2 * np.pi * 50.39 * t), SFREQ, [50], max_iter=1
    )
    assert fit.significant.shape == (1, 17, 1)
    assert fit.significant.all()
    assert_close(fit.frequency, np.full((1, 17, 1), 50.39), 0.001)
    assert_close(fit.amplitude[0, :, 0], 4 * np.exp(2j * np.pi * 50.39 * fit.onsets), 0.05)
    assert not replace(fit, significant=~fit.significant).rebuild().any()


def test_the_fit_leaves_out_windows_with_gaps():
    x = eeg(2, 3000)
    x[1, 1000] = np.nan
    fit = eeggpu.fit_lines(x, SFREQ, [50])
    assert np.flatnonzero(np.isnan(fit.frequency[1, 0, :, 0])).tolist() == [2, 3, 4, 5]
    assert_close(x - fit.noise, eeggpu.cleanline(x, SFREQ, [50]), 1e-12)


def test_f_statistic_equals_the_definition(backend):
    x = eeg(1000)
    onsets, freqs, f = backend(eeggpu.f_statistic, x, SFREQ, pad=0)
    expected = oracles.f_test(signal.detrend(x[200:]), signal.windows.dpss(800, 4, 7), 1024)[2]
    np.testing.assert_allclose(to_host(f)[1], expected, rtol=1e-6, atol=1e-9)
    assert to_host(onsets).tolist() == [0, 1]
    assert to_host(freqs)[-1] == 100


def test_tapers_equal_scipy():
    assert_close(np.abs(slepian(501, 3.7, 6)), np.abs(signal.windows.dpss(501, 3.7, 6)), 1e-9)


def test_spectrum_is_the_mean_of_scipy_welch_over_tapers(backend):
    x = eeg(2, 2500)
    freqs, power = backend(eeggpu.multitaper_spectrum, x, SFREQ)
    each = [
        signal.welch(x, SFREQ, taper, noverlap=0, nfft=1024, detrend="linear")
        for taper in signal.windows.dpss(800, 4, 7)
    ]
    np.testing.assert_allclose(to_host(power), np.mean([p for _, p in each], axis=0), rtol=1e-8)
    assert_close(freqs, each[0][0], 1e-12)
    normalised = backend(eeggpu.multitaper_spectrum, x, SFREQ, normalize=True)[1]
    assert_close(np.log(to_host(normalised)), signal.detrend(np.log(to_host(power))), 1e-8)


@pytest.mark.parametrize(("sfreq", "freq"), [(500, 60.0), (500, 60.05), (125.2796, 60.05)])
def test_a_line_between_bins_goes_up_to_the_last_sample(sfreq, freq):
    clean = noise(4, round(20.6 * sfreq))
    error = eeggpu.cleanline(clean + line(clean.shape, freq, sfreq), sfreq, [60]) - clean
    assert rms(error) < 0.6
    assert rms(error[:, -60:]) < 2.5  # of 7; a fit is least sure at the ends of its window


def test_short_epochs_widen_the_default_bandwidth():
    clean = noise(20, 2, 200)
    assert rms(eeggpu.cleanline(clean + line(clean.shape), SFREQ, [50]) - clean) < 1.2


@pytest.mark.parametrize("mains", [50, 60])
@pytest.mark.parametrize("shape", [(6, 10000), (30, 4, 500)])
def test_auto_finds_the_mains_and_its_harmonics(backend, mains, shape):
    x = noise(*shape) + line(shape, mains, 500, 3) + line(shape, 3 * mains, 500, 1)
    assert backend(eeggpu.fit_lines, x, 500, max_iter=1).lines == (mains, 3 * mains)


def test_auto_finds_a_line_in_one_channel_of_many():
    x = noise(40, 6000)
    x[7] += line((6000,), 60, size=3)
    assert quick_spectra(x, SFREQ).mains_lines() == [60]


def test_auto_rarely_sees_a_line_in_noise():
    shapes = [(1, 400), (1, 12000), (16, 400), (16, 6000), (20, 4, 200)]
    found = [
        quick_spectra(noise(*shape, seed=seed), SFREQ).mains()
        for shape in shapes
        for seed in range(30)
    ]
    assert sum(mains is not None for mains in found) <= 1


@pytest.mark.parametrize("function", [eeggpu.cleanline, eeggpu.remove_mains])
def test_auto_without_a_line_says_so_and_changes_nothing(backend, function):
    x = noise(4, 4000)
    with pytest.warns(eeggpu.CleaningWarning, match="no mains line"):
        np.testing.assert_array_equal(backend(function, x, SFREQ), x)


def test_a_number_brings_harmonics_and_a_list_is_cut_at_nyquist():
    x = eeg(1000)
    assert eeggpu.fit_lines(x, SFREQ, 25).lines == (25, 50, 75)
    with pytest.warns(eeggpu.CleaningWarning, match="100, 150 Hz"):
        assert eeggpu.fit_lines(x, SFREQ, [50, 100, 150]).lines == (50,)


@pytest.mark.parametrize("length", [16, 90, 333, 2000, 50_001])
@pytest.mark.parametrize("half_bandwidth", [2, 4, 20])
def test_tapers_of_any_length_equal_scipy(length, half_bandwidth):
    half_bandwidth = min(half_bandwidth, length // 4)
    count = 2 * half_bandwidth - 1
    expected = signal.windows.dpss(length, half_bandwidth, count)
    assert_close(np.abs(slepian(length, half_bandwidth, count)), np.abs(expected), 1e-7)


@pytest.mark.parametrize(
    "options", [{"refine": False}, {"refine": False, "detrend": False, "smoothing": 5.0}, {}]
)
def test_segments_of_any_lengths_are_cleaned_as_if_alone(backend, options):
    joins = np.cumsum([17, 130, 255, 256, 410, 799, 800, 801, 1000, 1730, 2600])
    x = eeg(2, 9500) + line((2, 9500), 75.2, size=4)
    parts = [eeggpu.cleanline(p, SFREQ, [50, 75], **options) for p in np.split(x, joins, axis=1)]
    got = backend(eeggpu.cleanline, x, SFREQ, [50, 75], joins=joins.tolist(), **options)
    assert_close(got, np.hstack(parts), 1e-6 if "refine" in options else 1e-4)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    ("freq", "options"), [(50.02, {}), (49.81, {"pad": 0}), (50.1, {"scan_width": 70})]
)
def test_refining_leaves_no_sidebands_beside_a_strong_line(backend, dtype, freq, options):
    clean = noise(3, 12000)
    x = (clean + line(clean.shape, freq, size=2000)).astype(dtype)
    cleaned = backend(eeggpu.cleanline, x, SFREQ, [50], refine=True, **options)
    before, after = (
        signal.welch(y, SFREQ, ("kaiser", 14), 1600)[1].mean(axis=0) for y in (clean, cleaned)
    )
    assert (after / before).max() < 1.3
    fit = eeggpu.fit_lines(x, SFREQ, [50], refine=True, max_iter=1, **options)
    assert np.abs(fit.frequency - freq).max() < 2e-4
    assert_close(fit.rebuild(), fit.noise, 1e-3)


@pytest.mark.parametrize("freq", [50.02, 49.81])
@pytest.mark.parametrize("options", [{}, {"window": 3.0, "step": 0.7, "detrend": False}])
def test_refining_equals_its_definition(backend, freq, options):
    x = noise(2, 3000) + line((2, 3000), freq, size=40)
    options = {**options, "bandwidth": 2.0, "max_iter": 1, "refine": True}
    wanted = oracles.rowwise(oracles.cleanline, x, SFREQ, [50], **options)
    assert_close(backend(eeggpu.cleanline, x, SFREQ, [50], **options), wanted, 1e-3)
