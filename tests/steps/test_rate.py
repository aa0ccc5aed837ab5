"""What follows a change of rate: triggers, events, joins and headers."""

import mne
import numpy as np
import pytest

import eeggpu
from eeggpu import Recording, steps
from tests.backends import assert_close
from tests.files import make_file, make_raw, make_set, mne_read, set_fields
from tests.signals import SFREQ, eeg


def onsets_after(codes, new=50):
    recording = Recording(np.array([eeg(len(codes)), codes]), SFREQ, ["Cz", "STI 014"])
    row = eeggpu.clean(recording, steps.Resample(new))[0].data[1]
    return [(at, row[at]) for at in np.flatnonzero((np.diff(row, prepend=0) != 0) & (row != 0))]


def test_short_neighbouring_and_settling_triggers_are_all_kept():
    codes = np.zeros(2000)
    codes[101], codes[400], codes[401], codes[800], codes[801:811] = 3, 1, 2, 4, 5
    assert onsets_after(codes) == [(25, 3), (100, 1), (101, 2), (200, 5)]
    codes[402:406] = 8, 16, 32, 64
    crowded = Recording(np.stack([np.sin(np.arange(2000.0)), codes]), 1000, ["Cz", "Status"])
    slower = eeggpu.clean(crowded, steps.Resample(250))[0]
    left = {*slower.data[1].tolist(), *(float(event.label) for event in slower.events)}
    assert left >= {1, 2, 3, 5, 8, 16, 32, 64}


@pytest.mark.parametrize("seed", range(8))
def test_random_triggers_keep_their_codes_and_times(seed):
    rng, codes = np.random.default_rng(seed), np.zeros(4000)
    starts, new = np.cumsum(rng.integers(14, 90, 40)), rng.choice([50, 128, 333])
    for start in starts:
        codes[start : start + rng.integers(1, 9)] = rng.integers(1, 4)
    samples, found = np.transpose(onsets_after(codes, float(new)))
    np.testing.assert_array_equal(found, codes[starts])
    assert np.abs(samples - starts * new / SFREQ).max() <= 1.5


@pytest.mark.parametrize("suffix", [".set", ".edf", ".bdf", ".vhdr", ".fif"])
def test_each_header_follows(run, tmp_path, suffix):
    source = make_file(tmp_path / f"a_raw{suffix}")
    assert run("clean", source, "-o", tmp_path / "out", "--step", "resample:sfreq=128")[0] == 0
    old, new = mne_read(source), mne_read(tmp_path / "out" / source.name)
    assert (new.info["sfreq"], new.n_times) == (128, 2560)
    assert_close(new.get_data()[:4], eeggpu.resample(old.get_data()[:4], SFREQ, 128), 1e-3)
    times = (raw.annotations.onset - raw.first_time for raw in (old, new))
    np.testing.assert_allclose(*times, atol=0.5 / 128)


@pytest.mark.parametrize("dated", [True, False])
def test_a_raw_that_starts_late_keeps_events_on_their_data(dated):
    raw = make_raw() if dated else make_raw().set_meas_date(None)
    got = eeggpu.clean(raw, steps.Resample(50))[0]
    events = mne.find_events(got, shortest_event=1, verbose="error")[:, 0] - got.first_samp
    assert events.tolist() == list(range(75, 1000, 150))
    assert got.annotations.onset - got.first_time == pytest.approx([1.0])


def test_a_sets_boundaries_stay_between_the_same_segments(tmp_path):
    rows = [("go", -3.0, 0.0), ("-99", 0.5, 9.0), ("boundary", 1002.5, 40.0), ("go", 2001.0, 8.0)]
    events = [dict(zip(("type", "latency", "duration"), row, strict=True)) for row in rows]
    data = np.tile(np.where(np.arange(4000) < 1002, 0.0, 500.0), (4, 1))
    make_set(tmp_path / "a.set", data, events=events, EVENTLIST={"count": 1.0})
    slower = eeggpu.clean(eeggpu.read(tmp_path / "a.set"), steps.Resample(50))[0]
    eeggpu.write(slower, tmp_path / "b.set")
    moved = set_fields(tmp_path / "b.set")["event"]
    assert [(e["latency"], e["duration"]) for e in moved] == [
        (0, 0),
        (0.5, 2.25),
        (251.5, 10),
        (501, 2),
    ]
    assert eeggpu.read(tmp_path / "b.set").data[0].tolist() == [0] * 251 + [500] * 749
