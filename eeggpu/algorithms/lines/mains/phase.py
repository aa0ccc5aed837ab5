"""Which harmonics are present, and the phase that they share."""

from dataclasses import dataclass

import numpy as np

from eeggpu.algorithms.lines.mains import smoothing
from eeggpu.algorithms.lines.tapers import straight_lines
from eeggpu.backend.arrays import (
    Array,
    arange,
    at_least,
    double,
    empty,
    keep_where,
    namespace_of,
    pad_zeros,
    squared_magnitude,
    tiny,
    to_complex,
    upload,
)
from eeggpu.backend.tiling import Tile, run_tiles

# More bands than these add little to the phase, and would make its cost grow with the channels.
STRONGEST = 32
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
    """What some channels tell of the mains in each epoch. Groups of channels can be merged."""

    bands: Array  # (n_epochs, n_kept, n_band): the strongest bands
    numbers: Array  # (n_epochs, n_kept): their harmonic numbers
    strength: Array  # (n_epochs, n_kept): their peaks over their floors
    highest: Array  # (n_epochs, n_harmonics): the highest such ratio
    votes: Array  # (n_epochs, n_harmonics, n_bins): sum over channels of ratio / (1 + ratio)
    voters: Array  # (n_epochs, n_harmonics): live channels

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
        )

    def present(self) -> Array:
        """Mark the harmonics that stand out in one channel or in all, (n_epochs, n_harmonics)."""
        from scipy.special import fdtri

        xp, count, n_bins = namespace_of(self.bands), self.bands.shape[2], self.votes.shape[2]
        segments, beside = max(count // SEGMENT, 1), max(0.3 * (count - 4), 2)
        # One threshold for any number of channels: a wrong yes costs little, as `smooth` says no.
        alone = float(fdtri(2 * segments, 2 * beside, 1 - FALSE_ALARM / n_bins / 16))
        scatter = min(0.25 * (1 / segments + 1 / beside) ** 0.5, 0.28)
        voters = at_least(self.voters, 1)
        # Channels share noise, so they count as fewer.
        together = 0.5 + 2 * scatter / voters**0.25
        return (self.highest > max(alone, 2)) | (
            xp.max(self.votes, axis=2) / voters > at_least(together, 0.6)
        )


def _strongest(bands: Array, numbers: Array, strength: Array) -> tuple[Array, Array, Array]:
    xp, (n_epochs, n_bands, count) = namespace_of(bands), bands.shape
    best = xp.argsort(-strength, axis=1, stable=True)[:, : min(STRONGEST, n_bands)]
    flat = xp.reshape(best + arange(n_epochs, best)[:, None] * n_bands, (-1,))
    chosen = xp.reshape(
        xp.take(xp.reshape(bands, (-1, count)), flat, axis=0), (n_epochs, -1, count)
    )
    return (
        chosen,
        xp.take_along_axis(numbers, best, axis=1),
        xp.take_along_axis(strength, best, axis=1),
    )


def gather_evidence(bands: Array) -> Evidence:
    """Weigh the bands of ``(n_epochs, n_channels, n_harmonics, n_band)``."""
    xp, (n_epochs, n_channels, n_harmonics, count) = namespace_of(bands), bands.shape
    rows, length = xp.reshape(bands, (-1, count)), min(SEGMENT, count)
    reach = int(np.ceil(2 * SEARCH * length))
    taper = np.hanning(length + 2)[1:-1] ** 0.5
    waves = np.exp(-1j * np.pi / length * np.outer(np.arange(length), np.arange(-reach, reach + 1)))
    transform = upload(waves * taper[:, None] / np.linalg.norm(taper), bands)
    ratios = empty((rows.shape[0], 2 * reach + 1), bands, xp.float64)

    def kernel(tile: Tile) -> None:
        z = double(rows[tile.rows, :])
        segments = xp.reshape(z[:, : count // length * length], (-1, length))
        power = xp.reshape(squared_magnitude(segments @ transform), (z.shape[0], -1, 2 * reach + 1))
        # The floor of the moment keeps pops and bursts from passing for a line.
        usual, moment = smoothing.noise_floor(z)
        floor = xp.mean(
            xp.reshape(moment[:, : count // length * length], (z.shape[0], -1, length)), axis=2
        )
        ratios[tile.rows, :] = keep_where(
            usual > 0, xp.mean(power / (floor[:, :, None] + tiny(floor) ** 0.5), axis=1)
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
    )


def common_phase(evidence: Evidence, present: Array) -> Array:
    """Return how far the fundamental runs ahead of its nominal phase, (n_epochs, n_band)."""
    xp, (n_epochs, n_kept, count) = namespace_of(present), evidence.bands.shape
    phase = empty((n_epochs, count), evidence.strength)

    def kernel(tile: Tile) -> None:
        numbers = evidence.numbers[tile.rows, :, None]
        is_number = double(numbers == arange(present.shape[1], numbers, xp.float64) + 1)
        live = is_number @ double(present[tile.rows, :, None])
        z = smoothing.without_spikes(double(evidence.bands[tile.rows, ...]))
        usual, moment = smoothing.noise_floor(z)
        z = z * (live / xp.sqrt(usual + tiny(usual)))
        trust = (usual + tiny(usual)) / (moment + tiny(usual))
        # A harmonic's phase fixes the fundamental's only up to a part of a turn; prefer low ones.
        worth = at_least(evidence.strength[tile.rows, :, None] - 1, 0) * live / numbers**2
        anchor = double(xp.argmax(xp.sum(worth * is_number, axis=1), axis=1) + 1)[:, None]
        estimate = _first_phase(z * trust * double(numbers == anchor[:, :, None])) / anchor
        for _ in range(2):
            estimate = _refined(estimate, z, trust, numbers)
        phase[tile.rows, :] = estimate

    run_tiles(
        kernel, phase, (n_epochs, 1), per_sample=0, per_row=BYTES_PER_BAND_SAMPLE * n_kept * count
    )
    return phase


def _unwrapped_angle(z: Array) -> Array:
    xp = namespace_of(z)
    steps = z[:, 1:] * xp.conj(z[:, :-1])
    return pad_zeros(xp.cumulative_sum(xp.atan2(xp.imag(steps), xp.real(steps)), axis=1), 1, 0)


def _first_phase(z: Array) -> Array:
    """Follow the strongest combination of the bands of one harmonic."""
    xp, count = namespace_of(z), z.shape[2]
    narrow = smoothing.low_pass(z, slow=False)
    power = xp.sum(squared_magnitude(narrow), axis=2, keepdims=True)
    mixture = xp.astype(power >= xp.max(power, axis=1, keepdims=True), z.dtype)
    for _ in range(4):  # power iteration
        mixture = narrow @ (xp.conj(narrow.mT) @ mixture)
        size = xp.sqrt(xp.sum(squared_magnitude(mixture), axis=1, keepdims=True))
        mixture = mixture / (size + double(size == 0))
    combined = (xp.conj(mixture.mT) @ z)[:, 0, :]
    freqs = np.fft.fftfreq(8 * 2 ** int(np.ceil(np.log2(count))))
    spectrum = squared_magnitude(xp.fft.fft(combined, n=len(freqs)))
    peak = xp.argmax(spectrum * upload((np.abs(freqs) <= 1.5 * SEARCH) * 1.0, z), axis=1)
    phase = xp.take(upload(2 * np.pi * freqs, z), peak)[:, None] * arange(count, z, xp.float64)
    still = combined * turn(-phase)
    # The slow part lends a direction to moments in which `smooth` finds no line.
    return phase + _unwrapped_angle(
        smoothing.smooth(still) + 0.1 * smoothing.low_pass(still, slow=True)
    )


def _refined(phase: Array, z: Array, trust: Array, numbers: Array) -> Array:
    """Measure what phase is left in all bands against their slow amplitudes, and smooth the sum.

    A small error `e` turns harmonic `h` by ``h e``, so its least-squares estimate is
    ``sum(h Im(conj(a) z)) / sum(h^2 |a|^2)``.
    """
    xp = namespace_of(z)
    still = z * turn(-numbers * phase[:, None, :])
    slow = smoothing.low_pass(still * trust, slow=True)
    pull = xp.sum(numbers * trust * xp.imag(xp.conj(slow) * still), axis=1)
    size = xp.maximum(squared_magnitude(slow), xp.real(xp.conj(slow) * still))
    weight = xp.sum(numbers**2 * trust * size, axis=1)
    measured = phase + pull / (weight + 0.05 * xp.mean(weight, axis=1, keepdims=True) + 0.1)
    line = straight_lines(phase.shape[1]).like(phase)
    straight = (measured @ line) @ line.T
    return straight + smoothing.smooth_real(measured - straight)
