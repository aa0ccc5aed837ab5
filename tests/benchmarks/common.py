"""Timing, tables, and the other tools as their users call them."""

import time

import mne
import numpy as np

try:
    from mnextend import remove_line_noise
except ImportError:  # it needs Python 3.12
    remove_line_noise = None


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def print_table(header, rows):
    for row in [header, ["---"] * len(header)]:
        print(f"| {' | '.join(row)} |")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def spectrum_fit(x, sfreq, lines):
    return mne.filter.notch_filter(x, sfreq, lines, method="spectrum_fit", verbose="error")


def mnextend_removal(x, sfreq, freq, **options):
    raw = mne.io.RawArray(np.array(x), mne.create_info(len(x), sfreq, "eeg"), verbose="error")
    with mne.use_log_level("error"):
        return remove_line_noise(raw, freq, **options).get_data()
