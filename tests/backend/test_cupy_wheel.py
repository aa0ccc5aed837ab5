"""Our calls against the real CuPy, which imports without a driver."""

import inspect
import re
from functools import reduce
from types import SimpleNamespace

import pytest

from eeggpu import DeviceError
from eeggpu.backend import cuda, devices
from tests.backend.test_device_discipline import dotted_calls

cupy = pytest.importorskip("cupy")


def accepts(function, n_positional, keywords):
    try:
        signature = inspect.signature(function)
    except ValueError:  # compiled, or a ufunc: its signature heads its docstring, if anywhere
        assert all(re.search(rf"\b{keyword}\b", function.__doc__) for keyword in keywords)
        return
    signature.bind_partial(*[None] * n_positional, **dict.fromkeys(keywords))


@pytest.mark.parametrize("root", ["xp", "cupy"])
def test_every_name_and_keyword_exists(root):
    import array_api_compat.cupy

    found = list(dotted_calls(root))
    assert len(found) > 20
    for name, call in found:
        target = reduce(getattr, name.split("."), cupy if root == "cupy" else array_api_compat.cupy)
        if call:
            accepts(target, len(call.args), [keyword.arg for keyword in call.keywords])


@pytest.mark.parametrize(
    ("owner", "method", "keywords"),
    [
        ("ndarray", "set", ["stream"]),
        ("ndarray", "get", ["stream", "out", "blocking"]),
        *[("cuda.Stream", name, []) for name in ("record", "wait_event", "synchronize")],
        ("cuda.Event", "synchronize", []),
        *[
            ("cuda.MemoryPool", name, [])
            for name in ("free_bytes", "used_bytes", "get_limit", "free_all_blocks")
        ],
        *[("fft._cache.PlanCache", name, []) for name in ("get_memsize", "set_memsize", "clear")],
    ],
)
def test_every_method_exists(owner, method, keywords):
    accepts(reduce(getattr, [*owner.split("."), method], cupy), 0, keywords)


def test_arrays_have_the_attributes_and_errors_we_rely_on():
    assert {"mT", "T", "device"} <= set(dir(cupy.ndarray))
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert issubclass(cupy.cuda.runtime.CUDARuntimeError, RuntimeError)


def test_without_a_driver_auto_falls_back_and_cuda_explains():
    if devices.gpu_count():
        pytest.skip("this machine has a GPU")
    assert str(devices.select_device("auto")).startswith("cpu (CuPy finds no")
    with pytest.raises(DeviceError, match="NVIDIA driver"):
        devices.select_device("cuda")


def test_a_cupy_arrays_own_gpu_is_entered(monkeypatch):
    monkeypatch.setattr(devices.array_api_compat, "is_cupy_array", lambda x: True)
    monkeypatch.setattr(cuda, "use_device", lambda index: f"inside {index}")
    assert devices.device_scope(SimpleNamespace(device=SimpleNamespace(id=3))) == "inside 3"
