"""A recording is known by its input, and only what eeggpu wrote for it is ever replaced."""

import pytest

import eeggpu
from eeggpu import steps
from tests.making import cleaned, folder_of, rows_of, task

CUT = [steps.MakeEpochs(events="go")]
FILTER = [steps.Butterworth(1)]
pytestmark = pytest.mark.filterwarnings("ignore::eeggpu.CleaningWarning")


@pytest.fixture
def raw(tmp_path):
    return folder_of(tmp_path / "raw", ("a.edf", "b.edf", "c.edf"))


def averages(out):
    return sorted(path.name for path in out.rglob("*-ave.fif"))


def test_a_renamed_input_is_still_one_person(raw, tmp_path):
    cleaned(raw, tmp_path / "out", CUT)
    (raw / "a.edf").rename(raw / "z.edf")
    cleaned(raw, tmp_path / "out", CUT, resume=True)
    assert len(rows_of(tmp_path / "out" / "study.csv")) == 3
    assert averages(tmp_path / "out") == [f"{name}-epo.fif-ave.fif" for name in "bcz"]


def test_a_skipped_person_has_no_average(raw, tmp_path):
    cleaned(raw, tmp_path / "out", CUT)
    (tmp_path / "out" / "review.csv").write_text("recording,action\nb.edf,skip\n")
    cleaned(raw, tmp_path / "out", CUT, resume=True)
    assert averages(tmp_path / "out") == [f"{name}-epo.fif-ave.fif" for name in "ac"]


def test_resuming_sets_aside_what_a_person_has_changed(tmp_path):
    raw = folder_of(tmp_path / "raw")
    cleaned(raw, tmp_path / "out", FILTER)
    markers = tmp_path / "out" / "a.vmrk"
    edited = markers.read_bytes() + b"Mk99=Comment,sneeze,100,1,0\n"
    markers.write_bytes(edited)
    cleaned(raw, tmp_path / "out", [steps.Butterworth(2)], resume=True)
    (aside,) = (tmp_path / "out" / "set-aside").rglob("*.vmrk")
    assert aside.read_bytes() == edited != markers.read_bytes()


def test_another_sites_file_of_the_same_name_is_refused(raw, tmp_path):
    cleaned(raw, tmp_path / "out", FILTER)
    before = (tmp_path / "out" / "a.edf").read_bytes()
    other = folder_of(tmp_path / "site", ("a.edf",), first_seed=7)
    with pytest.raises(eeggpu.FileError, match="result of another recording"):
        cleaned(other, tmp_path / "out", FILTER, resume=True)
    assert (tmp_path / "out" / "a.edf").read_bytes() == before


def test_another_recipe_is_named_but_a_reviewers_exception_is_not(raw, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    (out / "review.csv").write_text("recording,action,value\nb.edf,set,make_epochs.reject=false\n")
    cleaned(raw, out, CUT)
    cleaned(raw / "c.edf", out, FILTER + CUT, resume=True)
    statuses = [row["status"] for row in rows_of(out / "study.csv")]
    assert statuses == ["cleaned", "cleaned", "other recipe"]


def test_a_column_that_a_person_added_outlives_a_run(raw, tmp_path):
    table = tmp_path / "out" / "study.csv"
    cleaned(raw, tmp_path / "out", FILTER)
    lines = zip(table.read_text().splitlines(), ["group", "old", "young", "old"], strict=True)
    table.write_text("".join(f"{line},{cell}\n" for line, cell in lines))
    cleaned(raw, tmp_path / "out", CUT, resume=True)
    assert [row["group"] for row in rows_of(table)] == ["old", "young", "old"]


def test_side_files_name_no_patient_and_no_folder_above(tmp_path):
    raw = tmp_path / "ward-seven" / "raw"
    for name in "ab":
        eeggpu.write(task().replace(subject="Quillfeather"), raw / f"{name}.edf")
    (raw / "broken.edf").write_bytes(b"0" * 300)
    eeggpu.clean_files(raw, tmp_path / "out", CUT, device="cpu")
    assert b"Quillfeather" in (tmp_path / "out" / "a-epo.fif").read_bytes()
    for path in (tmp_path / "out").iterdir():
        assert b"ward-seven" not in path.read_bytes()
        assert path.name.endswith("-epo.fif") or b"Quillfeather" not in path.read_bytes()
