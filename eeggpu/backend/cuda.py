"""Every call to CuPy that lies outside the array API."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from typing import Any

import numpy as np

from eeggpu._errors import DeviceError

INSTALL_ADVICE = (
    "install CuPy for your driver: pip install 'cupy-cuda12x[ctk]' or 'cupy-cuda13x[ctk]'"
)
OLDER_CARD_ADVICE = (
    "a Pascal or Volta card needs CUDA 12: uninstall any other CuPy, and "
    "pip install 'cupy-cuda12x[ctk]'"
)
CAPABILITY = (75, 76)  # the attributes cudaDevAttrComputeCapabilityMajor and Minor
OLDEST_FOR_CUDA_13 = (7, 5)
EXCLUSIVE_PROCESS = 3  # cudaComputeModeExclusiveProcess
# How CUDA's libraries say that they found no room for their own buffers.
NO_ROOM = ("ALLOC_FAILED", "cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY")


Plans = dict[Any, Any]
"""FFT plans by their keys in CuPy's cache, the last used first."""


class _ThisThread(threading.local):
    """What a thread has under way."""

    def __init__(self) -> None:
        self.borrowed: dict[int, Plans] = {}  # for each device in use, the plans cached before
        self.alone: int | None = None  # see `as_if_alone`


_thread = _ThisThread()
_precision_lock = threading.Lock()
_precision_holds: list[dict[Any, int]] = []


@cache
def _cupy() -> Any:
    import cupy

    return cupy


def is_device_array(x: object) -> bool:
    """Tell whether `x` is a CuPy array, without importing CuPy or trusting that it is whole."""
    kind = getattr(sys.modules.get("cupy"), "ndarray", None)
    return isinstance(kind, type) and isinstance(x, kind)


def device_count() -> int:
    """Return the number of CUDA devices, or raise a `DeviceError` that says why there is none."""
    try:
        runtime = _cupy().cuda.runtime
    except Exception as error:  # a broken or half-removed package fails in many ways
        missing = isinstance(error, ModuleNotFoundError) and error.name == "cupy"
        cause = "CuPy is not installed" if missing else f"CuPy does not load ({_brief(error)})"
        raise DeviceError(f"{cause}; {INSTALL_ADVICE}") from error
    try:
        count = int(runtime.getDeviceCount())
    except Exception as error:  # CuPy imports without a driver and only fails here
        raise DeviceError(
            f"CuPy finds no usable GPU ({_brief(error)}); install or update the NVIDIA driver"
        ) from error
    if count == 0:
        raise DeviceError("CuPy finds no GPU; check the NVIDIA driver and CUDA_VISIBLE_DEVICES")
    return count


def check_index(index: int) -> None:
    """Refuse a GPU that is not there."""
    count = device_count()
    if index >= count:
        raise DeviceError(f"there is no cuda:{index}; the last GPU is cuda:{count - 1}")


def capacity(index: int) -> tuple[int, bool]:
    """Return a GPU's bytes, and whether it admits only one process. This makes no context."""
    runtime = _cupy().cuda.runtime
    mode = runtime.deviceGetAttribute(runtime.cudaDevAttrComputeMode, index)
    return int(runtime.getDeviceProperties(index)["totalGlobalMem"]), mode == EXCLUSIVE_PROCESS


def _advice(error: Exception, index: int) -> str:
    if is_out_of_memory(error):
        return "free some of its memory"
    if "Unavailable" in str(error):
        return "another process has it to itself"
    runtime = _cupy().cuda.runtime
    with suppress(Exception):  # the driver may be what is broken
        capability = tuple(runtime.deviceGetAttribute(key, index) for key in CAPABILITY)
        if capability < OLDEST_FOR_CUDA_13:
            return OLDER_CARD_ADVICE
    return INSTALL_ADVICE


def probe(index: int) -> str:
    """Run a kernel, cuBLAS, cuFFT and cuSOLVER on a device, and return its name."""
    check_index(index)
    cupy = _cupy()
    try:
        with use_device(index):
            unit = cupy.eye(2)
            to_host(cupy.fft.rfft(cupy.linalg.solve(unit + unit, unit @ unit)))
        return bytes(cupy.cuda.runtime.getDeviceProperties(index)["name"]).decode()
    except Exception as error:  # each missing CUDA library fails in its own way
        advice = _advice(error, index)
        raise DeviceError(f"cuda:{index} does not run ({_brief(error)}); {advice}") from error


def _brief(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip(" =")]
    return lines[0] if lines else type(error).__name__


@contextmanager
def use_device(index: int, kept: Plans | None = None) -> Iterator[None]:
    """Make a GPU current: CuPy allocates there, whatever ``device=`` says.

    CuPy caches a plan and its work area for each size of FFT. Those made here leave its cache at
    the end, for `kept` if that is given, from which a later block takes them again.
    """
    with _selected(index):
        if index in _thread.borrowed:
            yield
            return
        with _full_precision(), _own_plans(index, {} if kept is None else kept):
            yield


@contextmanager
def _selected(index: int) -> Iterator[None]:
    """Select a device. Going back to one that the thread never used would make a context."""
    cuda = _cupy().cuda
    before = cuda.runtime.getDevice()
    goes_back = before != index and _has_context()
    cuda.runtime.setDevice(index)
    try:
        yield
    finally:
        if goes_back:
            cuda.runtime.setDevice(before)


def _has_context() -> bool:
    try:
        return bool(_cupy().cuda.driver.ctxGetCurrent())
    except Exception:  # a driver that cannot say; the caller's own device then comes first
        return True


@contextmanager
def _full_precision() -> Iterator[None]:
    """Keep products out of TF32, which has 10 bits. The last holder restores the setting."""
    core = _cupy()._core
    kinds = core._routines_linalg
    with _precision_lock:
        asked = {dtype: core.get_compute_type(dtype) for dtype in (np.float32, np.complex64)}
        rough = {dtype: kind for dtype, kind in asked.items() if kind != kinds.COMPUTE_TYPE_DEFAULT}
        for dtype in rough:
            core.set_compute_type(dtype, kinds.COMPUTE_TYPE_DEFAULT)
        _precision_holds.append(_precision_holds[0] if _precision_holds else rough)
    try:
        yield
    finally:
        with _precision_lock:
            rough = _precision_holds.pop()
            for dtype in () if _precision_holds else rough:
                core.set_compute_type(dtype, rough[dtype])


@contextmanager
def _own_plans(index: int, kept: Plans) -> Iterator[None]:
    before = _thread.borrowed[index] = _cached_plans()
    _cache_plans(kept)
    kept.clear()
    try:
        yield
    finally:
        del _thread.borrowed[index]
        now = _cached_plans()
        if list(now) != list(before):
            kept.update({key: plan for key, plan in now.items() if key not in before})
            _delete_plans()
            _cache_plans(before)


def _cached_plans() -> Plans:
    return {key: node.plan for key, node in _cupy().fft.config.get_plan_cache()}


def _cache_plans(plans: Plans) -> None:
    cached = _cupy().fft.config.get_plan_cache()
    for key in reversed(plans):
        cached[key] = plans[key]


def _delete_plans() -> None:
    """Empty the cache key by key, since its `clear` runs a full garbage collection."""
    cached = _cupy().fft.config.get_plan_cache()
    for key in _cached_plans():
        del cached[key]


def is_out_of_memory(error: BaseException) -> bool:
    """Tell whether an error of CuPy or of a CUDA library means that the device is full."""
    return isinstance(error, MemoryError) or any(word in str(error) for word in NO_ROOM)


@contextmanager
def as_if_alone(size: int | None) -> Iterator[None]:
    """Let this thread cut its work as if `size` bytes were free, whatever other workers hold."""
    before = _thread.alone
    _thread.alone = size
    try:
        yield
    finally:
        _thread.alone = before


def is_sharing() -> bool:
    """Tell whether a lack of memory may be the doing of other workers, and end if they leave."""
    return _thread.alone is not None


def _pool() -> Any:
    """Return the pool that CuPy allocates from, or None if its allocator does not show one."""
    owner = getattr(_cupy().cuda.get_allocator(), "__self__", None)
    return (
        owner if isinstance(owner, _cupy().cuda.MemoryPool | _cupy().cuda.MemoryAsyncPool) else None
    )


def free_bytes() -> int:
    """Return the memory that the current GPU can still give, within any limit on its pool."""
    pool = _pool()
    limit = pool.get_limit() if pool else 0
    if _thread.alone is not None:
        free = _thread.alone
    else:
        free = _cupy().cuda.runtime.memGetInfo()[0] + (pool.free_bytes() if pool else 0)
    return int(min(free, limit - pool.used_bytes()) if limit else free)


def bytes_to_try() -> int:
    """Return the memory to cut work for. Work that finds less is cut again.

    An allocator such as RMM's may hold the whole device, and does not say how much of it is idle.
    """
    if _pool() or is_sharing():
        return free_bytes()
    return int(_cupy().cuda.runtime.memGetInfo()[1])


def pooled_bytes() -> int:
    """Return what this process's pool holds of the current GPU, in use or idle."""
    pool = _pool()
    return int(pool.total_bytes()) if pool else 0


def release_memory(spare_callers: bool = False) -> None:
    """Return cached FFT plans and unused blocks to the driver. The caller's plans may be spared."""
    if not spare_callers:
        _thread.borrowed.get(_cupy().cuda.runtime.getDevice(), {}).clear()
    _delete_plans()
    for pool in filter(None, (_pool(), _pool_of_constants())):
        pool.free_all_blocks()


@cache
def _pool_of_constants() -> Any:
    return _cupy().cuda.MemoryPool()


def keep_on_device(host: np.ndarray, dtype: Any) -> Any:
    """Upload a constant. Cut from a large idle block of the usual pool, it would pin it all."""
    cupy = _cupy()
    with cupy.cuda.using_allocator(_pool_of_constants().malloc) if _pool() else nullcontext():
        copy = cupy.asarray(host, dtype)
    synchronize()  # another thread's stream would not wait for it
    return copy


def synchronize() -> None:
    """Wait for the work queued on the current stream."""
    _cupy().cuda.get_current_stream().synchronize()


@cache
def fuse(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile element-wise operations, written as ``function(xp, *arrays)``, into one kernel."""
    cupy = _cupy()
    return cupy.fuse(kernel_name=function.__name__.strip("_"))(lambda *a: function(cupy, *a))


@cache
def _product_sum(wide: bool) -> Any:
    result = "float64" if wide else "T"
    term = "(double) x * y" if wide else "x * y"
    return _cupy().ReductionKernel("T x, T y", f"{result} z", term, "a + b", "z = a", "0", "dot")


def dot(x: Any, y: Any, axis: int | tuple[int, ...], wide: bool) -> Any:
    """Sum products without storing them, in float64 if `wide`. CuPy's `vecdot` idles a GPU."""
    return _product_sum(wide)(x, y, axis=axis)


def as_strided(x: Any, shape: tuple[int, ...], strides: tuple[int, ...]) -> Any:
    """Return another view of the same memory."""
    return _cupy().lib.stride_tricks.as_strided(x, shape, strides)


def multiply_into(target: Any, x: Any, matrix: Any) -> None:
    """Write a matrix product straight into a contiguous array."""
    _cupy().matmul(x, matrix, out=target)


def to_device(host: np.ndarray) -> Any:
    """Copy to the current GPU."""
    return _cupy().asarray(host)


def allocate(shape: tuple[int, ...], dtype: Any, value: complex | None = None) -> Any:
    """Make an array on the current GPU, filled if there is a `value`."""
    return _cupy().empty(shape, dtype) if value is None else _cupy().full(shape, value, dtype)


def to_host(x: Any, out: np.ndarray | None = None) -> np.ndarray:
    """Copy from a GPU, and wait for it."""
    return np.asarray(_cupy().asnumpy(x, out=out))


def pinned_block(size: int) -> Any:
    """Return page-locked bytes. CuPy's pool would round up to a power of two, and keep them."""
    memory = _cupy().cuda.pinned_memory
    return memory.PinnedMemoryPointer(memory.PinnedMemory(size), 0)


def is_pinned_block(owner: Any) -> bool:
    """Tell whether the owner of some host memory has it page-locked."""
    return isinstance(owner, _cupy().cuda.PinnedMemoryPointer)


def library() -> Any:
    """Return CuPy, for its streams."""
    return _cupy()
