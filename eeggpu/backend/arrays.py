"""Namespaces, transfers and the few operations that the array API lacks."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any, TypeAlias

import array_api_compat
import numpy as np

from eeggpu.backend import cuda

Array: TypeAlias = Any
"""An array of NumPy, CuPy or any other library that follows the array API."""

SMALL_PRODUCT = 10**6  # multiplications


def namespace_of(x: Array) -> Any:
    """Return the array API namespace of `x`. NumPy 2 needs no wrapper, and is faster bare."""
    return np if isinstance(x, np.ndarray | np.generic) else array_api_compat.array_namespace(x)


def is_array(value: object) -> bool:
    """Tell whether `value` belongs to an array library."""
    return hasattr(value, "__array_namespace__") or (
        hasattr(value, "__dlpack__") and hasattr(value, "device")
    )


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
    host = np.require(host, requirements=["C", "W"])
    return namespace_of(like).asarray(host, dtype=dtype, device=like.device)


def empty(shape: Sequence[int], like: Array, dtype: Any = None) -> Array:
    """Allocate on the device of `like`, by default in its dtype."""
    dtype = like.dtype if dtype is None else dtype
    return namespace_of(like).empty(tuple(shape), dtype=dtype, device=like.device)


def full(shape: Sequence[int], value: complex, like: Array, dtype: Any = None) -> Array:
    """Allocate and fill on the device of `like`, by default in its dtype."""
    dtype = like.dtype if dtype is None else dtype
    return namespace_of(like).full(tuple(shape), value, dtype=dtype, device=like.device)


def arange(n: int, like: Array, dtype: Any = None) -> Array:
    """Count from 0 to `n - 1` on the device of `like`, by default in int64."""
    xp = namespace_of(like)
    return xp.arange(n, dtype=xp.int64 if dtype is None else dtype, device=like.device)


def cast(x: Array, dtype: Any) -> Array:
    """Convert `x`, without a copy if it has that dtype."""
    return x if x.dtype == dtype else namespace_of(x).astype(x, dtype)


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
    dtype = complex_dtype(real)
    return cast(real, dtype) + cast(imag, dtype) * 1j


def squared_magnitude(z: Array) -> Array:
    """Return ``|z|**2`` of a real or complex array, without a square root."""
    xp = namespace_of(z)
    if xp.isdtype(z.dtype, "real floating"):
        return z * z
    return xp.real(z) ** 2 + xp.imag(z) ** 2


def dot(x: Array, y: Array) -> Array:
    """Return ``sum(x * y)`` of real arrays along the last axis.

    On CuPy, `vecdot` is a batch of matrix products with one entry each, which leaves a GPU idle.
    """
    return np.vecdot(x, y) if isinstance(x, np.ndarray) else namespace_of(x).sum(x * y, axis=-1)


def item_size(x: Array) -> int:
    """Return the bytes per element of a real floating array."""
    return int(namespace_of(x).finfo(x.dtype).bits) // 8


def tiny(x: Array) -> float:
    """Return a guard against division by zero that is below any signal, in any unit."""
    return float(namespace_of(x).finfo(x.dtype).smallest_normal)


def at_least(x: Array, low: float) -> Array:
    """Clip from below. The compatibility layer's `clip` would stall a GPU."""
    return namespace_of(x).maximum(x, full((), low, x))


def keep_where(condition: Array, x: Array, otherwise: float = 0) -> Array:
    """Return `x` where `condition` holds and a constant elsewhere."""
    return namespace_of(x).where(condition, x, full((), otherwise, x))


def pad_zeros(x: Array, before: int, after: int, axis: int = -1) -> Array:
    """Add zeros at both ends of one axis."""
    if not before and not after:
        return x
    axis %= x.ndim
    ends = [full((*x.shape[:axis], n, *x.shape[axis + 1 :]), 0, x) for n in (before, after)]
    return namespace_of(x).concat([ends[0], x, ends[1]], axis=axis)


@lru_cache(maxsize=1024)
def _rows_per_product(n_rows: int, inner: int, outer: int) -> int:
    """Cut a thin CPU product into equal parts so small that OpenBLAS does not copy them first."""
    most = min(SMALL_PRODUCT // max(inner * outer, 1), 256)
    if outer > 64 or n_rows <= most:
        return n_rows
    return next((rows for rows in range(most, 15, -1) if n_rows % rows == 0), n_rows)


def _as_matrices(x: Array, matrix: Array) -> Array:
    flat = namespace_of(x).reshape(x, (-1, x.shape[-1]))
    if not isinstance(flat, np.ndarray) or not flat.size:
        return flat
    return flat.reshape(-1, _rows_per_product(len(flat), *matrix.shape), flat.shape[1])


def times_matrix(x: Array, matrix: Array) -> Array:
    """Return ``x @ matrix`` as one large product, rather than one for each leading index."""
    product = _as_matrices(x, matrix) @ matrix
    return namespace_of(x).reshape(product, (*x.shape[:-1], matrix.shape[-1]))


def store_product(target: Array, x: Array, matrix: Array) -> None:
    """Write ``x @ matrix`` into the view `target`, which has as many elements."""
    if isinstance(target, np.ndarray) and target.flags.c_contiguous:  # spares a pass over memory
        parts = _as_matrices(x, matrix)
        np.matmul(parts, matrix, out=target.reshape(*parts.shape[:-1], -1))
    else:
        target[...] = namespace_of(x).reshape(times_matrix(x, matrix), target.shape)


def store_difference(target: Array, x: Array, y: Array) -> None:
    """Write ``x - y`` into the view `target`."""
    if isinstance(target, np.ndarray):  # spares a pass over memory
        np.subtract(x, y, out=target)
    else:
        target[...] = x - y


def median(x: Array, valid: Array | None = None) -> Array:
    """Return the lower median along the last axis, kept with length 1.

    Only entries marked `valid` count; a row without any gives 0.
    """
    xp = namespace_of(x)
    if valid is None:
        middle = (x.shape[-1] - 1) // 2
        return xp.sort(x, axis=-1, stable=False)[..., middle : middle + 1]
    ordered = xp.sort(keep_where(valid, x, np.inf), axis=-1, stable=False)
    count = xp.sum(cast(valid, xp.int64), axis=-1, keepdims=True)
    return keep_where(count > 0, xp.take_along_axis(ordered, at_least(count - 1, 0) // 2, axis=-1))


class Constant:
    """A float64 or integer array designed on the host, and uploaded once per device and dtype."""

    def __init__(self, host: np.ndarray) -> None:
        self.host = np.array(host, order="C")
        self._copies: dict[tuple[Any, ...], Array] = {}

    def like(self, x: Array) -> Array:
        """Return the values on the device of `x`; real numbers also take its dtype."""
        key = (type(x), str(x.device), x.dtype)
        if key not in self._copies:
            self._copies[key] = upload(self.host, x, x.dtype if self.host.dtype == float else None)
        return self._copies[key]
