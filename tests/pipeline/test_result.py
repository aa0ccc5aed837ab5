"""All parts of a result tell one story, and its files give that back."""

import re
from dataclasses import dataclass, replace

import mne
import numpy as np
import pytest

import eeggpu
from eeggpu import Event, steps
from tests.making import CAP, ONSETS, blinking, cleaned, rows_of, task

pytestmark = pytest.mark.filterwarnings("ignore::eeggpu.CleaningWarning")
CUT = steps.MakeEpochs(events="go")
ICA = [steps.FitIca(), steps.LabelComponents(method="rules")]


def study_of(tmp_path, recording, recipe, name="a.vhdr", **options):
    eeggpu.write(recording, tmp_path / "raw" / name)
    (outcome,) = cleaned(tmp_path / "raw", tmp_path / "out", recipe, **options)
    (row,) = rows_of(tmp_path / "out" / "study.csv")
    return outcome, row, lambda ending: outcome.target.with_name(outcome.target.name + ending)


def test_marked_time_counts_whoever_marked_it(tmp_path):
    recording = task(events=[Event("BAD_moved", 10, 20), Event("BAD_one", 35, 2, (1,))], bursts=[3])
    outcome, row, beside = study_of(tmp_path, recording, steps.FindBadSegments(), report=True)
    assert (float(row["share_marked"]), row["verdict"]) == (21 / 40, "poor")
    assert re.search(r"<b>4[78]%</b> of the recording", beside(".report.html").read_text("utf-8"))
    table = [r for r in rows_of(beside(".bad_segments.csv")) if r["in_force"] == "1"]
    assert [(float(r["onset"]), r["channel"]) for r in table] == [(3, ""), (10, ""), (35, "Fp2")]
    assert table[0]["cause"] == "burst"
    assert "done" not in outcome.message


def test_marks_that_are_only_noted_or_were_replaced_do_not_count(tmp_path):
    recording = task(bursts=[3])
    recording.data[2, 20 * 250 + 50] += 900
    lenient = steps.FindBadSegments(n_std=1e3, extreme_std=1e4, replace=True)
    for name, recipe, marks in (
        ("whole", [steps.FindBadSegments()], [("", "1"), ("F3", "0")]),
        ("all", [steps.FindBadSegments(annotate="all")], [("", "1"), ("F3", "1")]),
        ("none", [steps.FindBadSegments(annotate="none")], [("", "0"), ("F3", "0")]),
        ("replaced", [steps.FindBadSegments(), lenient], []),
    ):
        _, row, beside = study_of(tmp_path / name, recording, recipe)
        assert [
            (r["channel"], r["in_force"]) for r in rows_of(beside(".bad_segments.csv"))
        ] == marks
        assert row["share_marked"] == {"none": "", "replaced": "0.0"}.get(name, "0.025")


@pytest.mark.parametrize("name", ["a.vhdr", "a.set"])
def test_epochs_that_are_marked_after_the_cut_leave_every_count_and_open_again(tmp_path, name):
    recipe = [CUT, steps.FindCostlySegments()]
    recording = task(bursts=[4, 10], events=[Event("BAD_x", 20, 0.1)])
    outcome, row, beside = study_of(tmp_path, recording, recipe, name)
    dropped = {
        float(t["onset"]): t["reason"] for t in rows_of(beside(".trials.csv")) if t["kept"] == "0"
    }
    assert dropped == {4: "BAD_segment", 10: "BAD_segment", 20: "BAD_x"}
    assert (
        mne.read_evokeds(beside("-ave.fif"))[0].nave == int(row["trials_kept"]) == len(ONSETS) - 3
    )
    assert [r["epoch"] for r in rows_of(beside(".bad_segments.csv"))] == ["", "1", "4"]
    back = eeggpu.read(outcome.target)
    assert back.trials == eeggpu.clean(eeggpu.read(outcome.source), recipe)[0].trials
    assert {(e.label, e.epoch) for e in back.events if e.kind == "bad"} == {
        ("BAD_segment", k) for k in (1, 4)
    }
    cleared = steps.FindBadSegments(n_std=1e3, extreme_std=1e4, replace=True)
    (again,) = cleaned(outcome.target, tmp_path / "again", cleared)
    back = eeggpu.read(again.target)
    assert [trial.onset for trial in back.trials if trial.reason] == [20]
    assert not [event for event in back.events if event.kind == "bad"]


def test_trials_that_were_not_to_be_rejected_stay_in_the_average():
    recording = task(events=[Event("BAD_x", 3, 4)])
    recipe = [replace(CUT, reject=False), steps.Resample(125)]
    assert not any(trial.reason for trial in eeggpu.clean(recording, recipe)[0].trials)


def test_a_dead_channel_is_bad_in_the_file_and_the_table(tmp_path):
    recording = task()
    recording.data[CAP.index("C3")] = 0
    outcome, row, _ = study_of(tmp_path, recording, steps.FindBadSegments())
    assert (row["bad_channels"], row["bad_names"]) == ("1", "C3")
    assert [c.reasons for c in eeggpu.read(outcome.target).channels if c.bad] == [
        ("marked throughout",)
    ]


def test_mne_repeats_what_was_removed_and_not_what_was_flagged(tmp_path):
    recipe = [*ICA, steps.RemoveComponents(exclude=[5])]
    outcome, row, beside = study_of(tmp_path, blinking(), recipe)
    ica = mne.preprocessing.read_ica(beside("-ica.fif"))
    raw, result = (
        mne.io.read_raw(p, preload=True).pick(CAP) for p in (outcome.source, outcome.target)
    )
    np.testing.assert_allclose(ica.apply(raw).get_data(), result.get_data(), atol=1e-8)
    table = [
        (r["component"], r["removed"])
        for r in rows_of(beside(".components.tsv"))
        if r["status"] == "bad"
    ]
    assert (table, row["components_removed"]) == ([("0", "0"), ("5", "1")], "1")


def test_a_second_removal_neither_forgets_nor_repeats_the_first(tmp_path):
    first = [*ICA, steps.RemoveComponents(h_freq=6)]
    muscle = steps.LabelComponents(method="rules", classes="muscle")
    once = eeggpu.clean(blinking(), first)[0]
    outcome, row, _ = study_of(
        tmp_path, blinking(), [*first, muscle, steps.RemoveComponents()], "a.set"
    )
    back = eeggpu.read(outcome.target)
    np.testing.assert_allclose(back.data, once.data, atol=1e-3)
    assert (row["components_removed"], back.ica.exclude, back.ica.removed) == (
        "1",
        (0,),
        once.ica.removed,
    )


@dataclass(frozen=True)
class Halves(steps.Step):
    def run(self, data):
        return data.cut([0, data.n_times // 2], data.n_times // 2, tmin=-1), Clipped(["Fp2"], 1.5)


@dataclass(frozen=True)
class Clipped(steps.Found):
    channels: list[str]
    seconds: float


def test_a_labs_own_cut_gives_trials_a_report_and_the_name_of_epochs(tmp_path):
    outcome, row, beside = study_of(tmp_path, task(), Halves(), report=True)
    assert (row["file"], row["trials_kept"]) == ("a-epo.fif", "2")
    assert [float(trial["onset"]) for trial in rows_of(beside(".trials.csv"))] == [1, 21]
    assert outcome.provenance["steps"][0]["found"] == {"channels": ["Fp2"], "seconds": 1.5}
    assert cleaned(outcome.source, tmp_path / "out", Halves(), resume=True)[0].status == "unchanged"


def test_a_cut_that_is_skipped_leaves_the_inputs_name(tmp_path):
    assert (
        study_of(tmp_path, task(), steps.MakeEpochs(events="no", optional=True))[1]["file"]
        == "a.vhdr"
    )
