"""A cleaned folder as windows, and resuming without reading."""

import os
import pickle

import numpy as np
import pytest

import eeggpu
from eeggpu import Event, Recording, Windows, steps
from eeggpu.corpus.people import part_of
from eeggpu.recording.leads import LISTS
from eeggpu.study import side_files
from tests.backends import assert_close
from tests.files import mne_read
from tests.making import SFREQ, cleaned, folder_of, task
from tests.signals import eeg

PARTS = [0, 1, 0, 0, 0, 0, 0, 2, 1, 2, 0, 0]  # of sub-00 to sub-11, by the manual's rule
FILTER = [steps.Butterworth(1)]
pytestmark = pytest.mark.filterwarnings("ignore::eeggpu.CleaningWarning")


def corpus(tmp_path, recordings, recipe=FILTER, **options):
    for name, recording in recordings.items():
        eeggpu.write(recording, tmp_path / "raw" / name)
    cleaned(tmp_path / "raw", tmp_path / "out", recipe, **options)
    return tmp_path / "out"


@pytest.mark.parametrize("kind", ["vhdr", "edf", "bdf", "set", "fif"])
def test_a_window_is_what_mne_reads(tmp_path, kind):
    recording = task(names=["Cz", "Status", "Pz", "Oz"])
    recording.data[1] = 0
    out = corpus(tmp_path, {"a.set": recording.with_channels([3], bad=True)}, file_format=kind)
    windows = pickle.loads(pickle.dumps(Windows(out, 2.5, overlap=1.2)))
    truth = 1e6 * mne_read(out / windows.files[0]).get_data(["Cz", "Pz", "Oz"]) * [[1], [1], [0]]
    assert len(windows) == 29
    for number, (x, label, measured) in enumerate(windows):
        assert (x.dtype, label, measured.tolist()) == (np.float32, -1, [True, True, False])
        assert_close(x, truth[:, 325 * number :][:, :625], 1e-5)


def test_labels_marks_joins_and_gaps(tmp_path):
    events = [Event("rest", 0, 30), Event("seizure", 9, 7), Event("BAD_x", 13, 1)]
    recording = task(events=[*events, Event("BAD_y", 13.5, 1.5), Event("boundary", 21)])
    recording.data[2, 26 * SFREQ] = np.nan
    out = corpus(tmp_path, {"a.vhdr": recording})
    windows = Windows(out, 4, labels=["rest", "seiz*"])
    assert windows.table["onset"].tolist() == [0, 4, 8, 12, 16, 21, 25, 29, 33]
    assert [label for _, label, _ in windows] == [0, 0, 1, 1, 0, 0, 0, -1, -1]
    assert windows.table["marked"].tolist() == [0, 0, 0, 0.5, 0, 0, 0, 0, 0]
    assert [k for k, (_, _, measured) in enumerate(windows) if not measured[2]] == [6]
    assert np.isfinite(windows[6][0]).all()
    at_events = Windows(out, 5, labels="go", tmin=-0.5)
    assert at_events.table["onset"].tolist() == [
        k - 0.5 for k in (*range(2, 17, 2), *range(22, 35, 2))
    ]
    for label, cause in ("siezure", "did you mean 'seizure'"), ("go", "tmin"):
        with pytest.raises(ValueError, match=cause):
            Windows(out, 4, labels=[label])


def test_labels_from_a_table_as_a_spreadsheet_saves_it(tmp_path):
    out = corpus(tmp_path, {"x/a.edf": task(0), "y/a.edf": task(1), "y/b.edf": task(2)})
    table = tmp_path / "labels.csv"
    text = "Recording;Label;Onset (ms);Duration (s)\nx\\a;ill;;\nB.EDF;ill;9500,0;1\nz;ill;;\n"
    table.write_text(text, "utf-16")
    with pytest.warns(eeggpu.CleaningWarning, match="lacks: z"):
        windows = Windows(out, 20, labels=["ill"], events=table)
    assert windows.table["label"].tolist() == [0, 0, -1, -1, 0, -1]
    with pytest.raises(ValueError, match="name it in full"):
        Windows(out, 20, labels=["ill"], events=[("a", "ill")])
    with pytest.raises(ValueError, match=r"'Ill\.'; is that 'ill'"):
        Windows(out, 20, labels=["ill"], events=[("b", "ill"), ("x/a", "Ill.")])


def test_the_rule_of_a_split_never_changes():
    parts = [part_of(f"sub-{number:02}", (0.5, 0.3, 0.2), 0) for number in range(12)]
    assert parts == PARTS


def test_a_split_goes_by_person_and_never_guesses_one(tmp_path):
    people = {f"sub-{k // 2:02}_s{k % 2}.vhdr": task(k, names=["Cz"]) for k in range(16)}
    out = corpus(tmp_path, people)
    windows = Windows(out, 10)
    for number, part in enumerate(windows.split(0.5, 0.3, 0.2)):
        assert part.table["person"].tolist() == [
            k for k in range(8) for _ in range(8) if PARTS[k] == number
        ]
    with pytest.raises(ValueError, match="names no person"):
        Windows(out, 10, person=r"sub-(0[0-6])").split(0.5, 0.5)
    with pytest.raises(ValueError, match="no people"):
        windows.split(0.9999, 0.0001)
    corpus(tmp_path, {"sub-99_s0.vhdr": task(0, names=["Cz"])}, resume=True)
    with pytest.raises(ValueError, match=r"sub-00_s0.* and sub-99_s0"):
        Windows(out, 10).split(0.5, 0.5)


def test_the_cache_never_gives_old_facts_and_unlike_files_are_named(tmp_path):
    out = corpus(tmp_path, {"a.vhdr": task(0), "b.vhdr": task(1)})
    old = Windows(out, 4)
    cache = out / ".windows.json"
    cache.write_bytes(cache.read_bytes().replace(b"10000", b"20000"))
    assert len(Windows(out, 4)) == 20
    with (out / "a.vmrk").open("a") as markers:
        markers.write("Mk99=Comment,new,1,1000,0\n")
    assert Windows(out, 4, labels=["new"])[0][1] == 0
    cleaned(tmp_path / "raw/b.vhdr", out, [steps.Resample(100)], resume=True)
    with pytest.raises(eeggpu.FileError, match="changed"):
        old[-1]
    with pytest.raises(ValueError, match=r"b\.vhdr differs .* rate"):
        Windows(out, 4)


def test_a_data_loader_takes_them_as_they_are(tmp_path):
    data = pytest.importorskip("torch.utils.data")
    windows = Windows(corpus(tmp_path, {"a.vhdr": task()}), 1, labels=["go"], tmin=0)
    x, labels, measured = next(iter(data.DataLoader(windows, 5, num_workers=1)))
    assert (x.shape, labels.tolist(), measured.shape) == ((5, 12, 250), [0] * 5, (5, 12))
    np.testing.assert_array_equal(x[3], windows[3][0])


@pytest.mark.gpu
def test_training_gives_the_same_windows_on_a_gpu(tmp_path, gpu):
    x = eeg(19, 20 * 256, sfreq=256).astype("float32")
    eeggpu.write(Recording(x, 256, LISTS["10-20"][::-1]), tmp_path / "a.edf")
    for device in "cpu", "cuda":
        cleaned(
            tmp_path / "a.edf", tmp_path / device, "training", device=device, file_format="vhdr"
        )
    ours, theirs = (Windows(tmp_path / device, 4) for device in ("cpu", "cuda"))
    np.testing.assert_array_equal(ours.table, theirs.table)
    assert_close(theirs[2][0], ours[2][0], 1e-3)


def test_resuming_hashes_only_what_was_touched(tmp_path, monkeypatch):
    raw = folder_of(tmp_path / "raw")
    first = cleaned(raw, tmp_path / "out", FILTER)
    hashed = []
    fingerprint = side_files.fingerprint
    monkeypatch.setattr(
        side_files, "fingerprint", lambda own: hashed.append(own) or fingerprint(own)
    )

    def resumed():
        hashed.clear()
        outcomes = cleaned(raw, tmp_path / "out", FILTER, resume=True)
        return [outcome.status for outcome in outcomes], len(hashed)

    assert cleaned(raw, tmp_path / "out", FILTER, resume=True)[0].provenance == first[0].provenance
    assert resumed() == (["unchanged"] * 2, 0)
    os.utime(raw / "a.eeg")
    assert [resumed(), resumed()] == [(["unchanged"] * 2, 1), (["unchanged"] * 2, 0)]
    dates = (raw / "b.eeg").stat()
    (raw / "b.eeg").write_bytes((raw / "a.eeg").read_bytes())
    os.utime(raw / "b.eeg", ns=(dates.st_atime_ns, dates.st_mtime_ns))
    assert resumed() == (["unchanged", "cleaned"], 1)
    (tmp_path / "out/a.eeg").unlink()
    assert resumed() == (["cleaned", "unchanged"], 1)


def test_failures_are_grouped_by_cause(tmp_path, run):
    raw = tmp_path / "raw"
    for name in "abc":
        eeggpu.write(task(names=["Cz", "Pz"]), raw / f"{name}.edf")
    (raw / "d.edf").touch()
    code, out, _ = run("clean", raw, "-o", tmp_path / "out", "--recipe", "training")
    assert (code, "3 failed as" in out, "1 failed as d.edf" in out) == (1, True, True)
