"""Choosing where a recording is cleaned, and moving its channels there and back."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numpy as np

from eeggpu._errors import DeviceError
from eeggpu.backend import cuda, pinning
from eeggpu.backend.arrays import Array, to_host

Function = TypeVar("Function", bound=Callable[..., Any])


class Device:
    """The CPU, and the interface of every other device."""

    def __init__(self, name: str = "cpu", note: str = "") -> None:
        self.name = name
        self.note = note

    def __str__(self) -> str:
        return f"{self.name} ({self.note})" if self.note else self.name

    def activate(self) -> AbstractContextManager[None]:
        """Return the context in which the other methods are called."""
        return nullcontext()

    def free_bytes(self) -> int | None:
        """Return the free memory, if the device has its own."""
        return None

    @property
    def is_gpu(self) -> bool:
        """Whether samples must be sent to a memory of the device's own."""
        return self.free_bytes() is not None

    def upload(self, host: np.ndarray) -> Array:
        """Move one array to the device."""
        return host

    def download(self, x: Array) -> np.ndarray:
        """Move one array to the host."""
        return to_host(x)

    def share(self, size: float) -> AbstractContextManager[None]:
        """Wait until other workers leave `size` bytes of the device, and hold those."""
        return nullcontext()

    def take_over(self) -> bool:
        """Inside `share`, wait until no other worker uses the device. Say if there could be any."""
        return False

    def bytes_to_try(self) -> int | None:
        """Return the memory to cut work for, if the device has its own."""
        return self.free_bytes()

    def host_array(self, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        """Return host memory from which the device can copy directly."""
        return np.empty(shape, dtype)

    def synchronize(self) -> None:
        """Wait for queued work."""

    def release_memory(self) -> None:
        """Give back the memory that is kept for reuse."""

    def map_blocks(
        self, compute: Callable[[int, Array], Array | None], blocks: Iterable[np.ndarray]
    ) -> Iterator[np.ndarray | None]:
        """Yield ``compute(i, block)`` for each host block, uploaded once and downloaded once."""
        for index, block in enumerate(blocks):
            result = compute(index, self.upload(block))
            del block  # neither array is held while the next is made
            yield None if result is None else to_host(result)
            del result


class CudaDevice(Device):
    """One GPU, through CuPy."""

    def __init__(self, index: int) -> None:
        super().__init__(f"cuda:{index}", cuda.probe(index))
        self._index = index

    def activate(self) -> AbstractContextManager[None]:
        return cuda.use_device(self._index)

    def free_bytes(self) -> int:
        return cuda.free_bytes()

    def bytes_to_try(self) -> int:
        return cuda.bytes_to_try()

    def upload(self, host: np.ndarray) -> Array:
        return cuda.to_device(host)

    def synchronize(self) -> None:
        cuda.synchronize()

    def host_array(self, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        return pinning.host_array(shape, dtype)

    def release_memory(self) -> None:
        cuda.release_memory()

    def map_blocks(
        self, compute: Callable[[int, Array], Array | None], blocks: Iterable[np.ndarray]
    ) -> Iterator[np.ndarray | None]:
        return pinning.map_overlapped(compute, blocks)


def check_device_name(request: object) -> None:
    """Refuse a malformed name without touching any GPU."""
    if not isinstance(request, str) or not re.fullmatch(r"auto|cpu|cuda(:\d+)?", request):
        raise ValueError(f"device={request!r} is unknown; use 'auto', 'cpu', 'cuda' or 'cuda:N'")


def select_device(request: str | Device) -> Device:
    """Resolve ``"auto"``, ``"cpu"``, ``"cuda"`` or ``"cuda:N"``."""
    if isinstance(request, Device):
        return request
    check_device_name(request)
    return _device_named(request)


@cache
def _device_named(name: str) -> Device:
    if name == "cpu":
        return Device()
    if name != "auto":
        return CudaDevice(int(name.partition(":")[2] or 0))
    causes: list[str] = []
    return next(working_gpus(causes), None) or Device(note=causes[0])


def working_gpus(causes: list[str] | None = None) -> Iterator[Device]:
    """Yield the GPUs that run, trying each only when it is wanted. `causes` gets the failures."""
    index = 0
    count = 1
    while index < count:
        try:
            count = cuda.device_count()
            yield _device_named(f"cuda:{index}")
        except DeviceError as error:
            if causes is not None:
                causes.append(str(error).rpartition("; ")[0])  # `eeggpu doctor` adds the advice
        index += 1


@dataclass(frozen=True)
class ListedGpu:
    """What the driver says of a GPU that has not been tried."""

    name: str
    bytes: int
    exclusive: bool  # it admits one process at a time


def listed_gpus(request: str) -> list[ListedGpu]:
    """Return the GPUs that a request allows, and make no context on any."""
    try:
        count = 0 if request == "cpu" else cuda.device_count()
    except DeviceError:
        if request != "auto":
            raise
        return []
    indices = [int(request.partition(":")[2])] if ":" in request else range(count)
    for index in indices:
        cuda.check_index(index)
    return [ListedGpu(f"cuda:{index}", *cuda.capacity(index)) for index in indices]


def runs(name: str) -> bool:
    """Try a GPU."""
    try:
        _device_named(name)
    except DeviceError:
        return False
    return True


def device_scope(x: object) -> AbstractContextManager[None]:
    """Return a context in which new arrays land on the device of `x`."""
    if cuda.is_device_array(x):
        return cuda.use_device(cast(Array, x).device.id)
    return nullcontext()


def on_input_device(function: Function) -> Function:
    """Run a function of an array `x` with that array's GPU current."""

    @wraps(function)
    def wrapper(x: Array, *args: Any, **kwargs: Any) -> Any:
        with device_scope(x):
            return function(x, *args, **kwargs)

    return cast(Function, wrapper)
