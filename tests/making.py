"""Small recordings and studies, made through eeggpu's own interface."""

import csv

import numpy as np

import eeggpu
from eeggpu import Event, Recording
from tests.signals import noise

SFREQ = 250
CAP = ["Fp1", "Fp2", "F3", "Fz", "F4", "C3", "Cz", "C4", "P3", "Pz", "P4", "Oz"]
ONSETS = np.arange(2.0, 38, 2).tolist()


def task(seed=0, labels=("go",), events=(), names=CAP, bursts=()):
    """Return 40 s with a trial every 2 s, and a burst on all channels in some seconds."""
    x = noise(len(names), 40 * SFREQ, seed=seed).astype("float32")
    for second in bursts:
        x[:, second * SFREQ + 20 : second * SFREQ + 150] += 30 * noise(len(names), 130, seed=9)
    trials = [Event(labels[k % len(labels)], onset) for k, onset in enumerate(ONSETS)]
    return Recording(x, SFREQ, names, events=[*trials, *events])


def blinking():
    """Return peaked sources under the cap, with a blink every 4 s, and an EOG channel."""
    rng = np.random.default_rng(0)
    x = (np.eye(13) + 0.4 * rng.random((13, 13))) @ (3 * rng.laplace(size=(13, 60 * SFREQ)))
    blinks = np.tile(np.r_[np.zeros(300), 150 * np.hanning(90), np.zeros(610)], 15)
    x += np.outer([1, 1, 0.4, 0.4, 0.4, *[0] * 7, 1], blinks)
    return Recording(x.astype("float32"), SFREQ, [*CAP, "VEOG"])


def folder_of(root, names=("a.vhdr", "b.vhdr"), first_seed=0, **options):
    for seed, name in enumerate(names, first_seed):
        eeggpu.write(task(seed, **options), root / name)
    return root


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t" if path.suffix == ".tsv" else ","))


def cleaned(source, out, recipe, **options):
    """Clean files on the CPU, of which none may fail."""
    outcomes = eeggpu.clean_files(
        source, out, recipe, **{"device": "cpu", "report": False} | options
    )
    assert not [outcome.message for outcome in outcomes if outcome.status == "failed"]
    return outcomes
