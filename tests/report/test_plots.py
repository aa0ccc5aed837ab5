import matplotlib.pyplot as plt
import numpy as np
import pytest

import eeggpu
from eeggpu import report
from eeggpu.compat import eeglab, meegkit
from eeggpu.report._drawing import BAD
from tests.backends import assert_close
from tests.signals import SFREQ, eeg, noise

X = eeg(3, 3000)
EEG = {"data": X, "srate": SFREQ}


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def curves(figure, axes=0):
    figure.canvas.draw()
    return [line.get_ydata() for line in figure.axes[axes].lines]


def test_local_lines_and_their_mean():
    figure, result = (
        report.plot_local_detrend(X[0], SFREQ, window=5),
        eeggpu.local_detrend(X[0], SFREQ, window=5),
    )
    raw, *lines, mean = curves(figure)
    assert len(lines) == 5
    assert_close(raw - mean, result, 1e-12)
    assert_close(curves(figure, 1)[0], result, 1e-12)


def test_trend_and_weights(backend):
    fit = eeggpu.fit_trend(backend.upload(X), 3)
    figure = report.plot_trend(X, fit.trend, fit.weights, SFREQ)
    assert_close(np.array(curves(figure, 1)), eeggpu.robust_detrend(X, 3), 1e-8)
    assert (figure.axes[2].images[0].get_array()[:, 1000] == 0).all()


def test_spectra_f_statistic_overlap_and_mains():
    before, after = curves(report.plot_spectra(X, eeggpu.cleanline(X, SFREQ), SFREQ))
    assert (before - after).max() > 15
    mesh = report.plot_f_statistic(X[0], SFREQ).axes[0].collections[0]
    assert mesh.get_coordinates()[
        np.ma.median(mesh.get_array(), axis=1).argmax(), 0, 1
    ] == pytest.approx(50, abs=0.7)
    old, new = curves(report.plot_overlap(SFREQ, smoothing=10))
    assert_close(old + new, np.ones(600), 1e-12)
    assert np.median(curves(report.plot_mains(eeggpu.fit_mains(X, SFREQ)))[0]) == pytest.approx(
        50.03, abs=0.01
    )


def test_errors_and_bad_segments_are_marked():
    x = noise(4, 2000)
    x[1, 500] = x[:, 1500] = 300
    assert (
        len(curves(report.plot_ar_errors(x[0], eeggpu.fit_ar(x[0, :1000], 2), threshold=100))[2])
        == 2
    )
    axes = report.plot_bad_segments(
        x, eeggpu.find_bad_segments(x, SFREQ), ch_names=["$a_", "b", "c", "d$"]
    ).axes[0]
    axes.figure.canvas.draw()
    red = [np.isfinite(line.get_ydata()).sum() for line in axes.lines if line.get_color() == BAD]
    assert (red, len(axes.patches)) == ([200, 400, 200, 200], 1)


@pytest.mark.parametrize(
    ("call", "count"),
    [
        (lambda: meegkit.detrend(X.T, 2, show=True), 1),
        (lambda: meegkit.reduce_ringing(X.T, [500], show=True), 1),
        (lambda: eeglab.robust_locdetrend(EEG, make_plots="yes"), 1),
        (
            lambda: eeglab.cleanline(
                EEG,
                LineFrequencies=50,
                PlotFigures=True,
                NormalizeSpectrum=True,
                VerboseOutput=True,
            ),
            3,
        ),
        (
            lambda: eeglab.plotnoise0(
                EEG, eeglab.fitAr(X[0], 1 / SFREQ, 4), 2, 1, SFREQ, 2.5, True
            ),
            2,
        ),
    ],
)
def test_the_originals_plot_options_show_figures(call, count, monkeypatch):
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(len(plt.get_fignums())))
    call()
    assert shown == [count]
