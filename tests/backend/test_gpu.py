"""The pipeline and the command on CuPy. Each algorithm's own tests also run there."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
import threadpoolctl

import eeggpu
from eeggpu import Recording, steps
from eeggpu.backend import cuda
from eeggpu.backend.arrays import Constant
from tests.backends import rms
from tests.files import make_file
from tests.signals import METHODS, SFREQ, eeg

pytestmark = [
    pytest.mark.gpu,
    pytest.mark.usefixtures("gpu"),
    pytest.mark.filterwarnings("ignore::eeggpu.CleaningWarning"),
]
TRACKED = [steps.RemoveMains(optional=True), steps.FindBadSegments(), steps.Butterworth(1, 40)]


@pytest.fixture
def cupy(gpu):
    return pytest.importorskip("cupy")


@contextmanager
def room_for(cupy, size):
    pool = cupy.get_default_memory_pool()
    cuda.release_memory()
    pool.set_limit(pool.total_bytes() + size)
    try:
        yield
    finally:
        pool.set_limit(0)


def lab(n_channels, seconds, sfreq, dtype="float32"):
    return eeggpu.simulate(n_channels, seconds, sfreq).data.astype(dtype)


def spoiled():
    x = lab(6, 30, 250)
    x[0, 1000:1300], x[1], x[2], x[3, 7000] = np.nan, 0, np.nan, np.inf
    return Recording(x, 250)


SHAPES = {
    "one channel": lambda: Recording(lab(1, 30, 128), 128),
    "256 channels": lambda: Recording(lab(256, 10, 128), 128),
    "20 kHz": lambda: Recording(lab(2, 10, 20_000), 20_000),
    "short epochs": lambda: Recording(lab(2, 2000, 128).reshape(2, 2000, -1).swapaxes(0, 1), 128),
    "gaps and flat rows": spoiled,
    "joins": lambda: Recording(lab(4, 40, 250), 250, joins=[0.02, 3.3, 11, 11.5, 29.7]),
    "float64": lambda: Recording(lab(4, 30, 500, "float64"), 500),
}


def assert_as_on_the_cpu(recording, recipe, device="cuda", **options):
    expected, _ = eeggpu.clean(recording, recipe, device="cpu")
    got, findings = eeggpu.clean(recording, recipe, device=device, **options)
    assert findings.device.startswith(device)
    finite = np.isfinite(expected.data)
    np.testing.assert_array_equal(np.isfinite(got.data), finite)
    # In float32, rounding can tip one window's choice between two bins.
    room = 1e-8 if findings.dtype == "float64" else 1e-3
    assert rms(got.data[finite] - expected.data[finite]) < room * rms(expected.data[finite])
    assert got.events == expected.events


@pytest.mark.parametrize("recipe", ["default", TRACKED], ids=["default", "tracked"])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_shapes_that_labs_bring(shape, recipe):
    assert_as_on_the_cpu(SHAPES[shape](), recipe)


@pytest.mark.parametrize("recipe", ["default", TRACKED], ids=["default", "tracked"])
def test_a_device_too_small_for_the_recording(cupy, recipe):
    recording = Recording(lab(32, 120, 250), 250)  # the mains' phase needs 6 MB for any cap
    assert_as_on_the_cpu(recording, recipe)  # its designs then lie on the device
    with room_for(cupy, 2 * recording.data.nbytes):
        assert_as_on_the_cpu(recording, recipe)


def test_a_device_too_small_for_one_piece_says_so_and_writes_nothing(tmp_path):
    source = make_file(tmp_path / "a.set", eeg(2, 400_000))
    line = [
        sys.executable,
        "-m",
        "eeggpu",
        "clean",
        source,
        "-o",
        tmp_path / "out",
        "--device",
        "cuda",
    ]
    small = {**os.environ, "CUPY_GPU_MEMORY_LIMIT": "1000000"}
    done = subprocess.run(line, env=small, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "cuda:0 is too small" in done.stderr
    assert "needs about" in done.stderr
    assert not list(tmp_path.glob("out/*"))


def test_a_study_uses_every_gpu_and_equals_the_serial_run(tmp_path):
    sources = [make_file(tmp_path / f"{n}.set", eeg(4, 4000, seed=n)) for n in range(6)]
    eeggpu.clean_files(sources, tmp_path / "cpu", device="cpu", report=False)
    for name, workers in (("default", None), ("shared", 3)):
        outcomes = eeggpu.clean_files(sources, tmp_path / name, workers=workers, report=False)
        used = {outcome.provenance["device"].split()[0] for outcome in outcomes}
        assert len(used) == min(cuda.device_count(), workers or 6)
        for outcome in outcomes:
            expected = eeggpu.read(tmp_path / "cpu" / outcome.target.name).data
            assert rms(eeggpu.read(outcome.target).data - expected) < 1e-4 * rms(expected)


def test_a_second_device(cupy):
    if cuda.device_count() < 2:
        pytest.skip("there is only one GPU")
    assert_as_on_the_cpu(SHAPES["joins"](), "default", "cuda:1")
    x = eeg(3, 1500)
    with cupy.cuda.Device(1):
        given = cupy.asarray(x)
    for function in METHODS.values():
        got = function(given)
        assert got.device.id == 1
        assert rms(got.get() - function(x)) < 1e-6 * rms(x)


def test_a_missing_device_is_an_error():
    with pytest.raises(eeggpu.DeviceError, match="no cuda:99"):
        eeggpu.clean(Recording(eeg(2, 4000), SFREQ), device="cuda:99")


def test_a_recording_takes_a_cupy_array(cupy):
    x = eeg(2, 400)
    recording = Recording(cupy.asarray(x), SFREQ)
    np.testing.assert_array_equal(recording.data, x)
    recording.data = cupy.asarray(2 * x)
    np.testing.assert_array_equal(recording.data, 2 * x)


@pytest.mark.parametrize("fail", [False, True])
def test_no_setting_outlasts_a_call(cupy, fail):
    def settings():
        plans = cupy.fft.config.get_plan_cache()
        blas = [pool["num_threads"] for pool in threadpoolctl.threadpool_info()]
        return [key for key, _ in plans], plans.get_size(), plans.get_memsize(), np.geterr(), blas

    x = cupy.asarray(eeg(2, 4000))
    eeggpu.remove_mains(x, SFREQ)
    cupy.fft.rfft(x[:, :100])  # the user's own plan
    before = settings()
    if fail:
        with pytest.raises(ValueError, match="joins holds"):
            eeggpu.remove_mains(x, SFREQ, joins=[9999])
    else:
        eeggpu.remove_mains(x, SFREQ)
        eeggpu.clean(Recording(x, SFREQ), device="cuda")
    assert settings() == before
    assert before[0]


def test_fft_work_areas_keep_to_the_budget(cupy):
    x = cupy.asarray(eeg(16, 20_000), dtype="float32")
    expected = eeggpu.multitaper_spectrum(x, SFREQ)[1]
    with room_for(cupy, x.nbytes):
        np.testing.assert_allclose(
            eeggpu.multitaper_spectrum(x, SFREQ)[1].get(), expected.get(), 1e-4
        )


@pytest.mark.parametrize("suffix", [".set", ".edf"])
def test_the_command(run, tmp_path, suffix):
    source = make_file(tmp_path / f"a{suffix}")
    for device in ("cpu", "cuda"):
        assert run("clean", source, "-o", tmp_path / device, "--device", device)[0] == 0
    cpu, gpu = (eeggpu.read(tmp_path / device / source.name) for device in ("cpu", "cuda"))
    assert rms(cpu.data - gpu.data) < 1e-4 * rms(cpu.data)
    assert cpu.events == gpu.events
    record = json.loads((tmp_path / "cuda" / f"{source.name}.provenance.json").read_text("utf-8"))
    assert record["device"].startswith("cuda:0 (")


def test_doctor_passes_and_bench_fills_its_table(run, tmp_path):
    assert run("doctor", "--device", "cuda")[0] == 0
    assert run("bench", "--channels", 2, "--seconds", 10, "--json", tmp_path / "b.json")[0] == 0
    rows = json.loads((tmp_path / "b.json").read_text())["times"]
    assert all(row["cpu"] and row["resident"] and row["with_transfers"] for row in rows)


def test_doctor_fails_a_device_that_computes_wrongly(cupy, run, monkeypatch):
    import array_api_compat.cupy as xp

    solve = xp.linalg.solve
    monkeypatch.setattr(xp.linalg, "solve", lambda a, b: solve(a, b) * 1.001)
    code, out, _ = run("doctor", "--device", "cuda")
    assert (code, "do not trust" in out) == (1, True)


def test_tf32_is_off_inside_a_call_and_on_again_after(cupy):
    kinds = cupy._core._routines_linalg
    cupy._core.set_compute_type(np.float32, kinds.COMPUTE_TYPE_TF32)
    try:
        with cuda.use_device(0):
            assert cupy._core.get_compute_type(np.float32) == kinds.COMPUTE_TYPE_DEFAULT
        assert cupy._core.get_compute_type(np.float32) == kinds.COMPUTE_TYPE_TF32
    finally:
        cupy._core.set_compute_type(np.float32, kinds.COMPUTE_TYPE_DEFAULT)


@pytest.mark.parametrize("opaque", [False, True])
def test_idle_memory_of_another_allocator_counts_as_free(cupy, opaque):
    pool = cupy.cuda.MemoryPool()
    cuda.release_memory()
    with cupy.cuda.using_allocator((lambda size: pool.malloc(size)) if opaque else pool.malloc):
        before = cuda.bytes_to_try()
        pool.malloc(10**8)  # and give it back to the pool at once
        assert cuda.bytes_to_try() > before - 10**7
        assert_as_on_the_cpu(SHAPES["joins"](), "default")
    pool.free_all_blocks()


def test_kept_constants_pin_no_idle_block(cupy):
    pool = cupy.get_default_memory_pool()
    cuda.release_memory()
    before = pool.total_bytes()
    like = cupy.empty(0, "float32")
    cupy.empty(10**7, "uint8")
    constant = Constant(np.arange(100.0))
    constant.like(like)
    cuda.release_memory()
    assert pool.total_bytes() <= before


def test_a_call_runs_no_garbage_collection(cupy, monkeypatch):
    x = cupy.asarray(eeg(2, 4000))
    monkeypatch.setattr("gc.collect", lambda *_: pytest.fail("it collected"))
    eeggpu.remove_mains(x, SFREQ)
