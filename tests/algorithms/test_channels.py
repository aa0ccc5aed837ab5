"""Bad channels, interpolation, the reference and slow artifacts, on a simulated head."""

import mne
import numpy as np
import pytest

import eeggpu
from eeggpu.algorithms.channels import ransac, splines
from eeggpu.backend.arrays import to_host
from tests.backends import assert_close, rms
from tests.head import CAP, FAULTS, simulate_head
from tests.signals import noise

RATE = 200
HEAD = simulate_head(40, RATE)
PLACES, TRUTH, RAW = HEAD.recording.positions, HEAD.truth, HEAD.recording.data
PLANTED = np.isin(CAP, list(FAULTS))


def find(x, **options):
    return eeggpu.find_bad_channels(x, RATE, **{"positions": PLACES, **options})


def epochs_of(x, count=20):
    return np.stack(np.split(x, count, axis=1))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [np.asarray, epochs_of, lambda x: epochs_of(x, 50)])
def test_every_backend_finds_what_was_planted(backend, dtype, shape):
    found = find(backend.upload(shape(RAW).astype(dtype))).bad
    np.testing.assert_array_equal(found, PLANTED)


def swap(x):
    x[[5, 27]] = x[[27, 5]]


SPOILERS = {
    "nan": lambda x: x.__setitem__((5, slice(1000, 2000)), np.inf),
    "flat": lambda x: x.__setitem__(5, 7 + 0.01 * x[5]),
    "dropout": lambda x: x.__setitem__((5, slice(1000, 1400)), x[5, 1000]),
    "deviation": lambda x: x.__setitem__(5, 8 * x[5]),
    "noise": lambda x: x.__setitem__(
        5, x[5] + eeggpu.butterworth(30 * noise(x.shape[1]), RATE, 40, None)
    ),
    "correlation": lambda x: x.__setitem__(5, 30 * noise(x.shape[1], seed=9)),
    "ransac": swap,
}


@pytest.mark.parametrize("reason", SPOILERS)
def test_each_fault_gets_its_reason(reason):
    x = TRUTH[:, :-50].copy()
    SPOILERS[reason](x)
    found = find(x)
    assert found.reasons[reason][5]
    assert set(np.flatnonzero(found.bad)) <= {5, 27}
    assert not find(x, keep=[5, 27]).bad.any()


@pytest.mark.parametrize("count", [1, 40])
@pytest.mark.parametrize("row", [2, 11, 20, 29])
def test_an_unrelated_channel_finds_no_partner_in_the_common_signal(row, count):
    common = eeggpu.butterworth(60 * noise(TRUTH.shape[1], seed=99), RATE, 1, 20)
    x = TRUTH + np.linspace(0.5, 1.5, len(TRUTH))[:, None] * common
    x[row] = eeggpu.butterworth(60 * noise(x.shape[1], seed=row), RATE, 1, 20)
    assert np.flatnonzero(find(epochs_of(x, count)).reasons["correlation"]).tolist() == [row]


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x * 1e-14,
        lambda x: x + 20_000 * noise(32, 1),
        lambda x: x + 3000 * noise(x.shape[1]),
        lambda x: x - x[~PLANTED].mean(axis=0),
        lambda x: np.where(np.arange(x.shape[1]) // 700 == 3, np.nan, x),
        lambda x: np.where(np.arange(x.shape[1]) // 700 == 3, 0, x),
    ],
    ids=["tesla", "offsets", "common signal", "average", "shared gap", "shared dropout"],
)
def test_the_verdict_is_free_of_unit_reference_and_shared_gaps(change):
    np.testing.assert_array_equal(find(change(RAW).astype(np.float32)).bad, PLANTED)


def test_jumps_at_joins_are_no_fault():
    x, joins = TRUTH.copy(), list(range(330, 8000, 900))
    for join in joins:
        x[9, join:] += 2000
    assert find(x).bad[9]
    assert not find(x, joins=joins).bad.any()


def test_small_tiles_change_nothing(backend):
    def results(x):
        return eeggpu.rereference(x, RATE, positions=PLACES)

    for x in (RAW, epochs_of(RAW, 4)):
        expected = results(x)
        with eeggpu.limits(memory="600kB"):
            assert_close(backend(results, x), expected, 1e-9)


def test_leaving_one_out_equals_solving_without_it():
    g, members = splines.kernel(splines.directions(PLACES)), np.arange(32) % 5 > 0
    weights = ransac._leave_one_out(g, members)[0]
    for row in (0, 1, 17):
        others = np.flatnonzero(members & (np.arange(32) != row))
        assert_close(weights[row, others], splines.weights(g, others)[row], 1e-6)


def test_interpolation_equals_mnes(backend):
    raw = mne.io.RawArray(TRUTH, mne.create_info(list(CAP), RATE, "eeg"), verbose="error")
    places = dict(zip(CAP, PLACES, strict=True))
    raw.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"), verbose="error")
    raw.info["bads"] = list(FAULTS)
    expected = raw.interpolate_bads(origin=(0, 0, 0), verbose="error").get_data()
    spoiled = epochs_of(np.where(PLANTED[:, None], np.nan, TRUTH))
    got = backend(lambda x: eeggpu.interpolate_channels(x, PLANTED, 1000 * PLACES + 7), spoiled)
    assert_close(got, epochs_of(expected), 1e-5)
    np.testing.assert_array_equal(got[:, ~PLANTED], spoiled[:, ~PLANTED])


def test_the_reference_is_the_mean_after_interpolation(backend):
    expected = RAW - eeggpu.interpolate_channels(RAW, PLANTED, PLACES).mean(axis=0)
    assert_close(
        backend(lambda x: eeggpu.rereference(x, RATE, positions=PLACES), RAW), expected, 1e-9
    )
    assert_close(eeggpu.rereference(RAW, RATE), RAW - RAW[~PLANTED].mean(axis=0), 1e-9)
    assert_close(eeggpu.rereference(RAW, RATE, robust=False), RAW - RAW.mean(axis=0), 1e-9)
    assert_close(eeggpu.rereference(RAW, RATE, to=[0, 9]), RAW - RAW[[0, 9]].mean(axis=0), 1e-9)


def test_a_gap_in_one_channel_does_not_spread(backend):
    x = TRUTH.copy()
    x[3, 100] = np.nan
    with pytest.warns(eeggpu.CleaningWarning, match="gaps: row 3"):
        assert np.isnan(backend(lambda x: eeggpu.rereference(x, RATE, robust=False), x)).sum() == 1
    with pytest.raises(eeggpu.NotApplicableError, match="row 3 is bad or has gaps"):
        eeggpu.rereference(x, RATE, to=[3])


def test_many_bad_channels_are_announced_and_not_interpolated():
    with pytest.warns(eeggpu.CleaningWarning, match="OVER A QUARTER"):
        find(TRUTH, bad=range(9))
    most = np.arange(32) % 3 > 0
    with pytest.raises(eeggpu.NotApplicableError, match="over half"):
        eeggpu.interpolate_channels(TRUTH, most, PLACES)
    assert rms(eeggpu.interpolate_channels(TRUTH, most, PLACES, force=True) - TRUTH) < rms(TRUTH)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: find(TRUTH[:3], positions=None), "too few channels"),
        (lambda: find(TRUTH[:, :500]), "too short"),
        (lambda: find(0 * TRUTH), "every channel is constant"),
        (lambda: find(TRUTH, positions=PLACES[[0, *range(31)]]), "same position"),
        (lambda: find(TRUTH, positions=PLACES * [1, 1, 0]), "do not lie on a head"),
        (lambda: find(TRUTH, bad=[32]), "indices from 0 to 31"),
        (lambda: find(TRUTH, bad=1 * PLANTED), "truth values"),
        (lambda: eeggpu.rereference(TRUTH, 0), "sfreq=0"),
        (lambda: eeggpu.interpolate_channels(TRUTH, [2], None), "no position: 2"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_blinks_are_marked_only_with_slow(backend):
    blinking = np.isin(np.arange(40), HEAD.blinks.astype(int))
    whole = backend(lambda x: eeggpu.find_bad_segments(x, RATE, slow=True).whole, TRUTH)
    np.testing.assert_array_equal(whole, blinking)
    assert not eeggpu.find_bad_segments(TRUTH, RATE).whole.any()
    epochs = epochs_of(TRUTH * 1e-14).astype(np.float32)
    whole = backend(lambda x: eeggpu.find_bad_segments(x, RATE, slow=True).whole, epochs)
    blinking = blinking.reshape(20, 2).any(axis=1)
    assert whole[blinking].all()
    assert whole[~blinking].mean() < 0.1


def test_slow_marks_ignore_joins_gaps_and_dead_channels(backend):
    x, joins = TRUTH.copy(), [1303, 4100]
    for join in joins:
        x[:, join:] += 3000 * noise(32, 1, seed=join)
    x[4], x[6], x[20, 5400:5450] = 0, np.nan, np.nan

    def whole(x):
        return eeggpu.find_bad_segments(x, RATE, slow=True, joins=joins).whole

    with eeggpu.limits(memory="300kB"):
        assert (
            np.flatnonzero(to_host(backend(whole, x))).tolist() == HEAD.blinks.astype(int).tolist()
        )
