import numpy as np
import pytest
from scipy import io

import eeggpu
from eeggpu.compat import eeglab
from tests import oracles
from tests.backends import assert_close
from tests.files import make_set, mat_variables, set_fields
from tests.signals import SFREQ, eeg, line, noise

pytestmark = pytest.mark.filterwarnings("ignore:CleanLine left a peak")


def epoched():
    weights = np.random.default_rng(0).standard_normal((2, 2))
    return {
        "data": eeg(4, 3, 600).transpose(1, 2, 0),
        "srate": SFREQ,
        "xmin": -0.5,
        "history": "old;",
        "saved": "yes",
        "icaweights": weights,
        "icasphere": np.eye(2),
        "icachansind": [1, 3],
        "icaact": [],
        "icspectra": np.ones(3),
        "custom": 7,
    }


def by_row(function, EEG, *args, **options):
    return np.apply_along_axis(function, 1, EEG["data"], *args, **options)


@pytest.mark.parametrize(
    ("flt", "edges", "stop"),
    [
        ([0, 15], (None, 15), False),
        ([1, 100], (1, None), False),
        ([1, 15], (1, 15), False),
        ([-45, -55], (45, 55), True),
    ],
)
def test_butterfilt(flt, edges, stop):
    EEG = epoched()
    expected = by_row(oracles.butterworth, EEG, SFREQ, *edges, stop=stop, n_pad=7)
    expected -= expected[:, 80:101].mean(axis=1, keepdims=True)
    assert_close(eeglab.butterfilt(EEG, flt, [-100, 0], 7)["data"], expected, 1e-8)


def test_bookkeeping_on_a_copy():
    EEG = epoched()
    new = eeglab.butterfilt(EEG, [0.2, 15], [-100, 0])
    assert new["history"].startswith("old;\nEEG = butterfilt(EEG, [0.2 15], [-100 0], []);")
    assert (new["saved"], new["custom"], new["icspectra"].size, EEG["saved"]) == ("no", 7, 0, "yes")
    assert_close(
        new["icaact"], np.einsum("kc,cte->kte", EEG["icaweights"], new["data"][[0, 2]]), 1e-12
    )
    np.testing.assert_array_equal(EEG["data"], epoched()["data"])


@pytest.mark.parametrize("reader", ["simple", "raw", "records", "recording"])
def test_any_readers_form_of_a_set_with_a_boundary(tmp_path, reader):
    path = tmp_path / "a.set"
    events = [{"type": "go", "latency": 5.0}, {"type": "boundary", "latency": 1000.5}]
    make_set(
        path,
        np.repeat([[0, 100], [1, 2]], 1000, axis=1),
        fdt=False,
        nested=False,
        events=events,
        names=["Fz", "Status"],
    )
    forms = {"simple": set_fields, "raw": mat_variables, "recording": eeggpu.read}
    EEG = (
        forms[reader](path)
        if reader in forms
        else io.loadmat(path, squeeze_me=True, struct_as_record=False)
    )
    new = eeglab.butterfilt(EEG, [0.1, 100])
    data = new.data if reader == "recording" else new["data"]
    assert not data[0].any()
    assert set(data[1]) == {1, 2}


def test_robust_locdetrend_takes_milliseconds():
    EEG = epoched()
    assert_close(
        eeglab.robust_locdetrend(EEG, "no", 1000, 250)["data"],
        by_row(oracles.local_detrend, EEG, 200, 50, oracles.least_squares_line),
        1e-9,
    )
    got = eeglab.robust_locdetrend(EEG)["data"]
    assert np.abs(got).sum() == pytest.approx(
        np.abs(EEG["data"] - by_row(oracles.least_absolute_line, EEG)).sum()
    )


@pytest.mark.parametrize(
    ("options", "settings"),
    [
        ({}, {}),
        ({"Version": 1}, {"max_iter": 1, "pad": 0, "scan_width": 1}),
        (
            {"newversion": False, "ScanForLines": 0},
            {"max_iter": 1, "pad": 0, "scan_width": 0, "alpha": 1},
        ),
    ],
)
def test_cleanline_versions_and_g(options, settings):
    EEG = epoched()
    new, Sorig, Sclean, f, amps, freqs, g = eeglab.cleanline(
        EEG, "linefreqs", [50], ChanCompIndices=[1, 3], **options
    )
    expected = by_row(
        oracles.cleanline, EEG, SFREQ, [50], window=3, step=3, detrend=False, **settings
    )
    expected[1] = EEG["data"][1]
    assert_close(new["data"], expected, 1e-6)
    assert ((Sorig - Sclean)[:, np.abs(f - 50).argmin()] > 10).all()
    assert amps.shape == freqs.shape == (2, 4, 1)
    assert np.abs(freqs - 50).max() < 0.2
    np.testing.assert_array_equal(eeglab.cleanline(EEG, g)[0]["data"], new["data"])
    np.testing.assert_array_equal(eeglab.cleanline(EEG, **g)[0]["data"], new["data"])


def test_cleanline_defaults_and_components():
    EEG = {**epoched(), "srate": 250.0, "data": noise(3, 4000) + line((3, 4000), 60, 250)}
    new, Sorig, *_, g = eeglab.cleanline(
        EEG, SignalType="Components", ChanCompIndices=2, ComputeSpectralPower=False
    )
    old = EEG["icaweights"] @ EEG["data"][[0, 2]]
    assert_close(
        new["icaact"],
        [old[0], eeggpu.cleanline(old[1], 250, [60, 120], detrend=False, refine=False)],
        1e-8,
    )
    assert (Sorig.size, g["SlidingWinLength"], g["SlidingWinStep"]) == (0, 4, 1)
    with pytest.raises(TypeError, match="did you mean 'LineAlpha'"):
        eeglab.cleanline(EEG, LineAlfa=0.1)
    with pytest.raises(ValueError, match="ChanCompIndices=0"):
        eeglab.cleanline(EEG, ChanCompIndices=[0])


def test_ar_functions():
    clean, x = noise(2000), noise(1000, seed=2)
    x[499] += 100
    model = eeglab.fitAr(clean[:, None], 1 / SFREQ, 6)
    assert eeglab.modelOrder(model) == np.count_nonzero(oracles.fit_ar([clean], 6))
    errors = eeglab.errorsOfWalkForward(model, x)
    assert_close(errors, np.abs(x - model.predict(x)), 1e-12)
    assert eeglab.cullErrors(errors, 50)[1].tolist() == [500, 501]
    assert eeglab.markbadsegment(model, x, 1, SFREQ, 6).tolist() == [
        False,
        False,
        True,
        False,
        False,
    ]
