"""What default settings must get right, whatever the data."""

import mne
import numpy as np
import pytest

import eeggpu
from eeggpu import Event, Recording, steps
from eeggpu.algorithms.gaps import bridged
from eeggpu.recording.scalp import scalp_channels
from tests.backends import assert_close, rms
from tests.head import CAP, simulate_head
from tests.making import SFREQ, task
from tests.signals import noise

pytestmark = pytest.mark.filterwarnings("ignore::eeggpu.CleaningWarning")


def test_short_gaps_are_straight_lines_and_long_ones_stay(backend):
    x = noise(3, 500)
    x[0, :2] = x[0, 100:105] = x[1, 200:206] = x[2, 298:300] = np.nan
    expected = x.copy()
    known = np.flatnonzero(np.isfinite(x[0]))
    expected[0] = np.interp(np.arange(500), known, x[0, known])
    expected[2, 298:300] = x[2, 297]
    assert_close(backend(lambda x: bridged(x, 5, [300])[0], x), expected, 1e-12)


def test_a_lost_sample_every_second_changes_next_to_nothing():
    whole = task()
    holed = whole.copy()
    holed.data[:, 100::SFREQ] = np.nan
    got, expected = (eeggpu.clean(own)[0].data for own in (holed, whole))
    assert rms(got - expected) < 0.05 * rms(expected)


@pytest.mark.parametrize("recipe", ["default", "clinical"])
def test_a_seizure_is_not_marked_and_a_burst_of_noise_is(recipe):
    recording = task(bursts=[30])
    time = np.arange(6 * SFREQ) / SFREQ
    waves = 300 * np.sin(6 * np.pi * time) - 400 * np.exp(-(((time % (1 / 3) - 0.1) / 0.015) ** 2))
    recording.data[:, 10 * SFREQ : 16 * SFREQ] += waves * np.hanning(len(time)) ** 0.2
    fast = 900 * np.random.default_rng(0).standard_normal((12, 100))
    recording.data[:, 30 * SFREQ + 20 : 30 * SFREQ + 120] += fast
    marks = [e.onset for e in eeggpu.clean(recording, recipe)[0].events if e.kind == "bad"]
    assert marks == [30]


def test_a_mask_over_nearly_all_time_leaves_no_wild_trend():
    stimuli = [Event("go", onset) for onset in np.arange(1, 118, 0.7)]
    recording = Recording(noise(3, 120 * 100), 100, events=stimuli)
    with pytest.raises(eeggpu.NotApplicableError, match="mask"):
        eeggpu.clean(recording, steps.RobustDetrend(6, window=60, mask_events="go"))


def test_external_electrodes_follow_the_reference():
    recording = task(names=["Fz", "Cz", "Pz", "Oz", "EXG1"])
    got = eeggpu.clean(recording, steps.Rereference(robust=False))[0].data
    assert_close(got, recording.data - recording.data[:4].mean(axis=0), 1e-5)


def test_a_dead_cz_is_not_taken_for_the_reference():
    x = simulate_head(40, 200).truth
    x = x - x[CAP.index("O1")] + 0.3 * noise(len(x), x.shape[1])
    x[CAP.index("Cz")] = 0
    assert "Cz" in eeggpu.clean(Recording(x, 200, CAP), "full")[0].interpolated


@pytest.mark.parametrize("pair", ["T1-T2", "A1-A2", "Fp1-F7", "Sp1-Sp2"])
def test_a_pair_of_electrodes_is_no_scalp_site(pair):
    names = [f"{name}-REF" for name in ("Fz", "Cz", "Pz", "O1", "O2")]
    assert scalp_channels(task(names=[*names, pair])) == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("name", ["цель", "目标", "a:b;c"])
def test_any_condition_survives_a_fif_of_epochs(tmp_path, name):
    epochs = eeggpu.clean(task(labels=[name]), steps.MakeEpochs(events=name))[0]
    eeggpu.write(epochs, tmp_path / "a-epo.fif")
    assert_close(mne.read_epochs(tmp_path / "a-epo.fif").get_data() * 1e6, epochs.data, 1e-5)
    assert {trial.label for trial in eeggpu.read(tmp_path / "a-epo.fif").trials} == {name}


def test_epochs_in_milliseconds_are_refused_at_once():
    with pytest.raises(ValueError, match="seconds"):
        steps.MakeEpochs(events="go", tmin=-200, tmax=800)
