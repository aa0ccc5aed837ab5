"""Smoothing a band as little as its noise allows. Frequencies are in units of the band rate."""

import math
from functools import lru_cache

import numpy as np

from eeggpu.backend.arrays import (
    Array,
    Constant,
    at_least,
    cast,
    double,
    median,
    namespace_of,
    pad_zeros,
    squared_magnitude,
    tiny,
    to_complex,
)

# Cut-offs of the time scales from 0.25 to 32 s, at a band rate of 10 Hz.
CUTOFFS = 0.16 / 2.0 ** np.arange(8)
# Nothing past this distance from the line is ever touched.
REACH = 0.24
# An octave's power is averaged over this many of its periods.
PERIODS = 5.0
# It must exceed its noise this many times. 1 is the unbiased estimate of the risk, which noise
# alone often passes; quick changes are rare in a line, and the last octave is the line itself.
MARGINS = (3.0, 2.0, 1.5, 1.3, 1.2, 1.2, 1.2, 2.0)
# Noise beside the line counts as a burst from this many times its usual level, and one sample as
# a spike from this many. Lower, and the line's own steps pass for noise.
BURST, SPIKE = 4.0, 12.0
FLOOR_BLOCK = 20


def _fast_length(least: int) -> int:
    return min(odd * 2 ** int(np.ceil(np.log2(max(least / odd, 1)))) for odd in (1, 3, 5, 9, 15))


def _mirrored(index: np.ndarray, count: int) -> Constant:
    return Constant(count - 1 - np.abs(index % (2 * count - 2) - count + 1))


class _Ladder:
    """The smoothers of one band length, from the quickest to the slowest."""

    def __init__(self, count: int) -> None:
        self.margin = min(count // 2, 300)
        size = _fast_length(count + 2 * self.margin)
        self.extension = _mirrored(np.arange(size) - self.margin, count)
        self.freqs = np.fft.fftfreq(size)
        self.cutoffs = CUTOFFS[CUTOFFS * count > 0.2]
        responses = [self.response(cutoff) for cutoff in self.cutoffs]
        self.octaves = [
            Constant(octave) for octave in -np.diff([*responses, 0 * self.freqs], axis=0)
        ]
        shares = [float(np.mean(octave.host**2)) for octave in self.octaves]
        self.noise = [share * margin for share, margin in zip(shares[:-1], MARGINS, strict=False)]
        self.noise.append(max(shares[-1], 1 / count) * MARGINS[-1])
        self.slow = Constant(self.response(CUTOFFS[5]))
        self.wide = Constant(responses[0])

    def response(self, cutoff: float) -> np.ndarray:
        return np.exp(-((self.freqs / REACH) ** 8)) / (1 + (self.freqs / cutoff) ** 4)


_ladder = lru_cache(maxsize=32)(_Ladder)


def _spectrum(z: Array) -> Array:
    xp = namespace_of(z)
    return xp.fft.fft(xp.take(z, _ladder(z.shape[-1]).extension.like(z), axis=-1))


def _filtered(spectrum: Array, response: Constant, count: int) -> Array:
    xp, margin = namespace_of(spectrum), _ladder(count).margin
    return xp.fft.ifft(spectrum * response.like(spectrum))[..., margin : margin + count]


def low_pass(z: Array, *, slow: bool) -> Array:
    """Smooth over about 8 s if `slow`, else as little as any line is smoothed."""
    ladder = _ladder(z.shape[-1])
    return _filtered(_spectrum(z), ladder.slow if slow else ladder.wide, z.shape[-1])


def _running_total(values: Array) -> Array:
    return pad_zeros(namespace_of(values).cumulative_sum(double(values), axis=-1), 1, 0)


def _moving_sum(total: Array, half: int) -> Array:
    """Sum over `half` samples on each side, as far as there are any, from a running total."""
    xp, count = namespace_of(total), total.shape[-1] - 1
    half = min(half, count - 1)
    sums = xp.concat(
        [total[..., half + 1 :], xp.broadcast_to(total[..., -1:], (*total.shape[:-1], half))],
        axis=-1,
    )
    sums[..., half:] -= total[..., : count - half]
    return sums


def noise_floor(z: Array) -> tuple[Array, Array]:
    """Return the noise variance beside the line: the usual one, (..., 1), and that of each moment.

    The second difference at lag 2 passes 1.6 to 3.4 Hz, and has double zeros at 0 and 5 Hz.
    """
    xp = namespace_of(z)
    power = squared_magnitude(z[..., 4:] - 2 * z[..., 2:-2] + z[..., :-4]) / 6
    block = min(FLOOR_BLOCK, power.shape[-1])
    whole = power[..., : power.shape[-1] // block * block]
    means = xp.mean(xp.reshape(whole, (*z.shape[:-1], -1, block)), axis=-1)
    usual = median(means, means > 0)
    moment = cast(_moving_sum(_running_total(pad_zeros(power, 2, 2)), 5) / 11, power.dtype)
    return usual, xp.maximum(usual, moment / BURST)


def _median_of_three(values: Array, lag: int) -> Array:
    xp = namespace_of(values)
    a, b, c = values[..., : -2 * lag], values[..., lag:-lag], values[..., 2 * lag :]
    return xp.maximum(xp.minimum(a, b), xp.minimum(xp.maximum(a, b), c))


def without_spikes(z: Array) -> Array:
    """Replace what a pop leaves in a band by a running median, which keeps steps of the line."""
    xp, count = namespace_of(z), z.shape[-1]
    padded = xp.concat([xp.flip(z[..., 1:5], axis=-1), z, xp.flip(z[..., -5:-1], axis=-1)], axis=-1)
    steady = to_complex(
        *(
            _median_of_three(_median_of_three(part, 3), 1)
            for part in (xp.real(padded), xp.imag(padded))
        )
    )
    distance = squared_magnitude(z - steady)
    usual = median(distance[..., :: max(count // 200, 1)]) / math.log(2)
    return xp.where(distance > SPIKE * usual + 0.05 * squared_magnitude(steady), steady, z)


def smooth(z: Array) -> Array:
    """Return the part of a complex band that stands out from its noise, at each moment.

    The band is split into octaves of time scale. Each is shrunk by ``1 - margin * noise / power``
    (James and Stein), taken locally; where all are 0, there is no line.
    """
    xp, count = namespace_of(z), z.shape[-1]
    ladder, spectrum = _ladder(count), _spectrum(z)
    noise_total = _running_total(noise_floor(z)[1])
    line = xp.zeros_like(z)
    for cutoff, response, share in zip(ladder.cutoffs, ladder.octaves, ladder.noise, strict=True):
        octave, half = _filtered(spectrum, response, count), int(PERIODS / cutoff / 2)
        power = _moving_sum(_running_total(squared_magnitude(octave)), half)
        excess = at_least(power - _moving_sum(noise_total, half) * share, 0)
        line += octave * cast(excess / (xp.abs(power) + tiny(power)), z.dtype)
    return line


def smooth_real(values: Array) -> Array:
    """Apply `smooth` to a real series."""
    xp = namespace_of(values)
    return xp.real(smooth(cast(values, xp.complex128)))
