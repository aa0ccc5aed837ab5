"""Which harmonics are present, and the phase that they share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from eeggpu.algorithms.lines.mains import smoothing
from eeggpu.algorithms.lines.mains.lengths import Lengths
from eeggpu.algorithms.quantiles import f_quantile
from eeggpu.backend.arrays import (
    Array,
    arange,
    at_least,
    cast,
    double,
    empty,
    fused,
    keep_where,
    namespace_of,
    pad_zeros,
    squared_magnitude,
    tiny,
    to_complex,
    upload,
)
from eeggpu.backend.designs import kept_design
from eeggpu.backend.products import dot, times_matrix
from eeggpu.backend.tiling import Tile, run_tiles

# More bands than these add little to the phase, and would make its cost grow with the channels.
STRONGEST = 32
# A long recording keeps fewer, so that they take no more memory than a few of its channels.
FEWEST_KEPT = 8
MOST_BAND_SAMPLES = 2**18
# A line is sought this far from its nominal frequency, in units of the band rate.
SEARCH = 0.1
SEGMENT = 80
FALSE_ALARM = 1e-3
BYTES_PER_BAND_SAMPLE = 200


def turn(angle: Array) -> Array:
    """Return ``exp(i angle)``."""
    xp = namespace_of(angle)
    return to_complex(xp.cos(angle), xp.sin(angle))


@dataclass(frozen=True)
class Evidence:
    """What some channels tell of the mains in each epoch or continuous segment. Groups add up."""

    bands: Array  # (n_epochs, n_kept, n_band): the strongest bands
    numbers: Array  # (n_epochs, n_kept): their harmonic numbers
    strength: Array  # (n_epochs, n_kept): their peaks over their floors
    highest: Array  # (n_epochs, n_harmonics): the highest such ratio
    votes: Array  # (n_epochs, n_harmonics, n_bins): sum over channels of ratio / (1 + ratio)
    voters: Array  # (n_epochs, n_harmonics): live channels
    lengths: Lengths

    def __add__(self, other: "Evidence") -> "Evidence":
        xp = namespace_of(self.bands)
        pairs = (
            (self.bands, other.bands),
            (self.numbers, other.numbers),
            (self.strength, other.strength),
        )
        return Evidence(
            *_strongest(*(xp.concat(pair, axis=1) for pair in pairs)),
            xp.maximum(self.highest, other.highest),
            self.votes + other.votes,
            self.voters + other.voters,
            self.lengths,
        )

    def present(self) -> Array:
        """Mark the harmonics that stand out in one channel or in all, (n_epochs, n_harmonics)."""
        xp = namespace_of(self.bands)
        counts = self.lengths.counts
        segments = np.maximum(counts // SEGMENT, 1)
        beside = np.maximum(0.3 * (counts - 4), 2)
        # One threshold for any number of channels: a wrong yes costs little, as `smooth` says no.
        alone = f_quantile(segments, beside, FALSE_ALARM / (2 * _reach(counts) + 1) / 16)
        scatter = np.minimum(0.25 * (1 / segments + 1 / beside) ** 0.5, 0.28)
        voters = at_least(self.voters, 1)
        # Channels share noise, so they count as fewer.
        together = 0.5 + 2 * self.lengths.column(scatter, voters) / voters**0.25
        return (self.highest > self.lengths.column(np.maximum(alone, 2), voters)) | (
            xp.max(self.votes, axis=2) / voters > at_least(together, 0.6)
        )


def _reach(counts: Any) -> Any:
    """Return the number of bins on each side in which a line is sought."""
    return np.ceil(2 * SEARCH * np.minimum(counts, SEGMENT)).astype(int)


@kept_design(SEGMENT)
def _search(length: int) -> np.ndarray:
    """Return the tapered waves of those bins, (SEGMENT, most bins), padded with zeros."""
    reach = _reach(length)
    taper = np.hanning(length + 2)[1:-1] ** 0.5
    waves = np.exp(-1j * np.pi / length * np.outer(np.arange(length), np.arange(-reach, reach + 1)))
    padding = (0, SEGMENT - length), (0, 2 * (_reach(SEGMENT) - reach))
    return np.pad(waves * taper[:, None] / np.linalg.norm(taper), padding)


def _strongest(bands: Array, numbers: Array, strength: Array) -> tuple[Array, Array, Array]:
    xp = namespace_of(bands)
    n_epochs, n_bands, count = bands.shape
    kept = min(max(MOST_BAND_SAMPLES // count, FEWEST_KEPT), STRONGEST)
    best = xp.argsort(-strength, axis=1, stable=True)[:, : min(kept, n_bands)]
    flat = xp.reshape(best + arange(n_epochs, best)[:, None] * n_bands, (-1,))
    chosen = xp.reshape(
        xp.take(xp.reshape(bands, (-1, count)), flat, axis=0), (n_epochs, -1, count)
    )
    return (
        chosen,
        xp.take_along_axis(numbers, best, axis=1),
        xp.take_along_axis(strength, best, axis=1),
    )


def gather_evidence(bands: Array, lengths: Lengths) -> Evidence:
    """Weigh the bands of ``(n_epochs, n_channels, n_harmonics, n_band)``."""
    xp = namespace_of(bands)
    n_epochs, n_channels, n_harmonics, count = bands.shape
    rows = xp.reshape(bands, (-1, count))
    length = min(SEGMENT, count)
    by_row = Lengths(np.repeat(lengths.counts, n_channels * n_harmonics))
    ratios = empty((rows.shape[0], 2 * int(_reach(count)) + 1), bands, xp.float64)

    def kernel(tile: Tile) -> None:
        z = rows[tile.rows, :]
        own = by_row[tile.rows]
        sizes = np.minimum(own.counts, SEGMENT)

        def segments(values: Array) -> Array:
            return xp.reshape(values[:, : count // length * length], (z.shape[0], -1, length))

        parts = []
        for run in own.runs(lambda count: min(count, SEGMENT)):
            waves = upload(_search(sizes[run.start])[:length, : ratios.shape[1]], z, z.dtype)
            parts.append(times_matrix(segments(z)[run, ...], waves))
        power = squared_magnitude(xp.concat(parts, axis=0))
        # The floor of the moment keeps pops and bursts from passing for a line.
        usual, moment = smoothing.noise_floor(z, own)
        floor = xp.sum(segments(own.masked(moment)), axis=2) / own.column(sizes, moment)
        each = keep_where(floor > 0, floor, np.inf)[:, None, :]
        total = xp.sum(own.masked(power.mT / each, own.counts // sizes), axis=2)
        ratios[tile.rows, :] = double(
            keep_where(usual > 0, total / own.column(own.counts // sizes, total))
        )

    run_tiles(kernel, bands, (rows.shape[0], 1), per_sample=0, per_row=80 * count)
    by_channel = xp.reshape(ratios, (n_epochs, n_channels, n_harmonics, -1))
    peaks = xp.max(by_channel, axis=3)
    numbers = xp.broadcast_to(arange(n_harmonics, peaks, xp.float64) + 1, peaks.shape)
    flat = (xp.reshape(values, (n_epochs, -1)) for values in (numbers, peaks))
    return Evidence(
        *_strongest(xp.reshape(bands, (n_epochs, -1, count)), *flat),
        xp.max(peaks, axis=1),
        xp.sum(by_channel / (1 + by_channel), axis=1),
        xp.sum(double(peaks > 0), axis=1),
        lengths,
    )


def common_phase(evidence: Evidence, present: Array) -> Array:
    """Return how far the fundamental runs ahead of its nominal phase, (n_epochs, n_band)."""
    xp = namespace_of(present)
    n_epochs, n_kept, count = evidence.bands.shape
    phase = empty((n_epochs, count), evidence.strength)

    def kernel(tile: Tile) -> None:
        numbers = evidence.numbers[tile.rows, :, None]
        is_number = double(numbers == arange(present.shape[1], numbers, xp.float64) + 1)
        live = is_number @ double(present[tile.rows, :, None])
        lengths = evidence.lengths[tile.rows]
        z = smoothing.without_spikes(evidence.bands[tile.rows, ...], lengths)
        usual, moment = smoothing.noise_floor(z, lengths)
        z = z * (cast(live, usual.dtype) / xp.sqrt(usual + tiny(usual)))
        trust = (usual + tiny(usual)) / (moment + tiny(usual))
        # A harmonic's phase fixes the fundamental's only up to a part of a turn; prefer low ones.
        worth = at_least(evidence.strength[tile.rows, :, None] - 1, 0) * live / numbers**2
        anchor = double(xp.argmax(xp.sum(worth * is_number, axis=1), axis=1) + 1)[:, None]
        anchored = trust * cast(numbers == anchor[:, :, None], trust.dtype)
        estimate = _first_phase(z * anchored, lengths) / anchor
        for _ in range(2):
            estimate = _refined(estimate, z, trust, cast(numbers, trust.dtype), lengths)
        phase[tile.rows, :] = estimate

    run_tiles(
        kernel, phase, (n_epochs, 1), per_sample=0, per_row=BYTES_PER_BAND_SAMPLE * n_kept * count
    )
    return phase


def _unwrapped_angle(z: Array) -> Array:
    xp = namespace_of(z)
    steps = z[:, 1:] * xp.conj(z[:, :-1])
    return pad_zeros(xp.cumulative_sum(xp.atan2(xp.imag(steps), xp.real(steps)), axis=1), 1, 0)


def _first_phase(z: Array, lengths: Lengths) -> Array:
    """Follow the strongest combination of the bands of one harmonic."""
    xp = namespace_of(z)
    count = z.shape[2]
    narrow = smoothing.low_pass(z, lengths, slow=False)
    power = xp.sum(squared_magnitude(narrow), axis=2, keepdims=True)
    mixture = xp.astype(power >= xp.max(power, axis=1, keepdims=True), z.dtype)
    narrow = narrow / xp.sqrt(xp.max(power, axis=1, keepdims=True) + tiny(power))
    gram = double(narrow @ xp.conj(narrow.mT))
    mixture = double(mixture)
    for _ in range(4):  # power iteration
        mixture = gram @ mixture
        size = xp.sqrt(xp.sum(squared_magnitude(mixture), axis=1, keepdims=True))
        mixture = mixture / (size + double(size == 0))
    combined = double((cast(xp.conj(mixture.mT), z.dtype) @ z)[:, 0, :])
    size = 8 * 2 ** int(np.ceil(np.log2(count)))
    reach = int(1.5 * SEARCH * size)
    spectrum = xp.fft.fft(combined, n=size)
    near = xp.concat([spectrum[:, : reach + 1], spectrum[:, -reach:]], axis=1)
    peak = (xp.argmax(squared_magnitude(near), axis=1) + reach) % (2 * reach + 1) - reach
    phase = double(peak)[:, None] * (2 * np.pi / size) * arange(count, z, xp.float64)
    still = combined * turn(-phase)
    # The slow part lends a direction to moments in which `smooth` finds no line.
    return phase + _unwrapped_angle(
        smoothing.smooth(still, lengths) + 0.1 * smoothing.low_pass(still, lengths, slow=True)
    )


def _refined(phase: Array, z: Array, trust: Array, numbers: Array, lengths: Lengths) -> Array:
    """Measure what phase is left in all bands against their slow amplitudes, and smooth the sum.

    A small error `e` turns harmonic `h` by ``h e``, so its least-squares estimate is
    ``sum(h Im(conj(a) z)) / sum(h^2 |a|^2)``.
    """
    xp = namespace_of(z)
    still = z * turn(-numbers * cast(phase % (2 * np.pi), trust.dtype)[:, None, :])
    slow = smoothing.low_pass(still * trust, lengths, slow=True)
    pull, weight = (double(xp.sum(terms, axis=1)) for terms in _terms(slow, still, trust, numbers))
    count = lengths.column(lengths.counts, phase)
    measured = phase + pull / (weight + 0.05 * xp.sum(weight, axis=1, keepdims=True) / count + 0.1)
    measured = lengths.masked(measured)
    ramp = lengths.masked(arange(phase.shape[1], phase, phase.dtype) - (count - 1) / 2 + 0 * phase)
    slope = (dot(measured, ramp) / dot(ramp, ramp))[:, None]
    straight = xp.sum(measured, axis=1, keepdims=True) / count + slope * ramp
    return straight + smoothing.smooth_real(measured - straight, lengths)


@fused
def _terms(xp: Any, slow: Array, still: Array, trust: Array, numbers: Array) -> tuple[Array, Array]:
    product = xp.conj(slow) * still
    worth = numbers * trust
    size = xp.maximum(xp.real(xp.conj(slow) * slow), xp.real(product))
    return worth * xp.imag(product), worth * numbers * size
