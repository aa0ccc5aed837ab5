"""Any cap to one list of channels."""

import numpy as np
import pytest

import eeggpu
from eeggpu import Recording, steps
from eeggpu.algorithms.channels.splines import directions
from eeggpu.io.montage import montage_positions
from eeggpu.recording.leads import HYDROCEL, LISTS
from tests.backends import assert_close, rms
from tests.head import CAP, simulate_head
from tests.signals import noise

NAMES, BANANA = LISTS["10-20"], LISTS["double-banana"]
X = noise(19, 2000)
ROWS = dict(zip(NAMES, X, strict=True))
PAIRS = {name: np.subtract(*map(ROWS.get, name.split("-"))) for name in BANANA}
pytestmark = pytest.mark.filterwarnings("ignore::eeggpu.CleaningWarning")


def listed(rows, unit="µV", bad=(), **options):
    recording = Recording(np.array(list(rows.values())), 200, list(rows), unit=unit)
    return eeggpu.clean(recording.with_channels(bad, bad=True), steps.SetChannels(**options))[0]


def bad_in(recording):
    return [channel.name for channel in recording.channels if channel.bad]


def test_any_spelling_order_and_unit():
    old = {"T7": "T3", "P8": "T6"}
    rows = {f"EEG {old.get(k, k).upper()}-LE": row / 1000 for k, row in sorted(ROWS.items())}
    got = listed(rows | {"ECG": X[0]}, "mV")
    assert (got.ch_names, {channel.unit for channel in got.channels}) == (NAMES, {"µV"})
    assert_close(got.data, X, 1e-12)


def test_pairs_are_signed_sums_of_any_leads_and_give_no_electrodes():
    expected = np.array(list(PAIRS.values()))
    turned = {"-".join(name.split("-")[::-1]): -row for name, row in PAIRS.items()}
    against_cz = {f"{name}-Cz": row - ROWS["Cz"] for name, row in ROWS.items() if name != "Cz"}
    for rows in ROWS, turned, against_cz:
        assert_close(listed(rows, to="double-banana").data, expected, 1e-12)
    assert_close(listed(PAIRS, to="F3-O1").data[0], ROWS["F3"] - ROWS["O1"], 1e-12)
    with pytest.raises(eeggpu.NotApplicableError, match="double-banana"):
        listed(PAIRS)


def test_what_was_not_measured_is_never_passed_off():
    rows = {name: row for name, row in ROWS.items() if name != "F7"} | {"O2": 0 * X[0]}
    got = listed(rows, bad=[0])
    assert bad_in(got) == ["Fp1", "F7", "O2"]
    assert not got.get_data(["F7", "O2"]).any()
    assert bad_in(listed(ROWS | {"Cz": 0 * X[0]})) == []
    assert bad_in(listed(ROWS, bad=[0], to=["Fp1-F7", "F7-T7"])) == ["Fp1-F7"]
    sockets = {f"{bank}{k}": X[k] for bank in "ABC" for k in range(1, 9)}
    with pytest.raises(eeggpu.NotApplicableError, match="lacks C3"):
        listed(sockets, to="C3")
    with pytest.raises(eeggpu.NotApplicableError, match="min_channels is 10"):
        listed(dict(list(ROWS.items())[:9]))


def test_a_missing_electrode_is_interpolated_on_request():
    truth = dict(zip(CAP, simulate_head(10, 200).truth, strict=True))
    got = listed({name: row for name, row in truth.items() if name != "C3"}, interpolate=True)
    assert got.interpolated == ("C3",)
    assert rms(got.get_data("C3") - truth["C3"]) < 0.3 * rms(truth["C3"])


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_a_wrong_unit_is_never_guessed(factor):
    with pytest.raises(eeggpu.NotApplicableError, match="unit"):
        listed({name: factor * row for name, row in ROWS.items()})


def test_the_sites_of_a_net_lie_where_its_makers_positions_say():
    net = directions(np.array(list(montage_positions("GSN-HydroCel-129").values())))
    cap = montage_positions("standard_1020")
    sites = directions(np.array([cap[name] for name in NAMES]))
    chosen = net[np.subtract(HYDROCEL, 1)]
    left, _, right = np.linalg.svd(chosen.T @ sites)  # the two frames are tilted a little
    likeness = chosen @ left @ right @ sites.T
    assert (likeness.argmax(axis=1) == np.arange(19)).all()
    assert np.degrees(np.arccos(likeness.diagonal())).max() < 18  # half the 10-20 spacing
    rows = {f"E{number}": X[number % 19] + number for number in range(1, 129)}
    assert_close(listed(rows).get_data("Pz")[0], rows["E62"], 1e-12)
