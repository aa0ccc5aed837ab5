"""What real recordings hold, and the steps must not mistake for faults or for the scalp."""

import numpy as np
import pytest

import eeggpu
from eeggpu import Event, Recording, steps
from eeggpu.recording.channel_types import channel_types
from tests.backends import assert_close
from tests.head import CAP, simulate_head
from tests.signals import SFREQ, noise

SOUND = simulate_head(60, SFREQ).truth
AVERAGE = steps.Rereference(robust=False)


def flagged(x, events=(), **options):
    recording = Recording(x, SFREQ, CAP, events=events)
    return set(eeggpu.clean(recording, steps.FindBadChannels(**options))[1].bad_channels)


def test_names_of_the_10_5_system_are_eeg():
    names = ["AFF1h", "FFC1h", "FFC2h", "FFC3h", "FFC4h", "CCP1h", "CCP2h", "CCP3h", "CCP4h"]
    assert channel_types(names, ["uV"] * 9) == ["eeg"] * 9


@pytest.mark.filterwarnings("ignore::eeggpu.CleaningWarning")
@pytest.mark.parametrize("other", ["EEG A2-A1", "EEG Chin1", "EXG3", "EEG LOC"])
def test_other_leads_stay_out_of_the_average(other):
    x = np.vstack([SOUND, 50 * noise(1, SOUND.shape[1])])
    names = [*(f"EEG {name}" for name in CAP), other]
    cleaned = eeggpu.clean(Recording(x, SFREQ, names, ch_types="eeg"), AVERAGE)[0]
    assert_close(cleaned.data[:-1], SOUND - SOUND.mean(axis=0), 1e-9)


def test_leads_against_two_ears_get_no_average():
    names = ["F3-M2", "F4-M1", "C3-M2", "C4-M1", "O1-M2", "O2-M1"]
    with pytest.raises(eeggpu.NotApplicableError, match="share no reference"):
        eeggpu.clean(Recording(SOUND[:6], SFREQ, names), AVERAGE)


def test_a_break_does_not_condemn_a_channel():
    x = SOUND.copy()
    x[9, 2000:5000] += 100 * noise(3000)
    assert flagged(x) == {CAP[9]}
    assert flagged(x, [Event("BAD_break", 10, 15)]) == set()


def test_a_focal_rhythm_is_spared():
    x = SOUND.copy()
    gains = {"F3": 1, "FC5": 0.5, "FC1": 0.5, "AF3": 0.55, "F7": 0.4, "Fz": 0.4}
    for name, gain in gains.items():
        x[CAP.index(name)] += 40 * gain * np.sin(2 * np.pi * 2.5 * np.arange(x.shape[1]) / SFREQ)
    x[CAP.index("Pz")] = 2 * noise(x.shape[1])
    assert flagged(x) == {"Pz"}


def test_zeros_that_pad_the_last_record_do_not_ring():
    x = SOUND + 5000
    x[:, -120:] = 0
    cleaned = eeggpu.clean(Recording(x, SFREQ, CAP), steps.Butterworth(1))[0]
    assert_close(cleaned.data[:, :-120], eeggpu.butterworth(x[:, :-120], SFREQ, 1, None), 1e-9)


def test_the_edge_of_a_low_pass_is_no_mains_line():
    x = eeggpu.butterworth(noise(8, 30_000), 500, None, 58, order=30)
    x += 1e-3 * np.random.default_rng(1).standard_normal(x.shape)
    findings = eeggpu.clean(Recording(x, 500), steps.RemoveMains(optional=True))[1]
    assert findings.steps[0].skipped
