"""Pops and targeted removal, against plain loops."""

import numpy as np
import pytest

import eeggpu
from eeggpu import Ica, Recording, steps
from tests import oracles
from tests.backends import assert_close, rms
from tests.head import CAP
from tests.making import blinking, cleaned, rows_of
from tests.signals import noise

RATE = 150
N = 30 * RATE + 37
FIELDS = np.random.default_rng(0).standard_normal((18, 18)) * np.geomspace(1, 0.1, 18)
FIELDS[:, 0] = np.geomspace(1, 0.02, 18)
ICA = Ica(np.linalg.inv(FIELDS), FIELDS, tuple(range(18)), exclude=(0, 5))
CALM = FIELDS @ noise(18, N)
POP = 400 * np.exp(-np.arange(200) / 50)


def spoilt():
    x = CALM.copy()
    for row, start in (3, 0), (7, 1490), (12, 3000), (3, N - 200):
        x[row, start : start + 200] += POP
    for start in range(300, N - 60, 700):
        x[:, start : start + 50] += np.outer(FIELDS[:, 0], 600 * np.hanning(50))
    return x


def pops(x, **options):
    return eeggpu.repair_pops(x, RATE, **options)


def eyes(x, **options):
    return eeggpu.remove_components(x, ICA, targeted=True, sfreq=RATE, **options)


ORACLES = {
    pops: lambda x: oracles.repair_pops(x, RATE),
    eyes: lambda x: oracles.remove_targeted(x, RATE, ICA.unmixing[[0, 5]], FIELDS[:, [0, 5]]),
}
both = pytest.mark.parametrize("method", ORACLES)


@both
@pytest.mark.parametrize("memory", ["1GB", "500kB"])
def test_every_backend_equals_the_plain_loop(backend, method, memory):
    x = spoilt()
    expected = ORACLES[method](x)
    assert rms(expected - x) > 5
    with eeggpu.limits(memory=memory):
        assert_close(backend(method, x), expected, 1e-8)
        assert_close(backend(method, x.astype("float32")), expected, 1e-3)


@both
def test_units_and_offsets_do_not_matter(method):
    offsets = 1e4 * np.arange(18)[:, None]
    got = method((1e-6 * (spoilt() + offsets)).astype("float32")) * 1e6 - offsets
    assert_close(got, method(spoilt()), 0.01)


def test_most_of_a_pop_goes_and_calm_eeg_stays():
    x = CALM.copy()
    x[7, 1490:1690] += POP
    assert rms(pops(x) - CALM) < 0.2 * rms(x - CALM)
    assert rms(pops(CALM) - CALM) < 1e-3 * rms(CALM)
    np.testing.assert_array_equal(pops(x, bad=[7])[7], x[7])


@both
def test_nothing_crosses_a_boundary(backend, method):
    x = CALM.copy()
    x[7 if method is pops else slice(None), 1400:1500] += (
        900 if method is pops else 900 * FIELDS[:, :1]
    )
    x -= x.mean(axis=1, keepdims=True)
    apart, across = (backend(method, x, joins=joins) - x for joins in ([1500, 1503], []))
    assert rms(apart[:, 1400:1500]) > 100
    assert rms(np.diff(apart[:, 1503:1540])) < 0.5 * rms(np.diff(across[:, 1503:1540]))


@both
def test_frames_with_a_gap_stay_as_they_are(backend, method):
    x = spoilt()
    x[2, 1720] = np.nan
    got = backend(method, x)
    np.testing.assert_array_equal(np.isnan(got), np.isnan(x))
    np.testing.assert_array_equal(got[:, 1650:1725], x[:, 1650:1725])
    assert rms(got[:, 3000:] - method(spoilt())[:, 3000:]) < 0.1 * rms(x[:, 3000:])


@both
def test_an_epoch_is_cleaned_alike_before_and_after_its_baseline_goes(backend, method):
    epochs = np.stack(np.split(spoilt()[:, : 30 * RATE], 15, axis=1))
    epochs += 300 * np.random.default_rng(0).standard_normal((15, 18, 1))
    baselined = epochs - epochs[..., :30].mean(axis=2, keepdims=True)
    first, second = backend(method, epochs), method(baselined)
    assert rms(second - baselined) > 5
    assert np.ptp(first - second, axis=2).max() < 1e-6


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
@pytest.mark.parametrize("memory", [None, "400kB"])
@pytest.mark.parametrize("shape", [np.asarray, lambda x: np.stack(np.split(x[:, :4500], 15, 1))])
def test_the_steps_equal_the_functions(device, memory, shape, request):
    if device == "cuda":
        request.getfixturevalue("gpu")
    x = shape(spoilt())
    joins = [] if x.ndim == 3 else [1000, 1010]
    recording = Recording(x, RATE, CAP[:18], ica=ICA, joins=[at / RATE for at in joins])
    recipe = [steps.RepairPops(), steps.RemoveComponents(targeted=True)]
    got, findings = eeggpu.clean(recording, recipe, device=device, memory=memory)
    repaired = pops(x, joins=joins)
    assert_close(got.data, eyes(repaired, joins=joins), 1e-8)
    tally = findings.steps[0].found.picture.tally
    assert tally.power.mean() == pytest.approx(rms(repaired - x) ** 2, rel=0.5)
    assert tally.density.sum(axis=1).mean() == pytest.approx(tally.power.mean())
    if x.ndim == 2:
        before, after = (ICA.unmixing[0] @ own for own in (repaired, got.data))
        share = 1 - np.mean((after - before.mean()) ** 2) / before.var()
        assert got.ica.removed[0].share == pytest.approx(share, abs=1e-3)


def test_a_reviewers_component_goes_whole_and_the_table_says_so(tmp_path):
    eeggpu.write(blinking(), tmp_path / "a.vhdr")
    (tmp_path / "out").mkdir()
    (tmp_path / "out/review.csv").write_text("recording,action,value\na.vhdr,remove_component,3\n")
    recipe = [steps.FitIca(), steps.LabelComponents("rules"), steps.RemoveComponents(targeted=True)]
    cleaned(tmp_path / "a.vhdr", tmp_path / "out", recipe, report=True)
    rows = rows_of(tmp_path / "out/a.vhdr.components.tsv")
    assert [row["removal"] for row in rows[:5]] == ["targeted", "none", "none", "whole", "none"]
    assert 0.8 < float(rows[0]["share_removed"]) < float(rows[3]["share_removed"]) == 1
    assert "what was subtracted" in (tmp_path / "out/a.vhdr.report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("names", "runs"),
    [
        (CAP, True),
        (CAP[:15], False),
        ([a + b for a in ("FC", "C", "CP") for b in "z123456"], False),
    ],
)
def test_the_average_is_taken_only_on_a_cap_that_covers_the_head(names, runs):
    recording = Recording(noise(len(names), 1000), RATE, names)
    step = steps.Rereference(robust=False, whole_head=True, optional=True)
    assert bool(eeggpu.clean(recording, step)[0].reference) == runs
    assert eeggpu.clean(recording, steps.Rereference(names[0], whole_head=True))[0].reference


def test_blinks_go_from_eight_electrodes():
    rng = np.random.default_rng(0)
    calm = (np.eye(8) + 0.4 * rng.random((8, 8))) @ (3 * rng.laplace(size=(8, 60 * RATE)))
    blinks = np.tile(np.r_[np.zeros(300), 200 * np.hanning(50), np.zeros(250)], 15)
    added = np.outer([1, 1, 0.1, 0.1, 0.05, 0.05, 0.02, 0.02], blinks)
    names = ["Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2"]
    got = eeggpu.clean(Recording(calm + added, RATE, names), "auto")[0].data
    assert np.std(got[0] - calm[0]) < 0.15 * np.std(added[0])
