"""The figures that a recording is judged by."""

import numpy as np
import pytest

import eeggpu
from eeggpu import Recording, steps
from eeggpu.pipeline.verdict import verdict
from eeggpu.recording.scalp import eeg_rank
from tests.head import CAP, simulate_head

pytestmark = pytest.mark.filterwarnings("ignore::eeggpu.CleaningWarning")
TRUTH = simulate_head(40, 200).truth


def judged(x, recipe):
    before = Recording(x, 200, CAP)
    after, findings = eeggpu.clean(before, recipe)
    page = eeggpu.report.make_report(before, after, findings).html
    assert f'id="verdict" class="{verdict(findings)}"' in page
    assert "once blinks are removed" not in page  # there are none
    return verdict(findings)


@pytest.mark.parametrize(("seconds", "wanted"), [(0, "good"), (12, "check"), (24, "poor")])
def test_lost_time_is_graded(seconds, wanted):
    x = TRUTH.copy()
    x[:, 400 : 400 + 200 * seconds] = np.nan
    assert judged(x, [steps.FindBadSegments()]) == wanted


@pytest.mark.parametrize(("count", "wanted"), [(2, "good"), (5, "check"), (10, "poor")])
def test_bad_channels_are_graded(count, wanted):
    recipe = [steps.InterpolateChannels(bad=CAP[1::3][:count]), steps.FindBadSegments()]
    assert judged(TRUTH, recipe) == wanted


@pytest.mark.parametrize(
    "recipe",
    [
        [steps.Butterworth(1)],
        [steps.Rereference(robust=False)],
        [steps.Rereference(to=["T7", "T8"])],
        [steps.Rereference(robust=False, bad=["C3", "P4"]), steps.InterpolateChannels()],
    ],
)
def test_the_rank_is_that_of_the_samples(recipe):
    x = np.random.default_rng(0).standard_normal((len(CAP), 2000))
    cleaned = eeggpu.clean(Recording(x, 200, CAP), recipe)[0]
    assert eeg_rank(cleaned) == np.linalg.matrix_rank(cleaned.data, rtol=1e-9)


@pytest.mark.parametrize(("count", "wanted"), [(1, "good"), (4, "check"), (6, "poor")])
def test_dropped_trials_are_graded(count, wanted):
    events = [eeggpu.Event("go", 2.0 + 3 * k) for k in range(10)]
    events += [eeggpu.Event("BAD_cough", 2.1 + 3 * k, 0.01) for k in range(count)]
    recipe = [steps.FindBadSegments(), steps.MakeEpochs("go")]
    assert verdict(eeggpu.clean(Recording(TRUTH, 200, CAP, events=events), recipe)[1]) == wanted
