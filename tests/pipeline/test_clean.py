import mne
import numpy as np
import pandas as pd
import pytest

import eeggpu
from eeggpu import Event, Recording, steps
from tests.backends import assert_close, rms
from tests.files import make_file, make_raw
from tests.signals import SFREQ, eeg, line, noise

EVENTS = [Event("Stimulus/S 1", 3.0), Event("Stimulus/S 2", 9.0), Event("pulse", 14.0)]
EVERY_STEP = [
    steps.RobustDetrend(3, window=8, mask_events=["Stimulus/*"]),
    steps.ReduceRinging(["pulse"]),
    steps.LocalDetrend(4),
    steps.RemoveMains(),
    steps.CleanLine([50], max_iter=2),
    steps.Regress(["E1"]),
    steps.Butterworth(0.5, 80),
    steps.SubtractBaseline((0, 1)),
    steps.FindBadSegments(),
]


def test_the_default_recipe_is_the_documented_chain():
    x = eeg(4, 4000)
    cleaned, findings = eeggpu.clean(Recording(x, SFREQ))
    expected = eeggpu.butterworth(
        eeggpu.remove_mains(eeggpu.robust_detrend(x, 1), SFREQ), SFREQ, 0.1, None
    )
    assert_close(cleaned.data, expected, 1e-6)
    found = eeggpu.find_bad_segments(expected, SFREQ).by_channel
    assert (
        0
        < findings.bad_segments.by_channel.sum()
        == (findings.bad_segments.by_channel & found).sum()
    )
    assert findings.steps[2].details["lines"][0]["median_removed_db"] > 20
    np.testing.assert_array_equal(x, eeg(4, 4000))


def test_epochs_get_only_cleanline_and_marking():
    x = noise(6, 3, 600) + line((6, 3, 600), size=3)
    cleaned, findings = eeggpu.clean(Recording(x, SFREQ))
    assert [item.step.name for item in findings.steps] == [
        "bridge_gaps",
        "cleanline",
        "find_bad_segments",
    ]
    assert_close(cleaned.data, eeggpu.cleanline(x, SFREQ, refine=True), 1e-6)


@pytest.mark.parametrize("memory", [None, "400kB"])
def test_the_whole_pipeline_on_every_backend_and_in_groups(backend, memory):
    recording = Recording(eeg(5, 4000), SFREQ, events=EVENTS, joins=[11.0])
    expected, found = eeggpu.clean(recording, EVERY_STEP, device="cpu")
    got, findings = eeggpu.clean(recording, EVERY_STEP, device=backend, memory=memory)
    assert rms(got.data - expected.data) < 1e-4 * rms(expected.data)
    assert got.events == expected.events
    assert str(findings).splitlines()[1:] == str(found).splitlines()[1:]


@pytest.mark.parametrize("suffix", [".set", ".edf", ".bdf", ".vhdr"])
@pytest.mark.parametrize("recipe", ["default", [steps.RemoveMains()]])
def test_streaming_from_a_file_equals_cleaning_in_memory(tmp_path, suffix, recipe):
    data = noise(4, 4000)
    data[2] += line((4000,))  # the first groups alone would find no line
    recording = eeggpu.read(make_file(tmp_path / f"a{suffix}", data))
    whole, _ = eeggpu.clean(recording, recipe, dtype="float64")
    assert_close(
        eeggpu.clean(recording, recipe, dtype="float64", memory="200kB")[0].data, whole.data, 1e-6
    )
    assert rms(whole.data[2]) < 1.1 * rms(data[1])


def test_float32_files_stay_float32_unless_asked(tmp_path):
    recording = eeggpu.read(make_file(tmp_path / "a.set"))
    assert eeggpu.clean(recording)[0].data.dtype == np.float32
    assert eeggpu.clean(recording, dtype="float64")[1].dtype == "float64"


def test_hundreds_of_boundaries_share_few_calls(monkeypatch):
    from eeggpu.algorithms.filtering import butterworth

    calls, filter_rows = [], butterworth._filter_rows
    monkeypatch.setattr(butterworth, "_filter_rows", lambda *args: calls.append(filter_rows(*args)))
    x = noise(4, 60000)
    cleaned, _ = eeggpu.clean(Recording(x, SFREQ, joins=range(300)), steps.Butterworth(1))
    assert len(calls) == 1
    assert_close(
        cleaned.data,
        eeggpu.butterworth(x.reshape(4, 300, 200), SFREQ, 1, None).reshape(4, -1),
        1e-9,
    )


def test_default_steps_are_skipped_and_requested_ones_raise():
    recording = Recording(noise(2, 100), 1.0)
    _, findings = eeggpu.clean(recording)
    assert [bool(item.skipped) for item in findings.steps] == [False, False, True, False, True]
    for step, cause in [
        (steps.CleanLine(), "no mains line"),
        (steps.CleanLine(50), "Nyquist"),
        (steps.Butterworth(1), "Nyquist"),
        (steps.ReduceRinging(["tms"]), "no event 'tms'"),
        (steps.Butterworth(0.1, components=True), "no ICA"),
    ]:
        with pytest.raises(eeggpu.NotApplicableError, match=cause):
            eeggpu.clean(recording, step)


def test_dead_channels_are_named_and_a_single_second_is_not_judged():
    with pytest.warns(eeggpu.CleaningWarning, match="bad throughout: E2"):
        eeggpu.clean(Recording(eeg(2, 4000) * [[1], [0]], SFREQ))
    assert "too short" in eeggpu.clean(Recording(noise(2, 200), SFREQ))[1].steps[-1].skipped


def test_a_peak_that_is_left_names_the_switch():
    truth = eeggpu.simulate(4, 30, mains_amplitude=300, wander=0.1)
    with pytest.warns(eeggpu.CleaningWarning, match="--track-mains"):
        eeggpu.clean(truth.recording, "erp")


@pytest.mark.filterwarnings("ignore:CleanLine left a peak")
def test_a_dropout_is_marked_although_cleanline_fills_it():
    x = noise(4, 4000) + line((4, 4000), size=40)
    x[1, 2000:2200] = x[1, 2000]
    recipe = [
        steps.CleanLine(50, alpha=1, max_iter=1),
        steps.FindBadSegments(extreme_std=1e3, error_fraction=1),
    ]
    _, findings = eeggpu.clean(Recording(x, SFREQ), recipe)
    assert np.argwhere(findings.bad_segments.by_channel).tolist() == [[1, 10]]


@pytest.mark.parametrize(
    ("wanted", "samples"),
    [(["S 1", "pulse"], [600, 2800]), (["Stim*"], [600, 1800]), ([7], [1000])],
)
def test_masks_follow_labels_patterns_and_trigger_codes(wanted, samples):
    x = np.vstack([eeg(4000), 7.0 * (np.arange(4000) // 10 == 100)])
    recording = Recording(x, SFREQ, ["Cz", "Status"], events=EVENTS)
    cleaned, _ = eeggpu.clean(
        recording, steps.RobustDetrend(5, mask_events=wanted, mask_interval=(-0.1, 2))
    )
    weights = eeggpu.event_weights(4000, samples, SFREQ, -0.1, 2)
    assert_close(cleaned.data, [eeggpu.robust_detrend(x[0], 5, weights=weights), x[1]], 1e-9)


def test_masks_and_ringing_in_epochs():
    x, events = eeg(3, 2, 600), [Event("go", 1.0, epoch=1)]
    recording = Recording(x, SFREQ, events=events, tmin=-1)
    masked, _ = eeggpu.clean(recording, steps.RobustDetrend(2, mask_events="go"))
    weights = np.ones((3, 1, 600))
    weights[1, 0, 200:401] = 0
    assert_close(masked.data, eeggpu.robust_detrend(x, 2, weights=weights), 1e-9)
    assert_close(
        eeggpu.clean(recording, steps.ReduceRinging("go"))[0].data,
        [x[0], eeggpu.reduce_ringing(x[1], [200]), x[2]],
        1e-3,
    )


def test_regression_removes_the_reference_and_keeps_it():
    brain, eye = noise(2, 4000), 20 * noise(4000, seed=8)
    recording = Recording(
        np.vstack([brain + [[0.3], [-0.1]] * (eye - eye.mean()), eye]), SFREQ, ["Fz", "Cz", "VEOG"]
    )
    cleaned, _ = eeggpu.clean(recording, steps.Regress())
    assert rms(cleaned.data[:2] - brain) < 0.1 * rms(brain)
    np.testing.assert_array_equal(cleaned.data[2], eye)


def test_training_on_a_clean_segment():
    x = eeg(3, 4000)
    _, findings = eeggpu.clean(Recording(x, SFREQ), steps.FindBadSegments(train=(0, 5)))
    expected = eeggpu.find_bad_segments(x, SFREQ, model=eeggpu.fit_ar(x[:, :1000], 16))
    np.testing.assert_array_equal(findings.bad_segments.by_channel, expected.by_channel)


def test_channels_by_name_or_type_but_never_triggers():
    raw = make_raw()
    assert eeggpu.clean(raw)[1].left == ("STI 014", "accel")
    assert eeggpu.clean(raw, channels=["eog", "accel"])[1].cleaned == ("Oz", "accel")
    with pytest.raises(ValueError, match="trigger channel"):
        eeggpu.clean(raw, channels=["stim"])
    with pytest.raises(ValueError, match="did you mean 'Cz'"):
        eeggpu.clean(raw, channels=["CZ"])


@pytest.mark.parametrize("dated", [True, False])
def test_raw_comes_back_whole_with_band_and_annotations(dated):
    data = noise(4, 4000)
    data[:, 2100] = data[1, 3100] = 500
    raw = make_raw(data) if dated else make_raw(data).set_meas_date(None)
    raw.info["bads"] = ["accel"]  # all four keep their vote
    original = raw.copy()
    cleaned, _ = eeggpu.clean(
        raw, [steps.FindBadSegments(annotate="all"), steps.Butterworth(1, 40)]
    )
    assert isinstance(cleaned, mne.io.BaseRaw)
    assert_close(cleaned.get_data()[:4], eeggpu.butterworth(data * 1e-6, SFREQ, 1, 40), 1e-6)
    assert (
        mne.utils.object_diff({**raw.info, "highpass": 1.0, "lowpass": 40.0}, dict(cleaned.info))
        == ""
    )
    notes = [
        (n["description"], round(n["onset"] - raw.first_time, 6), n.get("ch_names", ()))
        for n in cleaned.annotations
    ]
    assert notes == [("go", 1, ()), ("BAD_segment", 10, ()), ("BAD_segment", 15, ("Cz",))]
    np.testing.assert_array_equal(raw.get_data(), original.get_data())
    assert len(raw.annotations) == 1


@pytest.mark.parametrize("label", ["EDGE boundary", "BAD_ACQ_SKIP"])
def test_mnes_joins(label):
    raw = make_raw(np.tile(np.repeat([5.0, 0, 100], [1000, 200, 1000]), (4, 1)))
    raw.set_annotations(
        mne.Annotations([5], [1], [label]) if "SKIP" in label else mne.Annotations([5, 6], 0, label)
    )
    assert not eeggpu.clean(raw, steps.Butterworth(0.1))[0].get_data()[:4].any()


@pytest.mark.filterwarnings("ignore:CleanLine left a peak")
@pytest.mark.parametrize("preload", [True, False])
def test_epochs_come_back_whole(preload):
    data = noise(4, 4000) + line((4, 4000))
    data[:, 1600] = 500
    raw = make_raw(data)
    events = mne.find_events(raw, verbose="error")
    metadata = pd.DataFrame({"rt": np.arange(len(events))})
    epochs = mne.Epochs(
        raw, events, {"go": 5}, -0.5, 1.5, None, metadata=metadata, preload=preload, verbose="error"
    )
    cleaned, _ = eeggpu.clean(epochs)
    epochs.load_data()
    assert_close(
        cleaned.get_data()[:, :4],
        eeggpu.cleanline(epochs.get_data()[:, :4], SFREQ, refine=True),
        1e-6,
    )
    np.testing.assert_array_equal(cleaned.events, epochs.events)
    assert cleaned.metadata.equals(epochs.metadata)
    marked = [
        any(note[2] == "BAD_segment" for note in notes)
        for notes in cleaned.get_annotations_per_epoch()
    ]
    assert np.flatnonzero(marked).tolist() == [2]


@pytest.mark.filterwarnings("ignore:The data has not been high-pass filtered")
def test_mnes_ica_components():
    raw = make_raw()
    ica = mne.preprocessing.ICA(2, method="infomax", max_iter=20, random_state=0).fit(
        raw, ["Fz", "Cz", "Oz"], verbose="error"
    )
    cleaned, _ = eeggpu.clean(raw, steps.Butterworth(None, 10, components=[0]), ica=ica)
    old, new = (ica.get_sources(each).get_data() for each in (raw, cleaned))
    assert_close(new, [eeggpu.butterworth(old[0], SFREQ, None, 10), old[1]], 1e-6)


def test_wrong_objects_say_what_would_do():
    with pytest.raises(TypeError, match=r"eeggpu\.read"):
        eeggpu.clean("a.set")
    with pytest.raises(ValueError, match="outside the limits"):
        Recording(np.zeros((50000, 4)), SFREQ)
