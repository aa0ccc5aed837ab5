"""The recipe `auto` beside the usual script, how it grows, and its ICA and epochs beside peers."""

import json
import tempfile
import time
from pathlib import Path

import mne
import numpy as np

import eeggpu
from tests.benchmarks import usual
from tests.benchmarks.common import print_table, seconds
from tests.benchmarks.files import clean, watch
from tests.benchmarks.inputs import largest, lengthened, recordings_in
from tests.oracles import infomax_loss

LAB_RATE = 500  # Hz


def auto(source, output):
    """Return the seconds and the peak resident GB of the quickest of three runs."""
    return min(clean(source, output, "--recipe", "auto", "--overwrite") for _ in range(3))[:2]


def against_the_usual_script(folder):
    study = recordings_in(folder)
    lab = lengthened(largest(study), 10, LAB_RATE)
    minutes = sum(recording.duration for recording in study.values()) / 60
    jobs = {
        f"{len(study)} files, {minutes:.0f} minutes in all": study,
        f"{len(lab.ch_names)} channels, 10 minutes, {LAB_RATE} Hz": {"lab": lab},
    }
    rows = []
    for job, recordings in jobs.items():
        with tempfile.TemporaryDirectory() as name:
            paths = [Path(name, "raw", f"{stem}.vhdr") for stem in recordings]
            for path, recording in zip(paths, recordings.values(), strict=True):
                eeggpu.write(recording, path)
            ours, memory = auto(Path(name, "raw"), Path(name, "out"))
            theirs, their_memory, _ = watch(usual.__file__, *paths)
        times = f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.0f}x"
        rows.append([job, *times, f"{memory:.2f}", f"{their_memory:.2f}"])
    print_table(["`auto`", "Seconds", "The script's", "Speed-up", "Peak GB", "The script's"], rows)


def growth(folder):
    source = largest(recordings_in(folder))
    rows = []
    for minutes in (2, 10, 60):
        with tempfile.TemporaryDirectory() as name:
            eeggpu.write(lengthened(source, minutes, LAB_RATE), Path(name, "a.set"))
            whole, _ = auto(Path(name, "a.set"), Path(name, "out"))
            record = json.loads(Path(name, "out/a.set.provenance.json").read_text("utf-8"))
        steps = {step["name"]: step for step in record["steps"]}
        parts = ["fit_ica"], ["label_components"], ["repair_pops", "remove_components"]
        times = [whole, *(sum(steps[own]["seconds"] for own in part) for part in parts)]
        rows.append([minutes, steps["fit_ica"]["n_components"], *(f"{t:.1f}" for t in times)])
    header = ["Components", "Whole job, s", "Fit, s", "Labels, s", "Pops and eyes, s"]
    print_table([f"Minutes of {len(source.ch_names)} channels at {LAB_RATE} Hz", *header], rows)


def against_picard(folder):
    from picard import picard

    by_size = sorted(recordings_in(folder).values(), key=lambda recording: recording.data.size)
    rows = []
    for recording in {len(own.ch_names): own for own in by_size}.values():  # the largest of a cap
        sfreq = recording.sfreq
        x = eeggpu.butterworth(recording.data.astype(float), sfreq, 1, None)
        ours = min(seconds(eeggpu.fit_ica, x, sfreq) for _ in range(2))
        ica = eeggpu.fit_ica(x, sfreq, l_freq=None)
        start = time.perf_counter()
        options = {"ortho": False, "extended": True, "random_state": 0, "max_iter": 500}
        whitening, w, _ = picard(x, n_components=len(ica.unmixing), **options)
        theirs = time.perf_counter() - start
        lead = infomax_loss(w @ whitening, x) - infomax_loss(ica.unmixing, x)
        figures = f"{ours:.2f}", f"{theirs:.1f}", f"{theirs / ours:.0f}x", f"{lead:+.3f}"
        rows.append([f"{len(x)} channels, {recording.duration:.0f} s, {sfreq:g} Hz", *figures])
    header = ["Recording", "`fit_ica`, s", "Picard, s", "Speed-up", "Likelihood over Picard's, nat"]
    print_table(header, rows)


def against_mne_epochs():
    x = np.random.default_rng(0).standard_normal((64, 250 * 3002))
    onsets = np.arange(1, 3001)
    recording = eeggpu.Recording(x, 250, events=[eeggpu.Event("go", float(t)) for t in onsets])
    raw = mne.io.RawArray(x, mne.create_info(64, 250, "eeg"), verbose="error")
    events = np.c_[250 * onsets, 0 * onsets, 1 + 0 * onsets]
    calls = {
        "`mne.Epochs`": lambda: mne.Epochs(raw, events, tmax=0.8, preload=True, verbose="error"),
        "`make_epochs`": lambda: eeggpu.clean(recording, eeggpu.steps.MakeEpochs(events="go")),
    }
    rows = [[who, f"{min(seconds(call) for _ in range(3)):.2f}"] for who, call in calls.items()]
    print_table(["3,000 trials of 64 channels", "Seconds"], rows)
