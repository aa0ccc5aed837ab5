"""The runner carries each kind of step, on the device or in pieces."""

from dataclasses import dataclass

import numpy as np
import pytest

import eeggpu
from eeggpu import Event, Ica, Recording, steps
from tests.backends import Backend, assert_close
from tests.signals import SFREQ, eeg
from tests.steps.own import ClipRows, LessMean, ScaleToPeak, Thin

MIXED = [ClipRows(50), LessMean(), Thin(), ScaleToPeak(), LessMean(), ClipRows(0.5)]
each_memory = pytest.mark.parametrize("memory", [None, "300kB"])


def by_hand(x):
    x = x.clip(-50, 50)
    x = (x - x.mean(axis=-2, keepdims=True))[..., ::2]
    return (x / np.abs(x).max()).clip(-0.5, 0.5)


@each_memory
@pytest.mark.parametrize("shape", [(6, 4001), (7, 6, 501)])
def test_all_kinds_in_one_recipe(backend, memory, shape):
    x = eeg(*shape)
    cleaned, findings = eeggpu.clean(Recording(x, SFREQ), MIXED, device=backend, memory=memory)
    assert_close(cleaned.data, by_hand(x), 1e-9)
    assert cleaned.sfreq == SFREQ / 2
    counts = (np.abs(x) > 50).sum(axis=-1).reshape(-1, 6).sum(axis=0)
    assert findings.steps[0].details == {"clipped": counts.tolist()}


def test_what_fits_goes_up_once_whatever_the_kinds():
    sent = []
    device = Backend("counting", lambda x: sent.append(x.shape) or x.copy())
    ica = Ica(np.eye(6), np.eye(6), tuple(range(6)))
    recipe = [*MIXED, steps.Regress("E1"), ClipRows(components=True)]
    eeggpu.clean(Recording(eeg(6, 4000), SFREQ, ica=ica), recipe, device=device)
    assert sent == [(6, 4000)]


def test_pieces_keep_to_the_memory():
    sizes = []
    device = Backend("counting", lambda x: sizes.append(x.nbytes) or x.copy())
    eeggpu.clean(Recording(eeg(6, 4000), SFREQ), MIXED, device=device, memory="300kB")
    assert max(sizes) <= 300_000 / 4


@each_memory
def test_events_joins_and_other_channels_follow_the_rate(memory):
    triggers = np.zeros(4000)
    triggers[[1001, 3003]] = 7, 9
    x = np.vstack([eeg(2, 4000), triggers, np.arange(4000.0)])
    events = [Event("go", 3.0), Event("boundary", 2001 / SFREQ), Event("first", 2001 / SFREQ)]
    recording = Recording(x, SFREQ, ["Fz", "Cz", "Status", "Temp"], events=events)
    cleaned, _ = eeggpu.clean(recording, Thin(4), memory=memory)
    assert cleaned.join_samples(0) == [501]
    assert [round(event.onset * 50, 9) for event in cleaned.events] == [150, 501, 501]
    assert [(at, cleaned.data[2, at]) for at in np.flatnonzero(cleaned.data[2])] == [
        (250, 7),
        (751, 9),
    ]
    np.testing.assert_array_equal(cleaned.data[3], np.r_[0:2001:4, 2001:3997:4])


@each_memory
def test_a_users_step_on_components(backend, memory):
    x, mixing = eeg(4, 4000), np.random.default_rng(0).standard_normal((4, 4))
    ica = Ica(np.linalg.inv(mixing), mixing, (0, 1, 2, 3))
    recipe = [ClipRows(60), ClipRows(5, components=[1]), ClipRows(40)]
    cleaned, findings = eeggpu.clean(
        Recording(x, SFREQ, ica=ica), recipe, device=backend, memory=memory
    )
    sources = ica.unmixing @ x.clip(-60, 60)
    sources[1] = sources[1].clip(-5, 5)
    assert_close(cleaned.data, (mixing @ sources).clip(-40, 40), 1e-9)
    assert findings.steps[1].names == ("component 1",)


@dataclass(frozen=True)
class GivesUpLate(steps.Step):
    def apply(self, x, context):
        if context.rows.stop == len(context.names):
            raise eeggpu.NotApplicableError("the last row will not do")
        return x * 0


@each_memory
def test_a_step_that_gives_up_late_leaves_no_trace(memory):
    x, recipe = eeg(6, 4000), [GivesUpLate(optional=True), ClipRows(50)]
    cleaned, findings = eeggpu.clean(Recording(x, SFREQ), recipe, memory=memory)
    np.testing.assert_allclose(cleaned.data, x.clip(-50, 50))
    assert findings.steps[0].skipped == "the last row will not do"


def test_a_users_step_on_dask(tmp_path):
    distributed = pytest.importorskip("distributed")
    eeggpu.write(Recording(eeg(6, 4000), SFREQ), tmp_path / "a.fif")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        (outcome,) = eeggpu.clean_files(
            tmp_path / "a.fif", tmp_path / "out", ClipRows(5e-5), client=client
        )
    assert np.abs(eeggpu.read(outcome.target).data).max() == pytest.approx(5e-5)
