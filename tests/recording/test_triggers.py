"""Trigger channels as amplifiers write them, and queries on the columns of events."""

import mne
import numpy as np
import pytest

import eeggpu
from eeggpu import Recording, steps
from eeggpu.recording.queries import parse_query
from tests.signals import noise

RATE = 100


def row_of(*pulses):
    """Return a trigger channel with the runs of (value, samples) at every third second."""
    row = np.zeros(RATE * (3 * len(pulses) + 3))
    for number, runs in enumerate(pulses, 1):
        values = np.repeat(*zip(*runs, strict=True))
        row[3 * RATE * number :][: len(values)] = values
    return row


def trials(rows, events="*", **options):
    rows = rows if isinstance(rows, dict) else {"Status": rows}
    count = len(next(iter(rows.values())))
    data = np.vstack([noise(1, count), *rows.values()])
    recording = Recording(data, RATE, ["Cz", *rows], ch_types=["eeg", *["stim"] * len(rows)])
    cut = eeggpu.clean(recording, steps.MakeEpochs(events, **options))[0]
    return [(trial.label, round(trial.onset * RATE)) for trial in cut.trials]


def test_bits_that_arrive_or_leave_out_of_step_are_one_code():
    row = row_of([(1, 1), (3, 1), (7, 8)], [(5, 8), (4, 1)], [(1, 1)], [(1, 5), (2, 5)])
    assert trials(row) == [("7", 300), ("5", 600), ("1", 900), ("1", 1200), ("2", 1205)]


def test_bits_that_stay_high_are_no_part_of_a_code():
    row = row_of([(1, 5)], [(2, 5)]) + 0xFF00
    assert trials(row) == [("1", 300), ("2", 600)]
    assert trials(row, 65281) == [("65281", 300)]


def test_a_button_needs_a_mask_and_then_gives_mnes_events():
    row = row_of([(1, 4), (257, 4), (1, 4)], [(256, 9), (258, 4), (256, 9)], [(4, 5)], [(257, 5)])
    for code in 1, 2:
        with pytest.raises(ValueError, match="mask"):
            trials(row, code)
    assert trials(row, 4) == [("4", 900)]
    raw = mne.io.RawArray([row], mne.create_info(["Status"], RATE, "stim"), verbose="error")
    expected = mne.find_events(raw, mask=255, verbose="error")
    assert trials(row, mask=255) == [(str(code), at) for at, _, code in expected]


def test_codes_that_are_held_need_no_mask():
    row = np.repeat([0, 1, 3, 2, 1, 3, 1], 200)
    assert [label for label, _ in trials(row)] == list("132131")


def test_a_sum_stands_for_its_lines_and_two_devices_are_not_mixed():
    row = row_of([(5, 4)], [(1, 4)], [(2, 4)])
    assert trials({"STI 001": 5 * (row % 2), "STI 014": row}, 5) == [("5", 300)]
    both = {"Screen": row, "Tracker": np.roll(row, 50)}
    with pytest.raises(ValueError, match=r"Screen, Tracker.*stim_channel"):
        trials(both, 2)
    assert trials(both, 2, stim_channel="Tracker") == [("2", 950)]
    assert trials({"Screen": row, "Copy": row}, 2) == [("2", 900)]
    with pytest.raises(ValueError, match="did you mean 'Tracker'"):
        trials(both, 2, stim_channel="Traker")


CELLS = {"side": "left", "rt": "0,45", "gone": "n/a", "stim type": "2.0", "ok": "TRUE"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("side == 'left' and 0.2 < rt < 0.6", True),
        ("0.5 < rt < 0.6 or side != 'left'", False),
        ("(side == 'right' or rt >= 0.45) and rt > -1", True),
        ("gone != 3 or gone == 'n/a' or gone < 1", False),
        ("`stim type` in [1, 2] and ok == True", True),
        ("side > 3 or rt <= 0.44", False),
    ],
)
def test_queries(text, expected):
    assert parse_query(text).meets(CELLS) == expected


@pytest.mark.parametrize(
    "text", ["side = 1", "len(side) > 1", "side.x == 1", "not rt > 1", "rt", "1 < 2", "(" * 900, ""]
)
def test_anything_but_comparisons_is_refused(text):
    with pytest.raises(ValueError, match="not understood"):
        parse_query(text)
