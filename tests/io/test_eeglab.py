import shutil

import mne
import numpy as np
import pytest

import eeggpu
from eeggpu import steps
from tests.backends import assert_close
from tests.files import differences, make_set, mat_variables, mne_read, patch, set_fields, struct
from tests.signals import SFREQ, eeg, noise

EVENTS = [
    {"type": "go", "latency": 100.0, "urevent": 1.0, "mood": "calm"},
    {"type": "stop", "latency": 3900.5, "urevent": 2.0, "mood": np.zeros((0, 0))},
]


def clean_to(source, target, recipe=None):
    eeggpu.write(eeggpu.clean(eeggpu.read(source), recipe)[0], target)
    return target


@pytest.mark.parametrize("version", ["v6", "v7", "v7.3"])
@pytest.mark.parametrize("nested", [True, False])
@pytest.mark.parametrize(
    ("fdt", "shape"),
    [(True, (4, 4000)), (False, (1, 4000)), (True, (2, 300, 5)), (False, (2, 300, 5))],
)
def test_every_variant_reads_alike_and_comes_back_identical(tmp_path, version, nested, fdt, shape):
    source, target = tmp_path / "a.set", tmp_path / "out" / "a.set"
    data = make_set(
        source, noise(*shape), fdt=fdt, nested=nested, version=version, events=EVENTS[:1]
    )
    recording = eeggpu.read(source)
    np.testing.assert_array_equal(
        recording.data, data if data.ndim == 2 else data.transpose(2, 0, 1)
    )
    eeggpu.write(recording, target)
    assert differences(mat_variables(source), mat_variables(target)) == []
    assert (b"7.3" in target.read_bytes()[:20]) == (version == "v7.3")
    recording.data *= 2
    eeggpu.write(recording, target, overwrite=True)
    np.testing.assert_array_equal(eeggpu.read(target).data, recording.data)


def test_mne_reads_a_cleaned_hdf5_set(tmp_path):
    data = make_set(tmp_path / "a.set", noise(4, 4000), fdt=False, version="v7.3")
    target = clean_to(tmp_path / "a.set", tmp_path / "b.set", [steps.Butterworth(1)])
    expected = eeggpu.butterworth(data, SFREQ, 1, None)
    np.testing.assert_allclose(mne_read(target).get_data() * 1e6, expected, atol=1e-4)


def test_cleaning_changes_only_data_history_and_added_events(tmp_path):
    data = eeg(4, 4000)
    data[:, 2100] += 500
    make_set(tmp_path / "a.set", data, fdt=False, events=EVENTS, urevent=struct(EVENTS))
    target = clean_to(tmp_path / "a.set", tmp_path / "b.set")
    assert differences(mat_variables(tmp_path / "a.set"), mat_variables(target)) == [
        ".EEG.data",
        ".EEG.history",
        ".EEG.event",
    ]
    fields = set_fields(target)
    assert fields["history"].startswith("EEG = pop_loadset();\n% eeggpu")
    first, *added, last = fields["event"]
    assert (first["mood"], first["urevent"], last["latency"]) == ("calm", 1, 3900.5)
    assert {"type": "BAD_segment", "latency": 2001, "duration": 200}.items() in [
        {key: event[key] for key in ("type", "latency", "duration")}.items() for event in added
    ]
    assert "BAD_segment" in mne_read(target).annotations.description


@pytest.mark.parametrize("kind", ["boundary", -99.0, "-99"])
def test_no_step_crosses_a_boundary(tmp_path, kind):
    make_set(
        tmp_path / "a.set",
        np.repeat([[0, 100]], 1000, axis=1),
        events=[{"type": kind, "latency": 1000.5}],
    )
    assert not eeggpu.clean(eeggpu.read(tmp_path / "a.set"), steps.Butterworth(0.1))[0].data.any()


def test_the_fdt_of_the_same_stem_wins_and_is_named_in_the_output(tmp_path):
    make_set(tmp_path / "old.set")
    shutil.copy(tmp_path / "old.set", tmp_path / "new.set")
    np.ones(16000, "<f4").tofile(tmp_path / "new.fdt")
    recording = eeggpu.read(tmp_path / "new.set")
    assert (recording.data == 1).all()
    eeggpu.write(recording, tmp_path / "out" / "new.set")
    assert set_fields(tmp_path / "out" / "new.set")["data"] == "new.fdt"
    np.ones(16004, "<f4").tofile(tmp_path / "new.fdt")
    with pytest.raises(eeggpu.FileError, match="belongs to another set"):
        eeggpu.read(tmp_path / "new.set")


@pytest.mark.parametrize(("pnts", "message"), [(4e9, "truncated"), (1e12, "limits")])
def test_a_header_that_claims_too_much_is_refused_before_allocating(tmp_path, pnts, message):
    make_set(tmp_path / "a.set", pnts=pnts)
    with pytest.raises(eeggpu.FileError, match=message):
        eeggpu.read(tmp_path / "a.set")


def ica_fields(n_components):
    rng = np.random.default_rng(0)
    weights, sphere = rng.standard_normal((n_components, 3)), rng.standard_normal((3, 3))
    fields = {
        "icaweights": weights,
        "icasphere": sphere,
        "icawinv": np.linalg.pinv(weights @ sphere),
    }
    return {
        **fields,
        "icachansind": np.array([[4.0, 1, 2]]),
        "icaact": np.zeros((n_components, 4000)),
        "specdata": np.ones((2, 2)),
    }


@pytest.mark.parametrize("components", [True, (1,)])
def test_steps_on_components_keep_what_lies_outside_them(tmp_path, components):
    ica = ica_fields(2)
    data = make_set(tmp_path / "a.set", **ica).astype(float)
    target = clean_to(
        tmp_path / "a.set", tmp_path / "b.set", steps.Butterworth(5, 20, components=components)
    )
    unmixing, chosen = ica["icaweights"] @ ica["icasphere"], [0, 1] if components is True else [1]
    before = unmixing[chosen] @ data[[3, 0, 1]]
    data[[3, 0, 1]] += ica["icawinv"][:, chosen] @ (
        eeggpu.butterworth(before, SFREQ, 5, 20) - before
    )
    assert_close(eeggpu.read(target).data, data, 1e-5)
    fields = set_fields(target)
    assert_close(fields["icaact"], unmixing @ data[[3, 0, 1]], 1e-5)
    assert fields["specdata"].size == 0
    np.testing.assert_array_equal(fields["icaweights"], ica["icaweights"])


def test_bad_epochs_become_marks_beside_the_old_ones(tmp_path):
    data = noise(10, 4, 400)
    data[3, :, 100] = data[6, 2, 100] = 500
    events = [{"type": "go", "latency": 101.0 + 400 * n, "epoch": n + 1.0} for n in range(10)]
    make_set(
        tmp_path / "a.set",
        data.transpose(1, 2, 0),
        events=events,
        reject={"rejmanual": np.eye(1, 10), "rejmanualE": np.zeros((0, 0))},
    )
    marking = [eeggpu.steps.FindBadSegments(annotate="all")]
    reject = set_fields(clean_to(tmp_path / "a.set", tmp_path / "b.set", marking))["reject"]
    assert np.flatnonzero(reject["rejmanual"]).tolist() == [0, 3]
    assert np.argwhere(reject["rejmanualE"]).tolist() == [[0, 3], [1, 3], [2, 3], [2, 6], [3, 3]]


def test_new_epoched_sets_open_in_mne(tmp_path):
    data = noise(3, 2, 100).astype(np.float32)
    events = [eeggpu.Event("ab"[n % 2], 0.1, epoch=n) for n in range(3)]
    eeggpu.write(eeggpu.Recording(data, SFREQ, events=events, tmin=-0.1), tmp_path / "a.set")
    epochs = mne.read_epochs_eeglab(tmp_path / "a.set", verbose="error")
    assert_close(epochs.get_data() * 1e6, data, 1e-6)
    assert (epochs.tmin, len(epochs["a"])) == (-0.1, 2)
    assert eeggpu.read(tmp_path / "a.set").events == tuple(events)


def test_names_stay_text_in_the_history(tmp_path):
    name = "x');\ndelete('é"
    make_set(tmp_path / "a.set", events=[{"type": name, "latency": 500.0}])
    target = clean_to(
        tmp_path / "a.set", tmp_path / "b.set", steps.RobustDetrend(mask_events=[name])
    )
    _, line = set_fields(target)["history"].split("\n")
    assert line.startswith("%")
    assert "delete('é" in line


@pytest.mark.parametrize("stored", ["utf8", "compressed", "uint16"])
def test_text_beyond_ascii_is_read_and_kept(tmp_path, stored):
    names = ["é1", "µV 2", "日本", "Oz"]
    make_set(tmp_path / "a.set", names=names, version="v7" if stored == "compressed" else "v6")
    if stored == "uint16":  # as MATLAB has it: the same code units under another tag
        eeggpu.write(eeggpu.read(tmp_path / "a.set"), tmp_path / "a16.set")
        patch(tmp_path / "a16.set", b"\x11\0\4\0", b"\4\0\4\0")
        patch(tmp_path / "a16.set", b"\x11\0\0\0\x08\0\0\0", b"\4\0\0\0\x08\0\0\0")
    recording = eeggpu.read(tmp_path / ("a16.set" if stored == "uint16" else "a.set"))
    assert recording.ch_names == names
    eeggpu.write(recording, tmp_path / "b.set")
    assert [channel["labels"] for channel in set_fields(tmp_path / "b.set")["chanlocs"]] == names


def test_an_epoch_that_eeglab_rejected_is_marked_whole(tmp_path):
    events = [{"type": "go", "latency": 11.0 + 50 * n, "epoch": n + 1.0} for n in range(4)]
    reject = {"rejmanual": np.eye(1, 4, 2)}
    make_set(tmp_path / "a.set", noise(2, 50, 4), events=events, reject=reject)
    recording = eeggpu.read(tmp_path / "a.set")
    (mark,) = (event for event in recording.events if event.label == "BAD_manual")
    assert (mark.epoch, mark.onset, mark.duration) == (2, 0, 50 / recording.sfreq)
