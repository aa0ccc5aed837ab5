"""Each method beside its peer, on the same data in one run."""

import subprocess
import sys
import tracemalloc
from typing import NamedTuple

import matplotlib.pyplot as plt
import meegkit.detrend
import numpy as np
from scipy import signal
from statsmodels.regression.linear_model import burg
from statsmodels.regression.quantile_regression import QuantReg

import eeggpu
from tests.benchmarks import common
from tests.benchmarks.common import print_table, seconds

SFREQ, LINES = 500.0, [50, 100, 150]
BAND = signal.butter(3, [0.1, 40], "band", fs=SFREQ, output="sos")
REPEATS = 5


class Case(NamedTuple):
    name: str
    epochs: bool
    ours: object
    peer_name: str
    peer: object
    part: int  # slow peers get this many rows or epochs


def padded_filter(x):
    pad = 2 * x.shape[-1]
    return signal.sosfiltfilt(BAND, np.pad(x, [(0, 0), (0, 0), (pad, pad)], "edge"))[..., pad:-pad]


def quantile_lines(x):
    design = np.c_[np.ones(x.shape[-1]), np.arange(x.shape[-1])]
    return [QuantReg(row, design).fit().resid for epoch in x for row in epoch]


def mne_fit(x):
    return common.spectrum_fit(x, SFREQ, LINES)


def track(x):
    return eeggpu.remove_mains(x, SFREQ, 50)


def band_pass(x):
    return eeggpu.butterworth(x, SFREQ, 0.1, 40)


def one_pass(x):
    return eeggpu.cleanline(x, SFREQ, LINES, max_iter=1)


def ten_passes(x):
    return eeggpu.cleanline(x, SFREQ, LINES)


def mnextend(x):
    return common.mnextend_removal(x, SFREQ, 50)


CASES = [
    Case("CleanLine, one pass", False, one_pass, "MNE spectrum_fit", mne_fit, 8),
    Case("CleanLine, ten passes", False, ten_passes, "MNE spectrum_fit", mne_fit, 8),
    Case("remove_mains", False, track, "MNE spectrum_fit", mne_fit, 8),
    Case(
        "Butterworth, continuous",
        False,
        band_pass,
        "SciPy sosfiltfilt",
        lambda x: signal.sosfiltfilt(BAND, x),
        64,
    ),
    Case("Butterworth, padded epochs", True, band_pass, "SciPy on padded rows", padded_filter, 20),
    Case(
        "Robust detrend, continuous",
        False,
        lambda x: eeggpu.robust_detrend(x, 10),
        "meegkit",
        lambda x: meegkit.detrend.detrend(x.T.copy(), 10),
        8,
    ),
    Case(
        "Robust detrend, epochs",
        True,
        lambda x: eeggpu.robust_detrend(x, 3),
        "meegkit",
        lambda x: [meegkit.detrend.detrend(e.T.copy(), 3) for e in x],
        8,
    ),
    Case(
        "Least-absolute detrend",
        True,
        lambda x: eeggpu.local_detrend(x, SFREQ),
        "statsmodels QuantReg",
        quantile_lines,
        1,
    ),
    Case(
        "Least-squares detrend",
        True,
        lambda x: eeggpu.local_detrend(x, SFREQ, robust=False),
        "SciPy detrend",
        signal.detrend,
        200,
    ),
    Case(
        "AR fit and errors",
        False,
        lambda x: eeggpu.fit_ar(x, 16).errors(x),
        "statsmodels burg, lfilter",
        lambda x: [signal.lfilter(np.r_[1, -burg(row, 16)[0]], 1, row) for row in x],
        16,
    ),
]
WITH_MNEXTEND = [
    Case("remove_mains", False, track, "mnextend", mnextend, 64),
    Case("CleanLine, ten passes", False, ten_passes, "mnextend", mnextend, 64),
]


def data(channels, duration, epochs=False):
    """Simulated EEG with mains; as epochs, cut into pieces of 2 s."""
    x = eeggpu.simulate(channels, duration, SFREQ, artifact_share=0).data
    return np.ascontiguousarray(x.reshape(channels, -1, 1000).swapaxes(0, 1)) if epochs else x


def against_peers():
    arrays, rows, bars = {False: data(64, 300), True: data(64, 400, epochs=True)}, [], {}
    if not common.remove_line_noise:
        print("mnextend is not installed, so its rows are left out.\n")
    for case in CASES + WITH_MNEXTEND * bool(common.remove_line_noise):
        x = arrays[case.epochs]
        calls = [
            (case.ours, x),
            (case.ours, x.astype(np.float32)),
            (np.copy, x),
            (case.peer, x[: case.part]),
        ]
        runs = [
            [seconds(function, given) / given.size for function, given in calls]
            for _ in range(REPEATS)
        ]
        ours, single, copy, peer = np.min(runs, axis=0)
        bars[f"{case.name}\nagainst {case.peer_name}"] = peer / ours
        rows.append(
            [
                case.name,
                case.peer_name,
                f"{peer / ours:.1f}x",
                f"{ours * 1e9:.1f}",
                f"{ours / copy:.1f}",
                f"{ours / single:.1f}x",
            ]
        )
    print_table(["Work", "Peer", "Speed-up", "ns per sample", "Array copies", "float32 gain"], rows)
    figure, axes = plt.subplots(figsize=(8, 5.5), layout="constrained")
    ratios = np.array(list(bars.values()))
    drawn = axes.barh(
        list(bars), ratios - 1, left=1, color=np.where(ratios > 1, "#1f5fa8", "#d62728")
    )
    axes.bar_label(drawn, [f" {ratio:.1f}x " for ratio in ratios])
    axes.axvline(1, color="black", linewidth=0.8)
    axes.set(
        xscale="log",
        xlabel="Peer's time over eeggpu's, on the CPU in float64",
        xlim=(min(0.5, ratios.min() / 2), 2 * ratios.max()),
    )
    axes.tick_params("y", labelsize=8)
    axes.invert_yaxis()
    return {"speed": figure}


def first_call(number, who):
    case = CASES[number]
    x = data(32, 60, case.epochs)
    print(seconds(getattr(case, who), x))


def fresh_process(program):
    return subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout


def first_calls():
    rows = []
    for number, case in enumerate(CASES):
        program = (
            f"from tests.benchmarks.speed import *; from eeggpu import *; first_call({number}, %r)"
        )
        ours, peer = (
            min(float(fresh_process(program % who)) for _ in range(3)) for who in ("ours", "peer")
        )
        rows.append([case.name, f"{ours * 1000:.0f}", f"{peer * 1000:.0f}"])
    print_table(["First call on 32 channels of 60 s", "eeggpu, ms", "Peer, ms"], rows)
    programs = {
        "`import numpy, scipy`": "import numpy, scipy",
        "`import eeggpu`": "import eeggpu",
        "`from eeggpu import cleanline`": "from eeggpu import cleanline",
        "`eeggpu --help`": "from eeggpu.cli import main; main(['--help'])",
    }
    times = {
        name: min(seconds(fresh_process, program) for _ in range(REPEATS))
        for name, program in programs.items()
    }
    print_table(
        ["In a new process", "ms"], [[name, f"{time * 1000:.0f}"] for name, time in times.items()]
    )


def scratch(function, x):
    tracemalloc.start()
    result = function(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return (peak - result.nbytes) / 1e6


def growth():
    rows, arrays = (
        [],
        {epochs: [data(32, length, epochs) for length in (300, 3000)] for epochs in (False, True)},
    )
    for case in CASES:
        small, large = (min(seconds(case.ours, x) for _ in range(3)) for x in arrays[case.epochs])
        rows.append(
            [
                case.name,
                f"{large / small:.1f}x",
                *(f"{scratch(case.ours, x):.0f}" for x in arrays[case.epochs]),
            ]
        )
    print_table(
        ["Work", "Time at ten times the length", "Scratch at 38 MB of data, MB", "At 384 MB"], rows
    )
