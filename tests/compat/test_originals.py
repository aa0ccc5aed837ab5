"""Calls as the originals' manuals write them, and dicts as other programs make them."""

import numpy as np
import pytest
from scipy import io

import eeggpu
from eeggpu import steps
from eeggpu.compat import eeglab, meegkit
from tests.backends import assert_close, rms
from tests.files import make_set, set_fields
from tests.signals import SFREQ, eeg, line, noise


def dataset(data, **fields):
    return {"data": data, "srate": SFREQ, **fields}


def changed_rows(new, old):
    return np.flatnonzero((new["data"] != old["data"]).any(axis=1)).tolist()


pytestmark = pytest.mark.filterwarnings("ignore:freqs. 120 Hz is not", "ignore:CleanLine left")
HUM = dataset(noise(9, 2000) / 7 + line((9, 2000), 60))


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("1:3", [0, 1, 2]),
        ("1:4:10", [0, 4, 8]),
        (" [1, 4 : 5;9] ", [0, 3, 4, 8]),
        ("9:-8:1", [0, 8]),
    ],
)
def test_index_text_is_parsed(text, rows):
    assert changed_rows(eeglab.cleanline(HUM, "ChanComps", text)[0], HUM) == rows


@pytest.mark.parametrize(
    "text", ["1:99999999999999", "0:2", "3:1", "1:end", "exit()", "1:0:4", "²"]
)
def test_other_index_text_is_refused(text):
    with pytest.raises(ValueError, match="ChanCompIndices"):
        eeglab.cleanline(HUM, chanlist=text)


def test_pop_cleanline_returns_a_call_and_options_that_repeat_it():
    options = "alpha", 0.001, "chantype", "Channels", "VerbosityLevel", 0, "pad", 3.0, "tau", []
    new, com, g, before, *_ = eeglab.pop_cleanline(HUM, *options)
    assert com.startswith("EEG = pop_cleanline(EEG, 'LineFrequencies', [60 120], ")
    assert ("'LineAlpha', 0.001" in com, g["SmoothingFactor"], len(before)) == (True, 100, 9)
    assert_close(
        new["data"],
        eeggpu.cleanline(HUM["data"], SFREQ, [60], alpha=0.001, pad=3, detrend=False, refine=False),
        1e-9,
    )
    np.testing.assert_array_equal(eeglab.pop_cleanline(HUM, g)[0]["data"], new["data"])


def test_bandwidths():
    got = eeglab.cleanline(HUM, linefreqs=60, bandwidth=6, taperbandwidth=4)[0]["data"]
    assert_close(
        got,
        eeggpu.cleanline(
            HUM["data"], SFREQ, [60], bandwidth=4, scan_width=6, detrend=False, refine=False
        ),
        1e-9,
    )
    with pytest.warns(eeggpu.CleaningWarning, match="Bandwidth=2 .* widened to 4 Hz"):
        assert rms(eeglab.cleanline(HUM, linefreqs=60, Bandwidth=2, winsize=1)[0]["data"]) < 1.2


def test_every_channel_but_a_trigger_is_processed():
    EEG = dataset(HUM["data"][:3], chanlocs={"labels": ["Cz", "GSR", "Status"]})
    assert changed_rows(eeglab.butterfilt(EEG, [0, 15], [], 3.0), EEG) == [0, 1]
    assert changed_rows(eeglab.robust_locdetrend(EEG, [], [], []), EEG) == [0, 1]
    assert changed_rows(eeglab.cleanline(EEG, chanlist=[2, 3])[0], EEG) == [1]


def test_the_autoregressive_helpers_take_the_originals_forms():
    x = 20 + eeg(500)[:, None] / 10
    model = eeglab.fitAr(x, 1 / SFREQ, 3.0)
    order = eeglab.modelOrder(model)
    rows = np.lib.stride_tricks.sliding_window_view(x[:, 0], order + 1)
    both = np.r_[rows, rows[:, ::-1]]
    expected = rows[:, :-1] @ np.linalg.lstsq(both[:, :-1], both[:, -1])[0]
    estimate = eeglab.walkForwardEstimate(model, x)
    assert_close(estimate, expected[:, None], 1e-7)
    table = eeglab.errorsOfWalkForward(x, estimate)
    assert_close(table, np.c_[abs(x[order:, 0] - expected), np.arange(order, 500) + 1], 1e-7)
    np.testing.assert_array_equal(
        eeglab.cullErrors(table, table[:, 0].max()), table[[table[:, 0].argmax()]]
    )
    winrej = eeglab.markbadsegment([1, 0], [[1, 0]], 10.0, [1, 0.8, 1])
    assert winrej.tolist() == [[0, 9, 1, 0.8, 1, 1], [10, 19, 1, 1, 1, 0]]


def test_meegkits_documented_spelling():
    x = eeg(2, 300).T
    np.testing.assert_array_equal(
        meegkit.detrend(x, 3, None, "polynomial")[0], meegkit.detrend(x, 3)[0]
    )


@pytest.mark.parametrize("base", [0, 1])
@pytest.mark.parametrize("rows", [[0, 1, 2], [1, 2], [1, 2, 3]])
def test_ica_indices_count_from_0_or_1(tmp_path, base, rows):
    x, weights = eeg(5, 1000), noise(len(rows), len(rows))
    EEG = dataset(x, icaweights=weights, icachansind=np.add(rows, base), icaact=weights @ x[rows])
    EEG["chanlocs"] = [{"labels": f"E{n}", "urchan": n + base} for n in range(5)]
    new = eeggpu.clean(EEG, steps.Butterworth(1))[0]
    assert_close(new["icaact"], weights @ new["data"][rows], 1e-9)
    assert new["icachansind"] is EEG["icachansind"]
    eeggpu.write(new, tmp_path / "a.set")
    stored = set_fields(tmp_path / "a.set")
    assert stored["icachansind"].tolist() == [row + 1 for row in rows]
    assert [item["urchan"] for item in stored["chanlocs"]] == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("simplify", [True, False])
def test_a_loaded_set_is_cleaned_and_written_with_its_fields(tmp_path, simplify):
    x, events = noise(4, 4000), [{"type": "go", "latency": at, "rt": 0.4} for at in (5.0, 3900.0)]
    x[:, 2100] = 500
    history = np.array([["a = 1; % one", "b = 2;"]], object)
    make_set(tmp_path / "a.set", x, fdt=False, nested=False, events=events, history=history)
    EEG = io.loadmat(tmp_path / "a.set", simplify_cells=simplify)
    new = eeggpu.clean(EEG, [steps.FindBadSegments(), steps.Butterworth(1)])[0]
    assert (type(new["event"]), new["etc"] is EEG["etc"]) == (type(EEG["event"]), True)
    eeggpu.write(new, tmp_path / "b.set")
    stored = set_fields(tmp_path / "b.set")
    assert [(e["type"], e["latency"]) for e in stored["event"]] == [
        ("go", 5),
        ("BAD_segment", 2001),
        ("go", 3900),
    ]
    assert (stored["event"][2]["rt"], stored["etc"]["small"].tolist()) == (0.4, [1, 2])
    assert (list(stored["history"][:2]), len(stored["history"])) == (list(history[0]), 3)
    assert_close(stored["data"], eeggpu.butterworth(x, SFREQ, 1, None), 1e-4)


def test_a_resampled_dict_states_its_new_rate():
    EEG = dataset(
        eeg(2, 400, 3), pnts=400, xmin=-0.5, event=[{"type": 7, "latency": 501, "epoch": 2}]
    )
    new = eeggpu.clean(EEG, steps.Resample(100))[0]
    assert (new["data"].shape, new["pnts"], new["srate"]) == ((2, 200, 3), 200, 100)
    assert new["event"] == [{"type": 7, "latency": 251, "epoch": 2}]
