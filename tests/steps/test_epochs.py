import csv

import mne
import numpy as np
import pytest

import eeggpu
from eeggpu import Event, Recording
from eeggpu.steps import MakeEpochs
from tests.backends import assert_close
from tests.signals import SFREQ, noise

ONSETS = {"left": [0.1, 2.0, 6.0021, 9.8, 14.0, 16.0], "right": [4.0, 12.0, 18.0, 19.5]}
EVENTS = [Event(label, onset) for label, onsets in ONSETS.items() for onset in onsets]
RECORDING = Recording(
    noise(4, 4000) + 30,
    SFREQ,
    events=[*EVENTS, Event("boundary", 10.0), Event("BAD_talk", 14.5, 0.2), Event("key", 6.3021)],
)
CUT = MakeEpochs(events=["left", "right"])


@pytest.mark.parametrize(
    ("device", "memory"),
    [("cpu", None), ("cpu", "200kB"), pytest.param("cuda", None, marks=pytest.mark.gpu)],
)
def test_samples_equal_those_of_mne(device, memory, request):
    if device == "cuda":
        request.getfixturevalue("gpu")
    raw = mne.io.RawArray(RECORDING.data, mne.create_info(4, SFREQ, "eeg"), verbose="error")
    events = [[round(onset * SFREQ), 0, 1] for onset in (2, 4, 6.0021, 12, 16, 18)]
    expected = mne.Epochs(raw, np.array(events), tmin=-0.2, tmax=0.8, verbose="error").get_data()
    assert_close(
        eeggpu.clean(RECORDING, CUT, device=device, memory=memory)[0].data, expected, 1e-12
    )


def test_an_event_between_samples_lies_at_zero_and_others_keep_their_distance():
    events = eeggpu.clean(RECORDING, CUT)[0].events
    assert [(e.label, e.onset) for e in events if e.epoch == 2] == [("left", 0.2), ("key", 0.5)]


@pytest.mark.parametrize(("suffix", "name"), [(".set", "a.set"), (".vhdr", "a-epo.fif")])
def test_trials_averages_and_reasons_reach_the_files(tmp_path, suffix, name):
    stored = RECORDING.copy()
    stored.data = stored.data.astype(np.float32)
    eeggpu.write(stored, tmp_path / f"a{suffix}")
    (outcome,) = eeggpu.clean_files(tmp_path / f"a{suffix}", tmp_path / "out", CUT)
    assert outcome.target.name == name
    read = mne.read_epochs_eeglab if suffix == ".set" else mne.read_epochs
    data = read(outcome.target, verbose="error").get_data()
    with (tmp_path / "out" / f"{name}.trials.csv").open() as file:
        trials = list(csv.DictReader(file))
    assert [row["reason"] for row in trials if row["kept"] == "0"] == [
        *("outside the recording", "boundary", "BAD_talk", "outside the recording")
    ]
    left = data[[row["label"] == "left" for row in trials if row["kept"] == "1"]]
    average = mne.read_evokeds(tmp_path / "out" / f"{name}-ave.fif", "left", verbose="error")
    assert average.nave == 3
    assert_close(average.data, left.mean(axis=0), 1e-5)
    errors = 1e6 * left[..., 40:].mean(axis=2).std(axis=0, ddof=1) / np.sqrt(3)
    sme = outcome.provenance["steps"][0]["sme"]["left"]
    assert sme == pytest.approx(np.sqrt(np.mean(errors**2)), rel=1e-3)


def test_a_star_takes_neither_marks_nor_boundaries_for_trials():
    cleaned = eeggpu.clean(RECORDING, MakeEpochs(events="*"))[0]
    assert len(cleaned.trials) == len(EVENTS) + 1
    assert {trial.label for trial in cleaned.trials} == {"left", "right", "key"}
    with pytest.raises(ValueError, match=" but marks and boundaries"):
        eeggpu.clean(RECORDING.replace(events=(Event("boundary", 10.0),)), MakeEpochs(events="*"))


def test_windows_start_again_at_a_boundary():
    cleaned = eeggpu.clean(RECORDING, MakeEpochs(duration=4.0, overlap=1.0, reject=False))[0]
    assert [trial.onset for trial in cleaned.trials] == [0, 3, 6, 10, 13, 16]
    assert_close(cleaned.data[3], RECORDING.data[:, 2000:2800], 0)


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (MakeEpochs(events="lfet"), "left"),
        (MakeEpochs(events="right", tmax=30), "no trial is left.*outside the recording"),
    ],
)
def test_errors_say_what_there_is(step, cause):
    with pytest.raises(ValueError, match=cause):
        eeggpu.clean(RECORDING, step)
