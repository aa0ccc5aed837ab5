"""Files that another program holds open, which Windows does not replace."""

from pathlib import Path

import pytest

import eeggpu
from eeggpu import steps
from tests.making import cleaned, folder_of


def test_an_open_table_is_refused_before_any_work(tmp_path, monkeypatch):
    raw, out = folder_of(tmp_path / "raw"), tmp_path / "out"
    cleaned(raw, out, [steps.Butterworth(1)])
    folder_of(raw, ["c.vhdr"], 2)
    plain = Path.open

    def held(path, mode="r", *rest, **options):
        if path.name == "study.csv" and "+" in mode:
            raise PermissionError(13, "Access is denied")
        return plain(path, mode, *rest, **options)

    monkeypatch.setattr(Path, "open", held)
    with pytest.raises(eeggpu.FileError, match="open in a spreadsheet"):
        eeggpu.clean_files(raw, out, [steps.Butterworth(1)], resume=True)
    assert not (out / "c.vhdr").exists()


def test_a_failed_replacement_of_a_lone_result_changes_no_file(tmp_path):
    source, out = folder_of(tmp_path / "raw", ["a.vhdr"]) / "a.vhdr", tmp_path / "out"
    cleaned(source, out, [steps.Butterworth(1)])
    before = {path: path.read_bytes() for path in out.iterdir()}
    (outcome,) = eeggpu.clean_files(source, out, [steps.Butterworth(9000)], overwrite=True)
    assert outcome.status == "failed"
    assert {path: path.read_bytes() for path in out.iterdir()} == before
