"""Conditions, contrasts, measures and runs, against MNE."""

import mne
import numpy as np
import pytest

import eeggpu
from eeggpu import Event, Recipe, steps
from eeggpu.pipeline.editing import build_recipe
from eeggpu.recording.measures import cells_of
from tests.files import set_fields
from tests.making import CAP, ONSETS, SFREQ, cleaned, rows_of, task

CUT = steps.MakeEpochs(
    conditions={"rare": 2, "frequent": [1, 3], "odd": [1, 2]},
    contrasts={"oddball": ["rare", "frequent"], "shared": ["odd", "rare"]},
)
P3 = steps.MeasureAmplitude("P3", ["Pz", "P3"], 0.3, 0.5)
pytestmark = pytest.mark.filterwarnings("ignore::eeggpu.CleaningWarning")


@pytest.fixture(autouse=True)
def _quiet():
    with mne.use_log_level("error"):
        yield


def in_mne(recording, *labels):
    raw = mne.io.RawArray(1e-6 * recording.data, mne.create_info(CAP, SFREQ, "eeg"))
    events = [[round(e.onset * SFREQ), 0, 1] for e in recording.events if e.label in labels]
    return mne.Epochs(raw, events, tmin=-0.2, tmax=0.8, preload=True)


def scores(recording, *labels):
    return 1e6 * in_mne(recording, *labels).crop(0.3, 0.5).get_data(["Pz", "P3"]).mean((1, 2))


def cell_of(own):
    return pytest.approx([len(own), own.mean(), own.std(ddof=1) / len(own) ** 0.5], abs=1e-3)


def measures_in(out):
    keys = "nave", "amplitude", "sme"
    return {
        (row["subject"], row["condition"]): [float(row[key]) if row[key] else None for key in keys]
        for row in rows_of(out / "measures.csv")
    }


def bids(root, runs, table=None):
    """Write each (subject, run, recording), with the same rows in every ``events.tsv``."""
    for subject, run, recording in runs:
        stem = root / f"sub-{subject}/eeg/sub-{subject}_task-a_run-{run}"
        eeggpu.write(recording, f"{stem}_eeg.vhdr")
        if table:
            lines = ("\t".join(map(str, row)) + "\n" for row in table)
            stem.with_name(f"{stem.name}_events.tsv").write_text("".join(lines))
    (root / "dataset_description.json").write_text("{}")
    return root


def test_averages_and_measures_equal_mnes_and_a_lacking_condition_is_empty(tmp_path):
    people = {"a": task(0, "1231"), "b": task(1, "31")}
    for name, recording in people.items():
        eeggpu.write(recording, tmp_path / f"raw/{name}.vhdr")
    cleaned(tmp_path / "raw", tmp_path / "out", [CUT, P3], report=True)
    got = mne.read_evokeds(tmp_path / "out/a-epo.fif-ave.fif")
    assert [own.comment for own in got] == ["rare", "frequent", "odd", "oddball", "shared"]
    rare, frequent = (in_mne(people["a"], *labels).average() for labels in ("2", "13"))
    expected = mne.combine_evoked([rare, frequent], [1, -1])
    np.testing.assert_allclose(got[3].data, expected.data, atol=1e-10)
    assert got[3].nave == round(expected.nave)
    epochs = [mne.read_epochs(tmp_path / f"out/{name}-epo.fif") for name in people]
    assert (len(epochs[0]), len(epochs[0]["odd"])) == (18, 14)
    assert epochs[1].event_id.items() <= epochs[0].event_id.items()

    found = measures_in(tmp_path / "out")
    assert found["a", "rare"] == cell_of(scores(people["a"], "2"))
    assert found["b", "frequent"] == cell_of(scores(people["b"], "1", "3"))
    assert found["b", "rare"] == found["b", "oddball"] == [0, None, None]
    first, second = found["a", "rare"], found["a", "frequent"]
    difference = [first[1] - second[1], np.hypot(first[2], second[2])]
    assert found["a", "oddball"][1:] == pytest.approx(difference, abs=1e-5)
    assert found["a", "shared"][2] is None
    assert f"{first[1]:.2f} µV" in (tmp_path / "out/study.html").read_text("utf-8")

    again = tmp_path / "out/b-epo.fif.provenance.json"
    cleaned(tmp_path / "raw/b.vhdr", tmp_path / "again", again)
    outcomes = cleaned(tmp_path / "raw", tmp_path / "out", [CUT, P3], resume=True)
    assert {outcome.status for outcome in outcomes} == {"unchanged"}
    with pytest.raises(eeggpu.RecipeError, match="no event '4'"):
        cleaned(tmp_path / "raw", tmp_path / "slip", steps.MakeEpochs([1, 4]))


def test_a_trial_that_is_marked_later_and_a_bad_channel_give_no_score():
    recording = task(0, "1", bursts=[10])
    recipe = [steps.MakeEpochs(1), P3, steps.FindCostlySegments()]
    cell = cells_of(eeggpu.clean(recording, recipe)[0])["P3"]["1"]
    assert [cell.nave, cell.amplitude, cell.sme] == cell_of(np.delete(scores(recording, "1"), 4))
    spoilt = recording.with_channels([CAP.index("P3")], bad=True)
    assert cells_of(eeggpu.clean(spoilt, recipe)[0])["P3"]["1"].amplitude is None


def test_runs_are_pooled_apart_and_joined_alike_and_never_count_twice(tmp_path):
    runs = [task(0, "12"), task(1, "2221")]
    root = bids(tmp_path / "raw", [("01", 10, runs[1]), ("01", 9, runs[0])])
    recipe = [steps.MakeEpochs([1, 2]), P3]
    expected = cell_of(np.concatenate([scores(run, "2") for run in runs]))
    out = tmp_path / "out"
    for joins, count in (False, 2), (True, 1), (False, 2):
        cleaned(root, out, recipe, resume=True, concatenate_runs=joins)
        assert measures_in(out)["01", "2"] == expected
        assert len(list(out.rglob("*-ave.fif"))) == len(rows_of(out / "study.csv")) == count
    (session,) = cleaned(root, tmp_path / "whole", [], concatenate_runs=True, memory="300kB")
    whole = eeggpu.read(session.target)
    assert (session.target.name, whole.joins) == ("sub-01_task-a_eeg.vhdr", (40.0,))
    np.testing.assert_array_equal(whole.data, np.hstack([run.data for run in runs]))


def test_a_session_is_reviewed_by_its_name_and_refuses_unlike_runs(tmp_path):
    root = bids(tmp_path / "raw", [("01", 1, task(0)), ("01", 2, task(1))])
    review = tmp_path / "review.csv"
    review.write_text("recording,action,onset,duration\nsub-01_task-a_eeg.vhdr,bad_span,44,0.5\n")
    options = {"concatenate_runs": True, "review": review, "overwrite": True}
    (outcome,) = cleaned(root, tmp_path / "out", steps.MakeEpochs("go"), **options)
    assert outcome.provenance["columns"]["trials_kept"] == 35
    review.write_text("recording,action\nsub-01_task-a_run-2_eeg.vhdr,skip\n")
    with pytest.raises(eeggpu.FileError, match="runs are joined"):
        cleaned(root, tmp_path / "out", [], **options)
    bids(root, [("01", 3, task(2, names=[*CAP[:-1], "O1"]))])
    (outcome,) = eeggpu.clean_files(root, tmp_path / "other", [], concatenate_runs=True)
    assert "run-3" in outcome.message


TABLE = [
    ("onset", "duration", "trial_type", "value", "rt"),
    (4.028, 0, "go", 11, 0.3),
    (8.028, 0, "go", 12, "n/a"),
    (12, 0, "stop", 11, 0.7),
    (12, 0, "noun", "n/a", "n/a"),
    (12.4, 0, "press", 99, "n/a"),
]


@pytest.mark.parametrize(
    ("condition", "onsets"),
    [
        ("go", [4.028, 8.028, 12]),  # at 12 s, the file's own label names the row
        (11, [4.028, 12]),
        ({"events": "*", "query": "rt < 0.5"}, [4.028]),
        ({"events": 11, "followed_by": "press", "within": [0.2, 0.4]}, [12]),
        ("noun", [12]),
    ],
)
def test_the_table_alone_says_which_trials_there_are(tmp_path, condition, onsets):
    (source,) = bids(tmp_path / "raw", [("01", 1, task())], TABLE).rglob("*.vhdr")
    (outcome,) = cleaned(source, tmp_path / "out", steps.Butterworth(1))
    for path in source, outcome.target:
        cut = eeggpu.clean(eeggpu.read(path), steps.MakeEpochs(conditions={"own": condition}))[0]
        assert [trial.onset for trial in cut.trials] == pytest.approx(onsets)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"conditions": {"a": {"events": "go", "query": "hand == 1"}}}, "no column 'hand'.*'rt'"),
        ({"conditions": {"a": {"events": "go", "query": "rt > 9"}}}, "rt holds 0.3"),
        ({"conditions": {"a": {"event": "go"}}}, "did you mean 'events'"),
        ({"conditions": {"a": {"events": "go", "followed_by": 99}}}, "within"),
        ({"events": ["go", "stop"], "contrasts": {"d": ["go", "stpo"]}}, "did you mean 'stop'"),
        ({"events": "go", "tshift": 28}, "seconds"),
        ({"events": "go", "mask": 255}, "trigger channel"),
    ],
)
def test_a_slip_says_what_there_is(tmp_path, options, cause):
    (source,) = bids(tmp_path, [("01", 1, task())], TABLE).rglob("*.vhdr")
    with pytest.raises(ValueError, match=cause):
        eeggpu.clean(eeggpu.read(source), steps.MakeEpochs(**options))


def test_a_shift_moves_events_and_leaves_marks():
    recording = task(events=[Event("BAD_door", 4.81, 0.01)])
    cut = eeggpu.clean(recording, steps.MakeEpochs("go", tshift=0.028))[0]
    assert [trial.onset for trial in cut.trials] == pytest.approx(np.add(ONSETS, 0.028))
    assert [trial.reason for trial in cut.trials[:3]] == ["", "BAD_door", ""]
    assert {event.onset for event in cut.events if event.label == "go"} == {0.2}


def test_a_set_names_its_conditions_and_gives_them_back(tmp_path):
    cut = eeggpu.clean(task(0, "123"), CUT)[0]
    eeggpu.write(cut, tmp_path / "a.set")
    names = [event["eeggpu_condition"] for event in set_fields(tmp_path / "a.set")["event"]]
    assert names[:3] == ["frequent/odd", "rare/odd", "frequent"]
    back = eeggpu.read(tmp_path / "a.set")
    assert (back.trials, back.design) == (cut.trials, cut.design)


def test_conditions_keep_their_order_in_a_file_and_need_no_quotes_in_a_shell(tmp_path):
    text = "make_epochs:conditions={b=[x,y],a={events=1,query=rt > 1},c=S*},contrasts={d=[a,b]}"
    recipe = build_recipe(step_texts=[text])
    recipe.save(tmp_path / "r.toml")
    (step,) = Recipe.load(tmp_path / "r.toml").steps
    assert list(step.conditions.items()) == [
        ("b", {"events": ("x", "y")}),
        ("a", {"events": ("1",), "query": "rt > 1"}),
        ("c", {"events": ("S*",)}),
    ]
    assert hash(step) == hash(recipe.steps[0])


def test_a_labs_own_table_of_measures_is_left_alone(tmp_path):
    eeggpu.write(task(0, "123"), tmp_path / "a.vhdr")
    (tmp_path / "out").mkdir()
    (tmp_path / "out/measures.csv").write_text("subject,height\na,180\n")
    cleaned(tmp_path / "a.vhdr", tmp_path / "out", [CUT, P3])
    assert rows_of(tmp_path / "out/measures.csv") == [{"subject": "a", "height": "180"}]
    assert len(rows_of(tmp_path / "out/measures-eeggpu.csv")) == 5
    cleaned(tmp_path / "a.vhdr", tmp_path / "out", [CUT], resume=True)
    assert not (tmp_path / "out/measures-eeggpu.csv").exists()


def test_the_command_lists_events_as_a_recipe_names_them(run, tmp_path):
    root = bids(tmp_path, [("01", 1, task()), ("02", 1, task(1))], TABLE)
    code, out, _ = run("events", root)
    lines = [" ".join(line.split()) for line in out.splitlines()]
    assert code == 0
    assert {'"go" 2 2 of 2 also "11"', '"noun" 2 2 of 2', "column rt: 0.3, 0.7, n/a"} <= set(lines)


def test_the_methods_say_how_trials_were_chosen():
    recording = task(events=[Event("press", 4.3)])
    hit = {"events": "go", "followed_by": "press", "within": [0.2, 0.4]}
    cut, findings = eeggpu.clean(recording, steps.MakeEpochs(conditions={"hit": hit}))
    methods = eeggpu.report.make_report(recording, cut, findings).methods
    assert "hit (go followed by press within 0.2 to 0.4 s)" in methods


def test_a_measure_is_of_channels_and_within_the_epoch():
    with pytest.raises(ValueError, match="components"):
        steps.MeasureAmplitude("P3", "Pz", 0.3, 0.5, components=True)
    late = steps.MeasureAmplitude("P3", "Pz", 0.3, 0.9)
    with pytest.raises(ValueError, match=r"from -0\.2 to 0\.8 s"):
        eeggpu.clean(task(), [steps.MakeEpochs("go"), late])
