"""Namespaces, transfers and the few operations that the array API lacks."""

import math
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, TypeAlias

import array_api_compat
import numpy as np

from eeggpu.backend import cuda
from eeggpu.backend.buffers import host_empty, lasting_empty

Array: TypeAlias = Any
"""An array of NumPy, CuPy or any other library that follows the array API."""

Axis: TypeAlias = int | tuple[int, ...] | None
_NUMPY = np.ndarray, np.generic
_namespaces: dict[type, Any] = {}
SPARSE = 0.02  # up to this share of marks, skipping the others beats a multiplication


def namespace_of(x: Array) -> Any:
    """Return the array API namespace of `x`. NumPy 2 needs no wrapper, and is faster bare."""
    if isinstance(x, _NUMPY):
        return np
    if type(x) not in _namespaces:  # asking takes as long as launching a kernel
        _namespaces[type(x)] = array_api_compat.array_namespace(x)
    return _namespaces[type(x)]


def is_array(value: object) -> bool:
    """Tell whether `value` belongs to an array library."""
    return hasattr(value, "__array_namespace__") or (
        hasattr(value, "__dlpack__") and hasattr(value, "device")
    )


def is_foreign(value: object) -> bool:
    """Tell whether `value` is an array that NumPy cannot take as it is."""
    return is_array(value) and not isinstance(value, _NUMPY)


def to_host(x: Any) -> np.ndarray:
    """Return `x` as a NumPy array. On a GPU this waits for all queued work."""
    if isinstance(x, np.ndarray | np.generic) or not is_array(x):
        return np.asarray(x)
    if cuda.is_device_array(x):
        return cuda.to_host(x)
    if array_api_compat.is_torch_array(x):
        return np.asarray(x.cpu().resolve_conj())
    return np.from_dlpack(x)


def upload(host: Any, like: Array, dtype: Any = None) -> Array:
    """Copy host values to the library and device of `like`."""
    if isinstance(like, np.ndarray):
        return np.asarray(host, dtype, order="C")
    if cuda.is_device_array(like):
        return cuda.to_device(np.asarray(host, dtype, order="C"))
    host = np.require(host, requirements=["C", "W"])
    return namespace_of(like).asarray(host, dtype=dtype, device=like.device)


def empty(shape: Sequence[int], like: Array, dtype: Any = None) -> Array:
    """Allocate on the device of `like`, by default in its dtype."""
    dtype = like.dtype if dtype is None else dtype
    if isinstance(like, np.ndarray):
        return host_empty(shape, dtype)
    if cuda.is_device_array(like):
        return cuda.allocate(tuple(shape), dtype)
    return namespace_of(like).empty(tuple(shape), dtype=dtype, device=like.device)


def lasting(shape: Sequence[int], like: Array, dtype: Any = None) -> Array:
    """Do as `empty`, for an array whose size no tile bounds. On a CPU it may lie in a file."""
    if isinstance(like, np.ndarray):
        return lasting_empty(shape, like.dtype if dtype is None else dtype)
    return empty(shape, like, dtype)


def stacked(parts: Sequence[Array]) -> Array:
    """Join arrays along their first axis, into a `lasting` one."""
    if len(parts) == 1 or not isinstance(parts[0], np.ndarray):
        return parts[0] if len(parts) == 1 else namespace_of(parts[0]).concat(parts, axis=0)
    return np.concatenate(parts, out=lasting((sum(map(len, parts)), *parts[0].shape[1:]), parts[0]))


def taken(x: Array, index: Array, axis: int) -> Array:
    """Return `take` as a `lasting` array."""
    if not isinstance(x, np.ndarray):
        return namespace_of(x).take(x, index, axis=axis)
    out = lasting((*x.shape[:axis], len(index), *x.shape[axis + 1 :]), x)
    return np.take(x, index, axis, out, "clip")  # the default mode would buffer it


def lasting_product(x: Array, y: Array) -> Array:
    """Return the product of two matrices as a `lasting` array."""
    if not isinstance(x, np.ndarray):
        return x @ y
    return np.matmul(x, y, out=lasting((len(x), y.shape[1]), x))


def full(shape: Sequence[int], value: complex, like: Array, dtype: Any = None) -> Array:
    """Allocate and fill on the device of `like`, by default in its dtype."""
    dtype = like.dtype if dtype is None else dtype
    if cuda.is_device_array(like):
        return cuda.allocate(tuple(shape), dtype, value)
    return namespace_of(like).full(tuple(shape), value, dtype=dtype, device=like.device)


def arange(n: int, like: Array, dtype: Any = None) -> Array:
    """Count from 0 to `n - 1` on the device of `like`, by default in int64."""
    xp = namespace_of(like)
    return xp.arange(n, dtype=xp.int64 if dtype is None else dtype, device=like.device)


def upload_index(index: Any, like: Array) -> Array:
    """Copy host indices to the device of `like`, in 32 bits if it is a GPU and they fit."""
    index = np.asarray(index)
    if isinstance(like, np.ndarray):
        return index.astype(np.intp, copy=False)
    largest = index.max(initial=0) if cuda.is_device_array(like) else np.inf
    if largest < 2**15 and len(index) > 256:  # fewer bytes to send, and widened there
        return cast(upload(index.astype(np.int8 if largest < 2**7 else np.int16), like), np.int32)
    return upload(index.astype(np.int32 if largest < 2**30 else np.int64, copy=False), like)


def fused(function: Callable[..., Any]) -> Callable[..., Any]:
    """Turn ``function(xp, *arrays)`` into ``function(*arrays)``, which CuPy runs as one kernel.

    It may hold only element-wise operations, each of which has the shape of the result.
    """

    @wraps(function)
    def run(*arrays: Array) -> Any:
        if cuda.is_device_array(arrays[0]) and all(getattr(a, "size", 1) for a in arrays):
            return cuda.fuse(function)(*arrays)
        return function(namespace_of(arrays[0]), *arrays)

    return run


def cast(x: Array, dtype: Any) -> Array:
    """Convert `x`, without a copy if it has that dtype."""
    if x.dtype == dtype:
        return x
    return x.astype(dtype) if cuda.is_device_array(x) else namespace_of(x).astype(x, dtype)


def double(x: Array) -> Array:
    """Convert `x` to float64, or to complex128 if it is complex."""
    xp = namespace_of(x)
    return cast(x, xp.complex128 if x.dtype in (xp.complex64, xp.complex128) else xp.float64)


def complex_dtype(x: Array) -> Any:
    """Return the complex dtype of the same precision as real `x`."""
    xp = namespace_of(x)
    return xp.complex64 if x.dtype == xp.float32 else xp.complex128


def to_complex(real: Array, imag: Array) -> Array:
    """Join two real arrays into one of the matching complex dtype."""
    if isinstance(real, np.ndarray):
        z = np.empty(np.broadcast_shapes(real.shape, imag.shape), complex_dtype(real))
        z.real, z.imag = real, imag
        return z
    if cuda.is_device_array(real):
        return _joined(real, imag)
    dtype = complex_dtype(real)
    return cast(real, dtype) + cast(imag, dtype) * 1j


@fused
def _joined(xp: Any, real: Array, imag: Array) -> Array:
    return real + imag * 1j


@fused
def squared_magnitude(xp: Any, z: Array) -> Array:
    """Return ``|z|**2`` of a complex array, without a square root."""
    total = xp.real(z) * xp.real(z)
    total += xp.imag(z) * xp.imag(z)
    return total


def as_pairs(z: Array) -> Array:
    """Return a complex array as reals, with each real part followed by its imaginary one."""
    xp = namespace_of(z)
    if isinstance(z, np.ndarray) or cuda.is_device_array(z):
        return z.view(z.real.dtype)
    return xp.reshape(xp.stack([xp.real(z), xp.imag(z)], axis=-1), (*z.shape[:-1], -1))


def largest(x: Array) -> tuple[Array, Array]:
    """Return the largest value along the short first axis of a matrix, and its first place."""
    xp = namespace_of(x)
    top = xp.max(x, axis=0)
    if not isinstance(x, np.ndarray) or len(x) > 255:
        return top, xp.argmax(x, axis=0)
    countdown = np.arange(len(x), 0, -1, dtype=np.uint8)[:, None]  # `argmax` would transpose
    first = ((x == top).view(np.uint8) * countdown).max(axis=0)
    return top, (len(x) - first.astype(np.intp)) % len(x)


def count_true(marks: Array, axis: Axis = -1, keepdims: bool = False) -> Array:
    """Count marks. On a GPU, each variant of `count_nonzero` or `all` compiles for seconds."""
    if isinstance(marks, np.ndarray) and axis == -1 and not keepdims:  # eight at a time
        return np.bitwise_count(np.packbits(marks, axis=-1)).sum(axis=-1, dtype=np.int64)
    if isinstance(marks, np.ndarray) or cuda.is_device_array(marks):
        return marks.sum(axis=axis, keepdims=keepdims, dtype=np.int64)
    return namespace_of(marks).count_nonzero(marks, axis=axis, keepdims=keepdims)


def any_true(marks: Array, axis: Axis = None, keepdims: bool = False) -> Array:
    """Return `any`; see `count_true`."""
    if cuda.is_device_array(marks):
        return count_true(marks, axis, keepdims) > 0
    return namespace_of(marks).any(marks, axis=axis, keepdims=keepdims)


def all_true(marks: Array, axis: Axis = None, keepdims: bool = False) -> Array:
    """Return `all`; see `count_true`."""
    if cuda.is_device_array(marks):
        counts = count_true(marks, axis, keepdims)
        return counts == marks.size // max(counts.size, 1)
    return namespace_of(marks).all(marks, axis=axis, keepdims=keepdims)


def true_places(marks: Array) -> Array:
    """Return the flat indices of the marks. A GPU waits for their count; others ask the host."""
    if isinstance(marks, np.ndarray) or cuda.is_device_array(marks):
        return marks.ravel().nonzero()[0]
    return upload(np.flatnonzero(to_host(marks)), marks)


def take_columns(x: Array, index: np.ndarray) -> Array:
    """Return ``x[:, index]`` for a few host indices. NumPy's `take` would copy a view first."""
    if isinstance(x, np.ndarray):
        return x[:, index]
    return namespace_of(x).take(x, upload(index, x), axis=1)


def put_rows(target: Array, index: Array, values: Array) -> None:
    """Set ``target[index] = values`` along the first axis; no index comes twice.

    The array API has no such write, so libraries other than NumPy and CuPy gather instead.
    """
    if isinstance(target, np.ndarray) or cuda.is_device_array(target):
        target[index] = values
        return
    xp = namespace_of(target)
    places = np.arange(target.shape[0])
    places[to_host(index)] = target.shape[0] + np.arange(index.shape[0])
    target[...] = xp.take(xp.concat([target, values], axis=0), upload(places, target), axis=0)


def item_size(x: Array) -> int:
    """Return the bytes per element of a real floating array."""
    return int(namespace_of(x).finfo(x.dtype).bits) // 8


def tiny(x: Array) -> float:
    """Return a guard against division by zero that is below any signal, in any unit."""
    return float(namespace_of(x).finfo(x.dtype).smallest_normal)


def at_least(x: Array, low: float) -> Array:
    """Clip from below. The compatibility layer's `clip` would stall a GPU."""
    return namespace_of(x).maximum(x, _scalar(low, x))


def keep_where(condition: Array, x: Array, otherwise: float = 0) -> Array:
    """Return `x` where `condition` holds and a constant elsewhere."""
    return namespace_of(x).where(condition, x, _scalar(otherwise, x))


def _scalar(value: float, like: Array) -> Any:
    """Return a constant in a form that costs no launch, where the library takes one."""
    if isinstance(like, np.ndarray) or cuda.is_device_array(like):
        return like.dtype.type(value)
    return full((), value, like)


def pad_zeros(x: Array, before: int, after: int, axis: int = -1) -> Array:
    """Add zeros at both ends of one axis."""
    if not before and not after:
        return x
    axis %= x.ndim
    ends = [full((*x.shape[:axis], n, *x.shape[axis + 1 :]), 0, x) for n in (before, after)]
    return namespace_of(x).concat([ends[0], x, ends[1]], axis=axis)


def store_difference(target: Array, x: Array, y: Array) -> None:
    """Write ``x - y`` into the view `target`."""
    if isinstance(target, np.ndarray) or cuda.is_device_array(target):
        namespace_of(target).subtract(x, y, out=target, casting="same_kind")
    else:
        target[...] = cast(x - y, target.dtype)


def store_multiple(target: Array, x: Array, y: Array) -> None:
    """Write ``x * y`` into the view `target`."""
    if isinstance(target, np.ndarray) or cuda.is_device_array(target):
        namespace_of(target).multiply(x, y, out=target)
    else:
        target[...] = x * y


def store_abs(xp: Any, x: Array) -> Array:
    """Return ``|x|``, for which `x` may be overwritten; also inside `fused` functions."""
    return np.abs(x, out=x) if isinstance(x, np.ndarray) else xp.abs(x)


def zero_where(xp: Any, marks: Array, x: Array) -> None:
    """Set finite `x` to 0 in place, at marks along its first axes; also in `fused` functions."""
    if isinstance(x, np.ndarray) and marks.ndim < x.ndim:
        x[marks] = 0
    elif isinstance(x, np.ndarray) and np.count_nonzero(marks) < marks.size * SPARSE:
        np.copyto(x, 0, where=marks)
    elif isinstance(x, np.ndarray):
        x *= ~marks
    else:
        for _ in range(x.ndim - marks.ndim):
            marks = marks[..., None]
        x *= as_number(xp, ~marks, x)


def as_number(xp: Any, marks: Array, like: Array) -> Array:
    """Return truth values as 0 and 1 in the dtype of `like`, also inside `fused` functions."""
    return marks.astype(like.dtype) if hasattr(marks, "astype") else xp.astype(marks, like.dtype)


def median(x: Array, valid: Array | None = None) -> Array:
    """Return the lower median along the last axis, kept with length 1.

    Only entries marked `valid` count; a row without any gives 0.
    """
    xp = namespace_of(x)
    if valid is None:
        middle = (x.shape[-1] - 1) // 2
        return xp.sort(x, axis=-1, stable=False)[..., middle : middle + 1]
    return quantile(x, valid, 0.5)


def quantile(x: Array, valid: Array, share: float) -> Array:
    """Return what `median` does, for the value that has a `share` of the others below it."""
    xp = namespace_of(x)
    ordered = xp.sort(keep_where(valid, x, np.inf), axis=-1, stable=False)
    count = count_true(valid)[..., None]
    below = at_least(count - 1, 0)
    place = below // 2 if share == 0.5 else cast(double(below) * share, xp.int64)
    place += xp.reshape(arange(math.prod(place.shape), x), place.shape) * x.shape[-1]
    found = xp.take(xp.reshape(ordered, (-1,)), xp.reshape(place, (-1,)))
    return keep_where(count > 0, xp.reshape(found, place.shape))


class Constant:
    """An array designed on the host, and uploaded once per device and dtype."""

    def __init__(self, host: np.ndarray, copy: bool = True) -> None:
        self.host = np.array(host, order="C", copy=copy or None)
        self._copies: dict[tuple[Any, ...], Array] = {}

    def like(self, x: Array) -> Array:
        """Return the values on the device of `x`; all but integers also take its dtype."""
        key = (type(x), str(x.device), x.dtype)
        if key not in self._copies:
            dtype = x.dtype if self.host.dtype.kind in "fc" else None
            if cuda.is_device_array(x):
                self._copies[key] = cuda.keep_on_device(self.host, dtype)
            else:
                self._copies[key] = upload(self.host, x, dtype)
        return self._copies[key]
