"""The whole pipeline on a real GPU. Each algorithm's own tests also run there."""

import pytest

import eeggpu
from eeggpu import steps
from tests.backends import rms

pytestmark = pytest.mark.gpu


@pytest.mark.parametrize("memory", [None, "3MB"])
@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-6), ("float32", 2e-3)])
@pytest.mark.parametrize("recipe", ["default", [steps.RemoveMains(), steps.Butterworth(1, 40)]])
def test_the_pipeline_equals_the_cpus(gpu, recipe, dtype, tolerance, memory):
    recording = eeggpu.simulate(8, 30).recording
    expected, _ = eeggpu.clean(recording, recipe, device="cpu")
    got, findings = eeggpu.clean(recording, recipe, device="cuda", dtype=dtype, memory=memory)
    assert findings.device.startswith("cuda")
    assert rms(got.data - expected.data) < tolerance * rms(expected.data)


def test_doctor_passes(gpu, run):
    assert run("doctor", "--device", "cuda")[0] == 0
