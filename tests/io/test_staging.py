from pathlib import Path

import pytest

import eeggpu
from eeggpu.io.staging import _work_on, clear_abandoned, locked, staged

NAMES = "a.set", "a.fdt", "a.set.report.html"


def write(path, text):
    with staged(path, after=NAMES[2:]) as folder:
        for name in NAMES:
            (folder / name).write_text(text)


@pytest.mark.parametrize("held", NAMES)
def test_an_old_result_survives_a_file_that_cannot_be_replaced(tmp_path, monkeypatch, held):
    write(tmp_path / "a.set", "old")
    move = Path.replace

    def as_on_windows(source, target):
        if tmp_path / held in (source, target):
            raise PermissionError(13, "the file is open in another program")
        return move(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(eeggpu.FileError, match="open in another"):
        write(tmp_path / "a.set", "new")
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == dict.fromkeys(NAMES, "old")


def test_only_a_dead_runs_leftovers_are_cleared(tmp_path):
    folder, lock = _work_on(tmp_path / "a.set")
    folder.mkdir()
    with locked(lock):
        clear_abandoned(tmp_path / "a.set")
        assert folder.exists()
    clear_abandoned(tmp_path / "a.set")
    assert not list(tmp_path.iterdir())


def test_a_second_writer_gives_up_and_leaves_the_first_alone(tmp_path):
    with staged(tmp_path / "a.set") as folder:
        (folder / "a.set").write_text("first")
        second = staged(tmp_path / "a.set", patience=0.02)
        with pytest.raises(eeggpu.FileError, match="another run"), second:
            pass
    assert (tmp_path / "a.set").read_text() == "first"
