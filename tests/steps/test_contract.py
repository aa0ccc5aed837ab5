"""Built-in and users' steps keep the contract, and `check_step` sees each way to break it."""

import threading
from dataclasses import dataclass

import numpy as np
import pytest

import eeggpu
from eeggpu.steps import Step
from eeggpu.steps.base import BUILT_IN as CLASSES
from tests.backends import STRICT
from tests.signals import SFREQ, eeg
from tests.steps.own import ClipRows, LessMean, ScaleToPeak, Thin

NEEDED = {
    "Butterworth": {"l_freq": 1.0},
    "ReduceRinging": {"events": "stimulus"},
    "MakeEpochs": {"duration": 2.0},
    "Resample": {"sfreq": 100},
    "InterpolateChannels": {"bad": "C3"},
    "SetChannels": {"to": ["C4", "C3", "C3-C4"]},
}
ON_EPOCHS_ONLY = {"measure_amplitude"}  # `check_step` starts from continuous data
BUILT_IN = [
    kind(**NEEDED.get(kind.__name__, {}))
    for name, kind in CLASSES.items()
    if name not in ON_EPOCHS_ONLY
]


@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=pytest.mark.gpu)])
@pytest.mark.parametrize(
    "step", [*BUILT_IN, ClipRows(30), ScaleToPeak(), LessMean(), Thin()], ids=lambda step: step.name
)
def test_steps_keep_the_contract(step, device, request):
    if device == "cuda":
        request.getfixturevalue("gpu")
    eeggpu.check_step(step, device=device)


def overwrite(x, context):
    x *= 2
    return x


FAULTS = {
    "input unchanged.*(read-only|changed its input)": overwrite,
    "the dtype float64, not float32": lambda x, context: np.astype(x, float),
    "the shape": lambda x, context: x[..., 1:],
    "NoneType, not an array": lambda x, context: None,
    "ZeroDivisionError": lambda x, context: 1 / 0,
    "in pieces": lambda x, context: x - x[..., :1, :],
    "each epoch alone": lambda x, context: np.cumsum(x, axis=0) if x.ndim == 3 else x,
    "crosses a boundary": lambda x, context: np.cumsum(x, axis=-1),
    "NaN does not spread": lambda x, context: x - x.mean(axis=-1, keepdims=True),
}


@dataclass(frozen=True)
class Faulty(Step):
    handles_joins = True

    fault: str = ""
    extra: object = 0

    def apply(self, x, context):
        return FAULTS.get(self.fault, lambda x, context: x)(x, context)


@pytest.mark.parametrize("fault", FAULTS)
def test_each_broken_rule_is_named(fault):
    with pytest.raises(eeggpu.StepError, match=f"(?s)the step faulty breaks.*{fault}"):
        eeggpu.check_step(Faulty(fault), device="cpu")


def test_a_sound_step_with_options_that_cannot_travel():
    eeggpu.check_step(Faulty(), device="cpu")
    with pytest.raises(eeggpu.StepError, match=r"recipe file: .*extra=None cannot be stored"):
        eeggpu.check_step(Faulty(extra=None), device="cpu")
    with pytest.raises(eeggpu.StepError, match="pickling"):
        eeggpu.check_step(Faulty(extra=threading.Lock()), device="cpu")


def test_faults_that_only_another_device_shows(monkeypatch):
    monkeypatch.setitem(FAULTS, "leaves", lambda x, context: np.from_dlpack(x))
    with pytest.raises(eeggpu.StepError, match="returned an array on cpu"):
        eeggpu.check_step(Faulty("leaves"), device=STRICT)
    with pytest.raises(eeggpu.StepError, match="changed its input"):
        eeggpu.check_step(Faulty(next(iter(FAULTS))), device=STRICT)


@pytest.mark.parametrize("fault", ["the shape", "ZeroDivisionError"])
def test_a_failing_step_is_named_and_nothing_is_written(tmp_path, fault):
    eeggpu.write(eeggpu.Recording(eeg(2, 400), SFREQ), tmp_path / "a.fif")
    step = Faulty(fault, optional=True)
    (outcome,) = eeggpu.clean_files(tmp_path / "a.fif", tmp_path / "out", step)
    assert (outcome.status, "the step faulty" in outcome.message) == ("failed", True)
    assert not list(tmp_path.glob("out/*"))


def test_mistakes_in_a_class_are_named():
    class Bare(Step):
        limit: float = 1.0

        def apply(self, x, context):
            return x

    with pytest.raises(TypeError, match=r"needs @dataclass\(frozen=True\)"):
        Bare()
    with pytest.raises(TypeError, match="name of a built-in step"):
        type("Butterworth", (Step,), {"apply": overwrite})
