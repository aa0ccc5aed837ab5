"""A recipe is the sum of its steps: each gets the recording as the one before left it."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import eeggpu
from eeggpu import Event, Recording, steps
from eeggpu.algorithms.lines.mains import tracker
from eeggpu.algorithms.lines.mains.baseband import demodulate
from tests.backends import assert_close
from tests.head import simulate_head
from tests.signals import SFREQ, eeg
from tests.steps.own import ClipRows, LessMean

HEAD = simulate_head(24, 200).recording
HEAD.data[HEAD.ch_names.index("FC2")] = HEAD.data[5]  # only a whole run remembers that it was flat
HEAD = HEAD.replace(events=(Event("go", 3.0), Event("boundary", 11.0), Event("go", 15.0)))
POOL = [
    steps.RobustDetrend(order=2, mask_events=["BAD_segment"]),
    steps.RobustDetrend(order=1, mask_events=["go"]),
    steps.Butterworth(0.5, 45),
    steps.RemoveMains(50),
    steps.Resample(128),
    steps.FindBadChannels(),
    steps.Rereference(robust=False),
    steps.Rereference(to="Cz"),
    steps.InterpolateChannels(bad="C4"),
    steps.FindBadSegments(slow=True),
    steps.FindBadSegments(annotate="whole", replace=True),
    steps.SubtractBaseline((0, 0.2), only="epochs"),
    steps.FindCostlySegments(replace=True),
    steps.MakeEpochs(duration=2.0, reject=False),
    ClipRows(80),
    LessMean(),
]


@pytest.mark.filterwarnings("ignore::eeggpu.CleaningWarning")
@pytest.mark.parametrize("memory", [None, HEAD.data.nbytes])
@pytest.mark.parametrize("seed", range(8))
def test_a_random_recipe_equals_its_steps_one_by_one(seed, memory):
    chosen = np.random.default_rng(seed).choice(len(POOL), 5, replace=False)
    recipe = [replace(POOL[index], optional=True) for index in chosen]
    whole, findings = eeggpu.clean(HEAD, recipe, memory=memory)
    alone, skipped = HEAD, []
    for step in recipe:
        alone, own = eeggpu.clean(alone, step)
        skipped += [item.skipped for item in own.steps]
    assert_close(whole.data, alone.data, 1e-7)
    assert (whole.events, whole.channels) == (alone.events, alone.channels)
    assert [item.skipped for item in findings.steps] == skipped


@dataclass(frozen=True)
class LessBlockMeans(steps.Step):
    block: int = 70

    def run(self, data):
        def centred(x, context):
            blocks = x.reshape(len(x), -1, self.block)
            return (blocks - blocks.mean(axis=-1, keepdims=True)).reshape(x.shape)

        starts = data.reduce_time(lambda x, context: [context.times.start], block=self.block)
        assert len(starts) > 1 and not any(start % self.block for start in starts)
        return data.map_time(centred, block=self.block)


def test_chunks_begin_at_multiples_of_the_block():
    x = eeg(6, 70 * 61)
    cleaned = eeggpu.clean(Recording(x, SFREQ), LessBlockMeans(), device="cpu", memory="200kB")[0]
    blocks = x.reshape(6, -1, 70)
    assert_close(cleaned.data, (blocks - blocks.mean(-1, keepdims=True)).reshape(6, -1), 1e-12)


@dataclass(frozen=True)
class NegateOne(steps.Step):
    row: int = 0

    def apply(self, x, context):
        rows = np.arange(context.rows.start, context.rows.stop)
        return np.where(rows[:, None] == self.row, -x, x) if self.row in rows else x


@pytest.mark.parametrize("row", [0, 5])
def test_streamed_pieces_that_a_step_leaves_alone_are_kept(row):
    x = eeg(6, 4000)
    cleaned = eeggpu.clean(Recording(x, SFREQ), NegateOne(row), device="cpu", memory="300kB")[0]
    x[row] *= -1
    np.testing.assert_array_equal(cleaned.data, x)


@dataclass(frozen=True)
class Counted(steps.Step):
    seen = []  # noqa: RUF012

    def apply(self, x, context):
        self.seen.append(x.size)
        return x + 1


def test_streaming_computes_each_sample_once():
    Counted.seen.clear()
    recipe = [Counted(), steps.RemoveMains(), steps.FindBadSegments()]
    eeggpu.clean(Recording(eeg(6, 4000), SFREQ), recipe, device="cpu", memory="300kB")
    assert sum(Counted.seen) == 6 * 4000


def test_streaming_demodulates_each_channel_once(monkeypatch):
    x = eeg(8, 20_000)
    x[2, 9000:9100] = np.nan
    wanted = eeggpu.remove_mains(x, SFREQ, 50)
    samples = []

    def counted(rows, *rest):
        samples.append(rows.size)
        demodulate(rows, *rest)

    monkeypatch.setattr(tracker, "demodulate", counted)
    cleaned = eeggpu.clean(Recording(x, SFREQ), steps.RemoveMains(50), memory="2MB", device="cpu")
    assert max(samples) < x.size
    assert sum(samples) == x.size + np.isfinite(x[2]).sum()  # the parts around the gap come extra
    np.testing.assert_allclose(cleaned[0].data, wanted, atol=1e-6)


def test_a_repaired_channel_is_not_called_bad_again():
    x = HEAD.data.copy()
    x[9, 1000:3000] = x[9, 1000]
    recipe = [steps.FindBadChannels(), steps.InterpolateChannels(), steps.FindBadChannels()]
    findings = eeggpu.clean(Recording(x, 200, HEAD.ch_names), recipe)[1]
    assert HEAD.ch_names[9] in findings.steps[0].details["bad_channels"]
    assert findings.steps[2].details["bad_channels"] == {}
