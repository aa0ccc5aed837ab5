import json

import mne_bids
import pytest

import eeggpu
from eeggpu import steps
from tests.files import NAMES, make_bids
from tests.signals import line, noise


@pytest.fixture
def source(tmp_path):
    x = noise(4, 4000) + line((4, 4000), 50) + line((4, 4000), 60, size=3)
    x[:, 2100] = 500
    return make_bids(tmp_path / "raw", x)


def test_sidecars_give_types_status_positions_and_the_mains(source):
    recording = eeggpu.read(source)
    assert [(c.type, c.bad) for c in recording.channels[2:]] == [("eeg", True), ("misc", False)]
    assert recording.positions[1].tolist() == pytest.approx([0.01, 0.05, 0.07])
    lines = eeggpu.clean(recording, steps.CleanLine())[1].steps[0].details["lines"]
    assert [found["freq"] for found in lines] == [60]


def test_sidecars_are_inherited_and_the_nearest_wins(source):
    own = source.with_suffix(".json")
    (source.parents[2] / "task-rest_eeg.json").write_text('{"PowerLineFrequency": 50}')
    assert eeggpu.read(source).line_freq == 60
    own.write_text("{}")
    assert eeggpu.read(source).line_freq == 50


@pytest.mark.parametrize("text", ["", "name\ttype\n"])
def test_an_empty_sidecar_says_nothing(source, text):
    next(source.parent.glob("*_channels.tsv")).write_text(text)
    assert eeggpu.read(source).ch_names == NAMES


@pytest.mark.parametrize(
    ("text", "cause"), [("\0\0\0", "not text"), ("label\ttype\nCz\tEEG\n", "no column 'name'")]
)
def test_a_sidecar_that_cannot_be_read_is_refused(source, text, cause):
    next(source.parent.glob("*_channels.tsv")).write_text(text)
    with pytest.raises(eeggpu.FileError, match=cause):
        eeggpu.read(source)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_mne_bids_opens_the_derivative(run, source, tmp_path):
    chain = "find_bad_segments", f"rereference:robust=false,to={NAMES[0]}", "resample:sfreq=100"
    options = [word for step in chain for word in ("--step", step)]
    assert run("clean", tmp_path / "raw", "-o", tmp_path / "out", "--bids", *options)[0] == 0
    description = json.loads((tmp_path / "out" / "dataset_description.json").read_text("utf-8"))
    assert (description["DatasetType"], description["GeneratedBy"][0]["Name"]) == (
        "derivative",
        "eeggpu",
    )
    (path,) = (tmp_path / "out").rglob("*_desc-*_eeg.edf")
    raw = mne_bids.read_raw_bids(
        mne_bids.get_bids_path_from_fname(path, check=False), verbose="error"
    )
    assert list(zip(raw.annotations.description, raw.annotations.onset, strict=True)) == [
        ("go", 1),
        ("BAD_segment", 10),
    ]
    stated = json.loads(path.with_suffix(".json").read_text("utf-8"))
    assert (raw.info["bads"], stated["SamplingFrequency"], stated["EEGReference"]) == (
        [NAMES[2]],
        100,
        NAMES[0],
    )


def test_the_events_table_is_an_input(source, tmp_path):
    table = source.with_name("sub-01_task-rest_events.tsv")
    rows = 'onset\tduration\ttrial_type\n7.5\t0\tsays "no\n12\t0\tboundary\n'
    table.write_text(rows)
    recording = eeggpu.read(source)
    assert (recording.joins, recording.events[-2].label) == ((12,), 'says "no')

    def derive():
        options = {"bids": True, "resume": True}
        (outcome,) = eeggpu.clean_files(source, tmp_path / "out", steps.Butterworth(1), **options)
        return outcome.status, next(outcome.target.parent.glob("*_events.tsv")).read_text()

    status, events = derive()
    assert (status, 'says "no' in events, derive()[0]) == ("cleaned", True, "unchanged")
    table.write_text(rows.replace("7.5", "8.5"))
    status, events = derive()
    assert (status, "8.5" in events) == ("cleaned", True)
