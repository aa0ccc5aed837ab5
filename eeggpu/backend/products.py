"""Dot and matrix products, each by the fastest route on its device."""

from functools import lru_cache

import numpy as np

from eeggpu.backend import cuda
from eeggpu.backend.arrays import Array, double, namespace_of

SMALL_PRODUCT = 10**6  # multiplications
# NumPy's `matmul` and `vecdot` keep the interpreter lock unless they give more values than this.
FEW_RESULTS = 500
VECTOR = 16  # float32 values
BATCH = 128  # rows
SUM_BLOCK = 16  # values that one row of a product adds up


def dot(x: Array, y: Array, *, wide: bool = False) -> Array:
    """Return ``sum(x * y)`` of real arrays along the last axis, added up in float64 if `wide`."""
    if cuda.is_device_array(x) and x.dtype == y.dtype:
        return cuda.dot(x, y, -1, wide)
    x, y = (double(x), double(y)) if wide else (x, y)
    return _vecdot(x, y) if isinstance(x, np.ndarray) else namespace_of(x).sum(x * y, axis=-1)


def _vecdot(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return `np.vecdot`. Few long rows are cut into parts, so that other threads can run."""
    length = x.shape[-1]
    count = max(x.size, y.size) // max(length, 1)
    if not 0 < count <= FEW_RESULTS or count * length < 2**16:
        return np.vecdot(x, y)
    parts = FEW_RESULTS // count + 1
    whole = length - length % parts
    heads = (array[..., :whole].reshape(*array.shape[:-1], parts, -1) for array in (x, y))
    return np.vecdot(*heads).sum(axis=-1) + np.vecdot(x[..., whole:], y[..., whole:])


def running_total(x: Array) -> Array:
    """Return the cumulative sum of finite real values along the last axis, in float64."""
    *leading, count = x.shape
    xp = namespace_of(x)
    if not isinstance(x, np.ndarray) or count < SUM_BLOCK**2:
        return xp.cumulative_sum(x, axis=-1, dtype=xp.float64)
    # NumPy's own adds one value at a time, and keeps the interpreter lock meanwhile.
    padded = np.empty((*leading, count + -count % SUM_BLOCK))
    padded[..., :count] = x
    padded[..., count:] = 0
    blocks = padded.reshape(-1, SUM_BLOCK)
    sums = (blocks @ np.ones(SUM_BLOCK)).reshape(*leading, padded.shape[-1] // SUM_BLOCK)
    padded[..., SUM_BLOCK::SUM_BLOCK] += np.cumsum(sums[..., :-1], axis=-1)
    return (blocks @ np.tri(SUM_BLOCK).T).reshape(padded.shape)[..., :count]


def sum_of_squares(x: Array) -> Array:
    """Return ``sum(x * x)`` of a real array along its first axis."""
    if isinstance(x, np.ndarray):
        return np.einsum("k...,k...->...", x, x)
    return (
        cuda.dot(x, x, 0, False) if cuda.is_device_array(x) else namespace_of(x).sum(x * x, axis=0)
    )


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
    parts = _as_matrices(x, matrix)
    if not isinstance(x, np.ndarray) or x.shape[-1] < 512:
        product = parts @ matrix
    elif matrix.shape[1] <= 3:  # for a product, BLAS would copy all of `x` first
        flat = x.reshape(-1, x.shape[-1])
        product = np.stack([np.dot(flat, column) for column in np.ascontiguousarray(matrix.T)], 1)
    elif x.size // x.shape[-1] * matrix.shape[1] <= FEW_RESULTS:
        product = np.dot(x.reshape(-1, x.shape[-1]), matrix)
    else:
        product = parts @ matrix
    return namespace_of(x).reshape(product, (*x.shape[:-1], matrix.shape[-1]))


def store_product(target: Array, x: Array, matrix: Array) -> None:
    """Write ``x @ matrix`` into the view `target`, which has as many elements."""
    # Each of the first two spares a pass over memory.
    if isinstance(target, np.ndarray) and target.flags.c_contiguous:
        parts = _as_matrices(x, matrix)
        np.matmul(parts, matrix, out=target.reshape(*parts.shape[:-1], -1))
    elif cuda.is_device_array(target) and target.flags.c_contiguous:
        cuda.multiply_into(target.reshape(-1, matrix.shape[1]), _as_matrices(x, matrix), matrix)
    else:
        target[...] = namespace_of(x).reshape(times_matrix(x, matrix), target.shape)


def padded_width(n: int, like: Array) -> int:
    """Return a number of columns, `n` or a little more, that fills a CPU's vector registers."""
    wide = n + -n % VECTOR
    return wide if isinstance(like, np.ndarray) and 8 * (wide - n) < n else n


def in_batches(x: Array) -> Array:
    """Return (N, n) as matrices so small that a CPU multiplies them in place; or else as it is."""
    is_small = BATCH * x.shape[1] ** 2 <= SMALL_PRODUCT and x.shape[0] % BATCH == 0
    return x.reshape(-1, BATCH, x.shape[1]) if isinstance(x, np.ndarray) and is_small else x


def summed_products(x: Array, y: Array) -> Array:
    """Return ``x' y`` of all the rows of two arrays from `in_batches`."""
    products = x.mT @ y
    return products if products.ndim == 2 else products.sum(axis=0)
