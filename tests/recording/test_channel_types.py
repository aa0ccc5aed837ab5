import numpy as np
import pytest

import eeggpu
from eeggpu import steps
from eeggpu.recording.channel_types import channel_types, depth_contacts
from tests.files import make_edf
from tests.signals import SFREQ, eeg

KINDS = {
    "stim": ["Status", "TRIGGER", "STI 014", "Marker", "DIN1", "Event"],
    "misc": ["GyroX", "ACC_Z", "x_dir", "Counter", "DC03", "Resp", "SpO2", "Battery", "AUX1"],
    "eeg": ["Fp1", "M1", "A2", "EEG T3-REF", "E128", "POL Cz"],
    "eog": ["VEOG", "EOG left", "HEOGR"],
    "ecg": ["EKG", "EEG ECG1-REF"],
}


@pytest.mark.parametrize("unit", [None, "uV"])
def test_labels_tell_the_kind_whatever_the_unit_claims(unit):
    labels = [label for own in KINDS.values() for label in own]
    expected = [kind for kind, own in KINDS.items() for _ in own]
    assert channel_types(labels, unit and [unit] * len(labels)) == expected


def test_depth_contacts_are_cleaned_though_they_sound_like_sensors():
    labels = [f"{shaft}{n}" for shaft in ("ACC", "HIP", "TEMP") for n in range(1, 9)]
    assert set(channel_types(labels)) == {"eeg"}
    assert channel_types(["Cz", "ACC1", "ACC2", "ACC3"]) == ["eeg", "misc", "misc", "misc"]


def test_a_declared_type_wins_except_for_a_careless_eeg():
    assert channel_types(["Cz", "Fz", "GSR"], None, ["MISC", "EOG", "EEG"]) == [
        "misc",
        "eog",
        "misc",
    ]
    assert channel_types(["AUX1", "TRIGGER"], None, ["EEG", "EEG"]) == ["eeg", "stim"]


@pytest.mark.filterwarnings("ignore:.*does not hold")
@pytest.mark.parametrize("suffix", [".edf", ".set", ".vhdr", ".fif"])
def test_every_reader_leaves_sensors_and_triggers(tmp_path, suffix):
    labels, x = ["Cz", "M2", "GyroX", "TRIGGER"], np.r_[eeg(3, 2000), np.zeros((1, 2000))]
    make_edf(tmp_path / "a.edf", [(n, "uV", SFREQ, row) for n, row in zip(labels, x, strict=True)])
    eeggpu.write(eeggpu.read(tmp_path / "a.edf"), tmp_path / f"b_raw{suffix}")
    findings = eeggpu.clean(eeggpu.read(tmp_path / f"b_raw{suffix}"), steps.Butterworth(1))[1]
    assert findings.left == ("GyroX", "TRIGGER")


@pytest.mark.parametrize("form", ["{ring}{n}", "{n}{ring}"])
def test_an_equidistant_cap_is_scalp_eeg(form):
    labels = [form.format(ring=ring, n=n) for ring in ("Z", "L", "LA", "RA") for n in range(1, 6)]
    assert (set(channel_types(labels, ["uV"] * 20)), any(depth_contacts(labels))) == (
        {"eeg"},
        False,
    )
