import json
import sys

import numpy as np
import pytest

import eeggpu
from eeggpu.backend import cuda, devices, tiling
from tests.backend.fake_cupy import FakeCupy
from tests.backends import assert_close, to_strict


@pytest.fixture(autouse=True)
def forget_devices():
    devices._device_named.cache_clear()
    yield
    devices._device_named.cache_clear()


@pytest.fixture
def install(monkeypatch):
    def install(**options):
        fake = FakeCupy(**options)
        monkeypatch.setattr(cuda, "_cupy", lambda: fake)
        return fake

    return install


def test_without_cupy_auto_is_the_cpu_and_cuda_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert str(devices.select_device("auto")) == "cpu (CuPy is not installed)"
    with pytest.raises(eeggpu.DeviceError, match=r"pip install 'cupy-cuda12x\[ctk\]'"):
        devices.select_device("cuda")


def test_device_choice(install):
    fake = install(count=2)
    assert str(devices.select_device("auto")) == "cuda:0 (Test GPU)"
    with devices.select_device("cuda:1").activate():
        assert fake.entered[-1] == 1
    assert fake.plan_limit == cuda.FFT_PLAN_BYTES
    with pytest.raises(eeggpu.DeviceError, match="no cuda:2"):
        devices.select_device("cuda:2")
    with pytest.raises(ValueError, match="device='gpu'"):
        devices.select_device("gpu")


def test_a_gpu_that_cannot_run_is_not_chosen(install):
    install(broken=True)
    assert devices.select_device("auto").name == "cpu"
    with pytest.raises(eeggpu.DeviceError, match="libcublas"):
        devices.select_device("cuda")


def test_the_budget_follows_free_memory_and_a_retry_frees_it(install, monkeypatch):
    fake, attempts = install(free=10**8), []
    monkeypatch.setattr(tiling.array_api_compat, "is_cupy_array", lambda x: True)
    assert tiling.scratch_budget(None) == (10**8 + 100) // 2

    def kernel(tile):
        attempts.append(tile)
        if len(attempts) == 1:
            raise MemoryError

    tiling.run_tiles(kernel, to_strict(np.zeros(1)), (2, 10**5), per_sample=8)
    assert fake.log == ["plans cleared", "blocks freed"]
    fake.pool_limit = 1300
    assert tiling.scratch_budget(None) == 500


@pytest.mark.parametrize("count", [0, 1, 4])
def test_copies_wait_for_kernels_and_overlap_with_them(install, count):
    fake = install()

    def compute(index, x):
        fake.log.append(f"compute {index}")
        result = fake.empty(x.shape, x.dtype)
        fake.stream.queue.append(lambda: np.multiply(x, 2, out=result))  # runs only when awaited
        return result

    results = list(cuda.map_overlapped(compute, (np.full((2, 3), float(n)) for n in range(count))))
    assert [result.tolist() for result in results] == [[[2.0 * n] * 3] * 2 for n in range(count)]
    if count == 4:
        assert fake.log[:7] == ["up", "up", "compute 0", "down", "up", "compute 1", "down"]


def test_no_copy_is_left_running_after_an_error(install):
    fake = install()
    with pytest.raises(ZeroDivisionError):
        list(cuda.map_overlapped(lambda index, x: 1 / 0, [np.zeros(3)] * 3))
    assert all(stream.done == len(stream.queue) for stream in fake.streams)


@pytest.mark.parametrize(("free", "groups"), [(10**10, 1), (1_200_000, 4)])
def test_each_group_goes_up_once_and_comes_back_once(install, free, groups):
    fake, recording = install(free=free), eeggpu.simulate(8, 30, 250).recording
    recipe = [
        eeggpu.steps.RobustDetrend(),
        eeggpu.steps.CleanLine(50),
        eeggpu.steps.FindBadSegments(),
    ]
    cleaned, findings = eeggpu.clean(recording, recipe, device="cuda")
    assert findings.device == "cuda:0 (Test GPU)"
    assert (fake.log.count("up"), fake.log.count("down")) == (groups, groups)
    assert_close(cleaned.data, eeggpu.clean(recording, recipe, device="cpu")[0].data, 1e-9)


def test_doctor_and_bench_use_the_gpu(install, run, tmp_path):
    fake = install()
    code, out, _ = run("doctor")
    assert (code, out.count("ok  "), fake.log.count("up")) == (0, 18, 18)
    assert run("bench", "--channels", 2, "--seconds", 10, "--json", tmp_path / "b.json")[0] == 0
    rows = json.loads((tmp_path / "b.json").read_text())["times"]
    assert all(row["cpu"] and row["resident"] and row["with_transfers"] for row in rows)


def test_doctor_fails_on_a_gpu_that_computes_wrongly(install, run):
    fake = install()
    contiguous = fake.ascontiguousarray
    fake.ascontiguousarray = lambda x: contiguous(x * 1.1)
    code, out, _ = run("doctor")
    assert code == 1
    assert "do not trust" in out
