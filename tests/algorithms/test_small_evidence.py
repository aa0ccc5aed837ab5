"""What the methods across channels do where there is little to judge by."""

import numpy as np
import pytest

import eeggpu
from eeggpu.algorithms.components.rules import _at_nose
from eeggpu.recording.electrodes import positions_by_name
from tests.head import CAP, simulate_head


@pytest.mark.parametrize(("seconds", "live"), [(3, 8), (30, 3)])
def test_pops_need_some_seconds_of_some_live_channels(seconds, live):
    x = np.random.default_rng(0).standard_normal((8, 100 * seconds))
    x[live:] = 0
    with pytest.raises(eeggpu.NotApplicableError, match="too little data"):
        eeggpu.repair_pops(x, 100)


def test_one_short_gap_makes_no_bad_channel():
    x = simulate_head(200, 100).truth.copy()
    x[3, 5000:5010] = np.nan
    assert not eeggpu.find_bad_channels(x, 100).reasons["nan"].any()


def test_only_a_map_that_peaks_on_the_forehead_is_of_blinks():
    places = positions_by_name(CAP)
    unit = places / np.linalg.norm(places, axis=1, keepdims=True)
    maps = np.exp(4 * unit @ unit[[CAP.index("Fp1"), CAP.index("O1")]].T)
    assert _at_nose(maps, unit).tolist() == [True, False]
