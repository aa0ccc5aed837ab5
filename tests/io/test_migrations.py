"""What version 1 of each format stored opens whole. The files in `stored` are release 0.1.0's."""

import json
import shutil
from pathlib import Path

import pytest

import eeggpu
from eeggpu import Recipe, steps
from eeggpu.io import migrations
from tests.making import cleaned, rows_of

STORED = Path(__file__).parents[1] / "stored"
THEN = [
    steps.CleanLine(refine=False),
    steps.Rereference(to="Cz"),
    steps.FindBadSegments(annotate="all"),
]
pytestmark = pytest.mark.filterwarnings("ignore::eeggpu.CleaningWarning")


def provenance():
    return json.loads((STORED / "out" / "a.set.provenance.json").read_text())


def test_a_recipe_and_a_provenance_file_give_the_steps_that_ran():
    assert Recipe.load(STORED / "recipe.toml") == Recipe(THEN)
    assert Recipe.load(STORED / "out" / "a.set.provenance.json").steps == tuple(THEN)


@pytest.mark.parametrize(("version", "refine", "annotate"), [(1, False, "all"), (2, True, "whole")])
def test_options_that_are_left_out_have_the_defaults_of_their_version(
    tmp_path, version, refine, annotate
):
    text = f'version = {version}\nsteps = [{{name = "cleanline"}}, {{name = "find_bad_segments"}}]'
    (tmp_path / "r.toml").write_text(text)
    line, marking = Recipe.load(tmp_path / "r.toml").steps
    assert (line.refine, marking.annotate) == (refine, annotate)


def test_the_first_releases_provenance_gives_the_cells_that_the_last_one_stored():
    stored = provenance()
    first = {key: value for key, value in stored.items() if key not in ("columns", "channels_bad")}
    assert migrations.provenance(first)["columns"] == stored["columns"]
    assert migrations.provenance(stored)["columns"] == stored["columns"] | {
        "bad_channels": 1,
        "bad_names": "Oz",
    }


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"version": 3}, "upgrade"), ({"recipe": 5}, "damaged"), ({"format": ""}, "not a")],
)
def test_provenance_that_cannot_be_read_says_why(change, cause):
    with pytest.raises(ValueError, match=cause):
        migrations.provenance(provenance() | change)


def test_channel_notes_open():
    recording = eeggpu.read(STORED / "out" / "a.set")
    assert ([c.name for c in recording.channels if c.bad], recording.reference) == (["Oz"], ("Cz",))


def test_a_study_keeps_its_rows_and_its_review_under_other_names(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "study"))
    before = rows_of(Path("out/study.csv"))
    eeggpu.write(eeggpu.Recording(eeggpu.read("raw/a.vhdr").data * 2, 128), "raw/c.vhdr")
    cleaned("raw/c.vhdr", "out", [])
    assert rows_of(Path("out/study.csv"))[:2] == before
    cleaned("raw", "out", steps.Butterworth(1), resume=True)
    rows = [(r["source"], r["status"], r["bad_names"]) for r in rows_of(Path("out/study.csv"))]
    assert rows[:2] == [("raw/a.vhdr", "cleaned", "Oz"), ("raw/b.vhdr", "skipped", "")]
    assert len(rows) == 3
