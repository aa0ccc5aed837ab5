"""Checks of arguments, with errors that name the parameter, its value and what would do."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError
from eeggpu.backend.arrays import Array, cast, is_array, is_foreign, namespace_of, to_host, upload


def number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, above: bool = False
) -> float:
    """Return a finite number from `low` (excluded if `above`) to `high`."""
    if is_array(value) and not is_foreign(value) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name}={value!r} must be a number")
    if isinstance(value, int) and value.bit_length() > 1000:
        raise ValueError(f"{name} is too large a number")
    value = float(value)
    if not math.isfinite(value) or not low <= value <= high or (above and value == low):
        bounds = ["finite"]
        bounds += [f"{'above' if above else 'at least'} {low:g}"] * math.isfinite(low)
        bounds += [f"at most {high:g}"] * math.isfinite(high)
        raise ValueError(f"{name}={value:g} must be {' and '.join(bounds)}")
    return value


def positive(name: str, value: Any) -> float:
    """Return a finite number above zero."""
    return number(name, value, 0, above=True)


def integer(name: str, value: Any, low: int, high: int) -> int:
    """Return a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name}={value!r} must be a whole number from {low} to {high}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name}={value} must be from {low} to {high}")
    return int(value)


def choice(name: str, value: Any, allowed: Sequence[str]) -> str:
    """Return one of the allowed words."""
    if not isinstance(value, str) or value not in allowed:
        raise ValueError(f"{name}={value!r} must be one of {', '.join(map(repr, allowed))}")
    return value


def interval(name: str, value: Any) -> tuple[float, float]:
    """Return two times in order."""
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 2:
        raise TypeError(f"{name}={value!r} must be two times in seconds, (start, stop)")
    start, stop = (number(name, end) for end in value)
    if start > stop:
        raise ValueError(f"{name}=({start:g}, {stop:g}) is reversed; give the earlier time first")
    return start, stop


def to_samples(name: str, seconds: float, sfreq: float, least: int = 1) -> int:
    """Round a duration to samples, halves upward as MATLAB does."""
    count = math.floor(min(seconds * sfreq, 2.0**62) + 0.5)
    if count < least:
        raise NotApplicableError(
            f"{name}={seconds:g} s is {count} samples at {sfreq:g} Hz; "
            f"it must be at least {least / sfreq:g} s"
        )
    return count


def sample_indices(name: str, values: Any) -> np.ndarray:
    """Return a list of sample numbers as a host array."""
    host = np.atleast_1d(to_host(values))
    if host.ndim != 1 or host.dtype.kind not in "iuf":
        raise TypeError(
            f"{name} must be a flat list of sample numbers, not {host.dtype} of shape "
            f"{host.shape}; of MNE events, pass events[:, 0] - raw.first_samp"
        )
    whole = np.isfinite(host) & (host == np.round(host))
    if not whole.all():
        raise ValueError(f"{name} holds {host[~whole][0]}; it must hold whole sample numbers")
    return host.astype(np.int64)


def whole_numbers(name: str, values: Any) -> tuple[int, ...]:
    """Return one number from 0 up, or several, as a tuple."""
    items = to_host(values).tolist() if is_array(values) else values
    items = items if isinstance(items, list | tuple | range | set) else [items]
    return tuple(integer(name, item, 0, 2**31) for item in items)


def real_array(name: str, value: Any) -> Array:
    """Return an array of float32 or float64. Integers become float64."""
    if isinstance(value, np.ma.MaskedArray):
        raise TypeError(f"{name} is a masked array; pass {name}.filled(np.nan) to mark its gaps")
    if not is_foreign(value):
        given = value
        value = np.asarray(value)
        if value.dtype.kind not in "biufc":
            kind = value.dtype if is_array(given) else type(given).__name__
            raise TypeError(f"{name} must be an array of real numbers, not {kind}")
        value = value.astype(value.dtype.newbyteorder("="), copy=False)
    xp = namespace_of(value)
    if xp.isdtype(value.dtype, "complex floating"):
        raise TypeError(f"{name} is complex; pass its real and imaginary parts separately")
    return value if value.dtype == xp.float32 else cast(value, xp.float64)


def positions(values: Any, count: int) -> np.ndarray:
    """Return the positions of `count` channels on the host, (count, 3); NaN where unknown."""
    if values is None:
        return np.full((count, 3), np.nan)
    host = np.array(to_host(real_array("positions", values)), float)
    if host.shape != (count, 3):
        raise ValueError(f"positions has shape {host.shape}; it must be ({count}, 3)")
    host[~np.isfinite(host).all(axis=1)] = np.nan
    return host


def signal_rows(x: Any, least: int = 1) -> tuple[Array, tuple[int, ...]]:
    """Return `x` as ``(n_rows, n_times)`` floats, and its own shape."""
    if is_array(x) and x.ndim >= 2:
        _check_time_is_last(tuple(x.shape))
    x = real_array("x", x)
    if x.ndim == 0:
        raise ValueError("x is a single number; it must have time as its last axis")
    shape = tuple(x.shape)
    if shape[-1] < least:
        raise NotApplicableError(
            f"x of shape {shape} is too short: its last axis, time, needs {least} samples or more"
        )
    return namespace_of(x).reshape(x, (math.prod(shape[:-1]), shape[-1])), shape


def _check_time_is_last(shape: tuple[int, ...]) -> None:
    n_rows, n_times = shape[-2:]
    if n_rows >= 1000 and n_rows > 50 * n_times > 0:
        raise ValueError(
            f"x has shape {shape}, but time must be the last axis; transpose it, or, if these "
            "really are rows, pass x[..., None, :]"
        )


def sibling(name: str, value: Any, like: Array) -> Array:
    """Return a second argument as floats in the library and on the device of `like`."""
    value = real_array(name, value)
    if type(value) is type(like) and value.device == like.device:
        return value
    return upload(to_host(value), like)


def weight_rows(weights: Any, rows: Array, shape: tuple[int, ...]) -> Array:
    """Broadcast non-negative weights against a signal, as ``(n_rows, n_times)``."""
    xp = namespace_of(rows)
    weights = sibling("weights", weights, rows)
    given = tuple(weights.shape)
    pairs = zip(given[::-1], shape[::-1], strict=False)
    if len(given) > len(shape) or any(size not in (1, wanted) for size, wanted in pairs):
        raise ValueError(f"weights of shape {given} do not broadcast against x of shape {shape}")
    if math.prod(given):
        low, high = to_host(xp.stack([xp.min(weights), xp.max(weights)]))
        if not 0 <= low <= high < math.inf:
            raise ValueError(f"weights run from {low:g} to {high:g}; they must be finite and >= 0")
    return xp.reshape(xp.broadcast_to(weights, shape), tuple(rows.shape))


def name_rows(rows: Any, shape: tuple[int, ...]) -> str:
    """Name a few flat row numbers by their index in an array of `shape`."""
    rows = np.unique(rows)
    if len(shape) > 2:
        names = [str(tuple(map(int, np.unravel_index(row, shape[:-1])))) for row in rows[:5]]
    else:
        names = [str(row) for row in rows[:5]]
    more = f" and {len(rows) - 5} more" if len(rows) > 5 else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(names)}{more}"
