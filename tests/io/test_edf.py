import json

import edfio
import numpy as np
import pytest

import eeggpu
from eeggpu import Recipe, steps
from eeggpu.io.edf.header import enclosing_range
from eeggpu.recording.channel_types import channel_types
from tests.backends import assert_close
from tests.files import make_edf, mne_read, patch
from tests.signals import SFREQ, eeg, noise


@pytest.mark.parametrize(("name", "reader"), [("a.EDF", edfio.read_edf), ("a.bdf", edfio.read_bdf)])
def test_each_signal_is_cleaned_at_its_rate_and_the_rest_is_kept(tmp_path, name, reader):
    signals = [
        ("EEG A", "uV", 200, eeg(4000)),
        ("EEG A", "mV", 100, eeg(2000) / 1000),
        ("Fpz-Cz", "", 200, eeg(4000)),
        ("Status", "uV", 200, np.arange(4000.0) % 7),
        ("Temp", "degC", 1, noise(20)),
        ("other", "", 100, noise(2000)),
    ]
    source, target = tmp_path / name, tmp_path / "out" / name
    make_edf(source, signals)
    cleaned, findings = eeggpu.clean(eeggpu.read(source), steps.Butterworth(1, 30))
    eeggpu.write(cleaned, target)
    assert findings.left == ("Status", "Temp", "other")
    old, new = reader(source), reader(target)
    for before, after in zip(old.signals[:3], new.signals, strict=False):
        assert_close(
            after.data, eeggpu.butterworth(before.data, before.sampling_frequency, 1, 30), 1e-3
        )
    for before, after in zip(old.signals[3:], new.signals[3:], strict=True):
        assert (before.digital.tobytes(), before.physical_range) == (
            after.digital.tobytes(),
            after.physical_range,
        )
    assert source.read_bytes()[: 256 + 7 * 104] == target.read_bytes()[: 256 + 7 * 104]
    assert old.annotations == new.annotations
    with pytest.raises(ValueError, match="different rates"):
        _ = cleaned.data


def test_a_blank_unit_is_cleaned_if_picked(tmp_path):
    make_edf(tmp_path / "a.edf", [("probe", "", 200, eeg(4000))])
    recording = eeggpu.read(tmp_path / "a.edf")
    with pytest.raises(ValueError, match="name the channels"):
        eeggpu.clean(recording)
    assert eeggpu.clean(recording, channels=["probe"])[1].cleaned == ("probe",)


def test_latin1_text_is_read_and_kept(tmp_path):
    make_edf(tmp_path / "a.edf", annotations=[(1.0, None, "cafe")])
    patch(tmp_path / "a.edf", b"uV      ", b"\xb5V      ")
    patch(tmp_path / "a.edf", b"cafe", b"caf\xe9")
    recording = eeggpu.read(tmp_path / "a.edf")
    assert (recording.channels[0].unit, recording.events[0].label) == ("µV", "café")
    cleaned, findings = eeggpu.clean(recording)
    eeggpu.write(cleaned, tmp_path / "b.edf")
    assert len(findings.cleaned) == 4
    assert b"caf\xe9" in (tmp_path / "b.edf").read_bytes()


@pytest.mark.parametrize("scale", [1e-9, 1e-4, 1, 1e7])
def test_the_range_follows_the_data(tmp_path, scale):
    make_edf(tmp_path / "a.edf")
    recording = eeggpu.read(tmp_path / "a.edf")
    recording.data[:] = (recording.data - 300) * scale
    recording.data[3] = 0
    eeggpu.write(recording, tmp_path / "b.edf")
    got = np.array([signal.data for signal in edfio.read_edf(tmp_path / "b.edf").signals])
    assert_close(got[:3], recording.data[:3], 2e-5, np.ptp(recording.data[:3]))
    assert np.abs(got[3]).max() < 1e-12


@pytest.mark.parametrize("seed", range(20))
def test_ranges_enclose_and_fit_the_header(seed):
    rng = np.random.default_rng(seed)
    for values in rng.standard_normal((50, 2)) * 10.0 ** rng.integers(-12, 12, (50, 1)):
        low, high = enclosing_range(*sorted(values))
        assert max(len(low), len(high)) <= 8
        assert float(low) <= values.min() < values.max() <= float(high)


def test_gaps_are_joins_and_new_annotations_use_the_files_clock(tmp_path):
    source = tmp_path / "a.edf"
    make_edf(
        source, [("Fz", "uV", 200, np.repeat([0.0, 100.0], [2000, 2000]))], [(15.5, None, "go")]
    )
    patch(source, b"EDF+C", b"EDF+D")
    for second in range(10, 20):
        patch(source, b"+%d" % second, b"+%d" % (second + 40))
    recording = eeggpu.read(source)
    assert (recording.joins, recording.events[0].onset) == ((10.0,), 15.5)
    cleaned, _ = eeggpu.clean(recording, steps.Butterworth(0.1))
    assert not cleaned.data.any()
    cleaned.events += (eeggpu.Event("a much longer annotation than before", 12.25, 1.0),)
    eeggpu.write(cleaned, tmp_path / "b.edf")
    assert [note.onset for note in edfio.read_edf(tmp_path / "b.edf").annotations] == [52.25, 55.5]
    assert eeggpu.read(tmp_path / "b.edf").joins == (10.0,)


@pytest.mark.parametrize("annotations", [(), [(1.0, None, "go")]])
def test_bad_segments_are_annotations_also_where_the_file_had_none(tmp_path, annotations):
    data = noise(4000) + 500 * (np.arange(4000) == 2100)
    make_edf(tmp_path / "a.edf", [("Fz", "uV", SFREQ, data)], annotations)
    eeggpu.write(eeggpu.clean(eeggpu.read(tmp_path / "a.edf"))[0], tmp_path / "b.edf")
    found = [
        (note["description"], note["onset"]) for note in mne_read(tmp_path / "b.edf").annotations
    ]
    assert found == [("go", 1)] * len(annotations) + [("BAD_segment", 10)]


def test_annotations_only_and_false_record_counts_are_refused(tmp_path):
    edfio.Edf([], annotations=[edfio.EdfAnnotation(1, None, "W")]).write(tmp_path / "a.edf")
    with pytest.raises(eeggpu.FileError, match=r"a\.edf: holds annotations only"):
        eeggpu.read(tmp_path / "a.edf")
    make_edf(tmp_path / "b.edf")
    patch(tmp_path / "b.edf", b"20      1       ", b"999999991       ")
    with pytest.raises(eeggpu.FileError, match="claims 99999999 records"):
        eeggpu.read(tmp_path / "b.edf")


@pytest.mark.parametrize(
    ("label", "unit", "kind"),
    [
        ("Fp1.", "uV", "eeg"),
        ("EEG Fpz-Cz", "", "eeg"),
        ("T3-A1", "", "eeg"),
        ("VEOG", "µV", "eog"),
        ("EKG", "mV", "ecg"),
        ("POL X1", "uV", "bio"),
        ("Trigger", "uV", "stim"),
        ("STI 014", None, "stim"),
        ("Event marker", "", "stim"),
        ("Resp oro-nasal", "", "misc"),
        ("SpO2", "%", "misc"),
        ("GSR1", None, "misc"),
        ("Temporal left", None, "eeg"),
        ("anything", None, "eeg"),
    ],
)
def test_channel_types(label, unit, kind):
    assert channel_types([label], [unit]) == [kind]


def test_the_provenance_of_a_bdf_keeps_its_precision(tmp_path):
    x = eeg(4, 4000) + np.array([[3e4], [-9e4], [0], [5e3]])
    with pytest.warns(eeggpu.CleaningWarning, match="24 bits"):
        for name, level in (("near", 0), ("far", 2e5)):
            eeggpu.write(eeggpu.Recording(x + level, SFREQ), tmp_path / f"{name}.bdf")
    near, far = (eeggpu.read(tmp_path / f"{name}.bdf") for name in ("near", "far"))
    assert (near.precision, far.precision) == (np.float32, np.float64)
    recipe = [steps.RobustDetrend(1), steps.Butterworth(0.1)]
    single, double = (eeggpu.clean(near, recipe, dtype=kind)[0] for kind in ("auto", "float64"))
    assert 0 < np.abs(single.data - double.data).max() < 0.01
    (outcome,) = eeggpu.clean_files(tmp_path / "near.bdf", tmp_path / "out", recipe)
    (tmp_path / "old.json").write_text(
        json.dumps(outcome.provenance | {"dtype": "float64", "version": 1})
    )
    assert Recipe.load(tmp_path / "old.json").dtype == "float64"
