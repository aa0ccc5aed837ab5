"""Every call to CuPy that lies outside the array API."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from eeggpu._errors import DeviceError

INSTALL_ADVICE = (
    "install CuPy for your driver: pip install 'cupy-cuda12x[ctk]' or 'cupy-cuda13x[ctk]'"
)
# How CUDA's libraries say that they found no room for their own buffers.
NO_ROOM = ("ALLOC_FAILED", "cudaErrorMemoryAllocation", "CUDA_ERROR_OUT_OF_MEMORY")


class _Borrowed(threading.local):
    """For each device in use, the FFT plans that this thread had cached before."""

    def __init__(self) -> None:
        self.plans: dict[int, list[tuple[Any, Any]]] = {}


_borrowed = _Borrowed()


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


def probe(index: int) -> str:
    """Run a kernel, cuBLAS, cuFFT and cuSOLVER on a device, and return its name."""
    count = device_count()
    if index >= count:
        raise DeviceError(f"there is no cuda:{index}; the last GPU is cuda:{count - 1}")
    cupy = _cupy()
    try:
        with use_device(index):
            unit = cupy.eye(2)
            to_host(cupy.fft.rfft(cupy.linalg.solve(unit + unit, unit @ unit)))
        return bytes(cupy.cuda.runtime.getDeviceProperties(index)["name"]).decode()
    except Exception as error:  # each missing CUDA library fails in its own way
        advice = "free some of its memory" if is_out_of_memory(error) else INSTALL_ADVICE
        raise DeviceError(f"cuda:{index} does not run ({_brief(error)}); {advice}") from error


def _brief(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip(" =")]
    return lines[0] if lines else type(error).__name__


@contextmanager
def use_device(index: int) -> Iterator[None]:
    """Make a GPU current: CuPy allocates there, whatever ``device=`` says.

    CuPy keeps a plan and its work area for each size of FFT. Those made here go at the end.
    """
    cupy = _cupy()
    with cupy.cuda.Device(index):
        if index in _borrowed.plans:
            yield
            return
        plans = cupy.fft.config.get_plan_cache()
        before = _borrowed.plans[index] = [(key, node.plan) for key, node in plans]
        try:
            yield
        finally:
            del _borrowed.plans[index]
            if [key for key, _ in plans] != [key for key, _ in before]:
                plans.clear()
                for key, plan in reversed(before):
                    plans[key] = plan


def is_out_of_memory(error: BaseException) -> bool:
    """Tell whether an error of CuPy or of a CUDA library means that the device is full."""
    return isinstance(error, MemoryError) or any(word in str(error) for word in NO_ROOM)


def free_bytes() -> int:
    """Return the memory that the current GPU can still give, within any limit on CuPy's pool."""
    cupy = _cupy()
    pool = cupy.get_default_memory_pool()
    free = cupy.cuda.runtime.memGetInfo()[0] + pool.free_bytes()
    limit = pool.get_limit()
    return int(min(free, limit - pool.used_bytes()) if limit else free)


def release_memory() -> None:
    """Return cached FFT plans and unused blocks to the driver."""
    cupy = _cupy()
    _borrowed.plans.get(cupy.cuda.Device().id, []).clear()
    cupy.fft.config.get_plan_cache().clear()
    cupy.get_default_memory_pool().free_all_blocks()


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


def to_host(x: Any, out: np.ndarray | None = None) -> np.ndarray:
    """Copy from a GPU, and wait for it."""
    return np.asarray(_cupy().asnumpy(x, out=out))


def pinned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Return page-locked host memory, which a GPU reads and writes without a copy in between."""
    count = int(np.prod(shape))
    memory = _cupy().cuda.alloc_pinned_memory(count * np.dtype(dtype).itemsize)
    return np.frombuffer(memory, dtype, count).reshape(shape)


def _is_pinned(host: np.ndarray) -> bool:
    owner: Any = host
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.obj if isinstance(owner, memoryview) else owner.base
    return host.flags.c_contiguous and isinstance(owner, _cupy().cuda.PinnedMemoryPointer)


class _Copy:
    """A transfer on a side stream. It keeps both ends alive until it is done."""

    def __init__(self, source: Any, stream: Any, *, uploading: bool) -> None:
        cupy = _cupy()
        self._source: Any
        if uploading:
            self._source = source
            if not _is_pinned(source):
                self._source = pinned(source.shape, source.dtype)
                self._source[...] = source
            self._target = cupy.empty(source.shape, source.dtype)
        else:
            self._source = cupy.ascontiguousarray(source)
            self._target = pinned(source.shape, source.dtype)
        # Queued kernels may still write the source, or use the block the pool just handed out.
        stream.wait_event(cupy.cuda.get_current_stream().record())
        if uploading:
            self._target.set(self._source, stream=stream)
        else:
            self._source.get(stream=stream, out=self._target, blocking=False)
        self._done = stream.record()

    def result(self) -> Any:
        self._done.synchronize()
        return self._target


def map_overlapped(
    compute: Callable[[int, Any], Any], blocks: Iterable[np.ndarray]
) -> Iterator[np.ndarray | None]:
    """Yield ``compute(i, block)`` on the host, copying the neighbouring blocks meanwhile.

    While block ``i`` is computed, block ``i + 1`` goes up and result ``i - 1`` comes down, each
    through pinned memory on its own stream. A result of None is passed on.
    """
    cupy = _cupy()
    up, down = cupy.cuda.Stream(non_blocking=True), cupy.cuda.Stream(non_blocking=True)
    uploads = (_Copy(block, up, uploading=True) for block in blocks)
    current, following, leaving, index = None, None, None, 0
    try:
        following = next(uploads, None)
        while following is not None:
            current = following
            following = next(uploads, None)
            result = compute(index, current.result())
            if index:
                yield leaving.result() if leaving else None
            leaving = None if result is None else _Copy(result, down, uploading=False)
            index += 1
        if index:
            yield leaving.result() if leaving else None
    finally:
        # No buffer may return to its pool while a copy still uses it.
        up.synchronize()
        down.synchronize()
