"""The manual's other figures."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import eeggpu
from eeggpu import steps

SFREQ = 500.0


def before_and_after():
    truth = eeggpu.simulate(6, 60, mains_amplitude=25, drift=150, artifact_share=0.04, seed=4)
    recipe = [steps.RobustDetrend(6), steps.RemoveMains(), steps.FindBadSegments()]
    cleaned, findings = eeggpu.clean(truth.recording, recipe)
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
    times, shifts = np.arange(10000) / SFREQ, 400 * np.arange(6)[:, None]
    for panel, data, colour, title in zip(
        axes,
        (truth.data, cleaned.data),
        ("#9aa0a6", "#1f5fa8"),
        ("Before", "After, with bad segments in red"),
        strict=False,
    ):
        traces = data[:, :10000] - data[:, :1000].mean(axis=1, keepdims=True) - shifts
        panel.plot(times, traces.T, color=colour, linewidth=0.4)
        panel.set(title=title, xlabel="Time (s)", yticks=[], xlim=(0, 20), ylim=(-2400, 400))
        freqs, power = signal.welch(data, SFREQ, nperseg=2000, detrend="linear")
        axes[2].plot(freqs, 10 * np.log10(np.median(power, axis=0)), color=colour, linewidth=1)
    marked = findings.bad_segments.by_channel[:, times.astype(int)]
    axes[1].plot(times, np.where(marked, traces, np.nan).T, color="#d62728", linewidth=0.5)
    axes[2].set(title="Spectra", xlabel="Frequency (Hz)", ylabel="dB", xlim=(0, 170))
    return figure


def response_figure(methods, freqs, scale, decibels=True):
    """Measure each method's gain on sinusoids, in the middle of 100 s."""
    waves = np.sin(2 * np.pi * freqs[:, None] * np.arange(50000) / SFREQ + 1)
    figure, axes = plt.subplots(figsize=(7, 2.8), layout="constrained")
    for label, method in methods.items():
        gain = (method(waves) * waves)[:, 10000:-10000].sum(axis=1) / (waves**2)[
            :, 10000:-10000
        ].sum(axis=1)
        axes.plot(
            freqs, 20 * np.log10(np.maximum(np.abs(gain), 1e-4)) if decibels else gain, label=label
        )
    axes.set(
        xscale=scale,
        xlabel="Frequency (Hz)",
        ylabel="Gain (dB)" if decibels else "Gain",
        ylim=(-60, 5) if decibels else (-0.1, 1.3),
    )
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    return figure


def all_figures():
    slow, near = np.geomspace(0.01, 3, 150), np.linspace(46, 54, 81)
    filters = {
        f"0.5 to 40 Hz, order {order}": lambda x, order=order: eeggpu.butterworth(
            x, SFREQ, 0.5, 40, order=order
        )
        for order in (1, 3, 8)
    }
    robust = {
        "order 10 over 100 s": lambda x: eeggpu.robust_detrend(x, 10),
        "order 30 over 100 s": lambda x: eeggpu.robust_detrend(x, 30),
        "order 3 in windows of 5 s": lambda x: eeggpu.robust_detrend(x, 3, sfreq=SFREQ, window=5),
    }
    local = {
        f"windows of {window} s": lambda x, window=window: eeggpu.local_detrend(
            x, SFREQ, window=window, robust=False
        )
        for window in (2, 10)
    }
    truth = eeggpu.simulate(1, 100, drift=0, artifact_share=0).data

    def beside_a_line(remove):
        return lambda waves: remove((truth + 2 * waves)[:, None, :])[:, 0] / 2 - remove(truth) / 2

    lines = {
        "cleanline": beside_a_line(lambda x: eeggpu.cleanline(x, SFREQ, [50])),
        "remove_mains": beside_a_line(lambda x: eeggpu.remove_mains(x, SFREQ, 50)),
    }
    return {
        "before-after": before_and_after(),
        "butterworth-response": response_figure(filters, np.geomspace(0.05, 240, 150), "log"),
        "robust-response": response_figure(robust, slow, "log", decibels=False),
        "local-response": response_figure(local, slow, "log", decibels=False),
        "line-response": response_figure(lines, near, "linear", decibels=False),
    }
