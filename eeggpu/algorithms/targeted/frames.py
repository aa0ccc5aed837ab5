"""Half-overlapping frames of a second, their octave bands, and the gate that opens on them.

Each continuous stretch, or epoch, is mirrored at its ends and cut into blocks of half a frame.
The blocks of all stretches are numbered in one run, and frame `k` is blocks `k` and ``k + 1``.
Samples are counted with epochs end to end.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError
from eeggpu.algorithms.continuous import join_edges
from eeggpu.backend.arrays import (
    Array,
    Constant,
    as_pairs,
    cast,
    count_true,
    empty,
    item_size,
    keep_where,
    namespace_of,
    store_multiple,
    to_complex,
    to_host,
    upload,
)
from eeggpu.backend.products import sum_of_squares, times_matrix
from eeggpu.backend.shifts import take_runs
from eeggpu.backend.tiling import Tile, run_tiles

CENTRES = np.array([0.0, 2, 4, 8, 16, 32, 64, 128])  # of the bands, in Hz
LOWEST_RATE = 16.0  # Hz
BASELINE = 0.2  # seconds at the start of an epoch, whose mean is its level
COPIES = 5  # of a frame, while it is transformed


def gate(artifact: np.ndarray, bound: np.ndarray) -> np.ndarray:
    """Return the share of a cell to subtract: none up to the bound, and none of a gap."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(artifact > bound, 1 - (bound / artifact) ** 2, 0)


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Rows, (n_rows, n), that begin at sample `first`. Those outside `own` are only for context."""

    x: Array
    first: int
    own: range

    @staticmethod
    def of(x: Array, first: int = 0) -> "Excerpt":
        """Return whole epochs, (n_epochs, n_rows, n_times), as an excerpt."""
        xp = namespace_of(x)
        rows = xp.reshape(xp.permute_dims(x, (1, 0, 2)), (x.shape[1], -1))
        return Excerpt(rows, first, range(first, first + rows.shape[1]))

    def around(self, ends: np.ndarray, reach: int) -> "Excerpt":
        """Return the part between two samples, with some context."""
        low, high = np.clip(np.add(ends, [-reach, reach]) - self.first, 0, self.x.shape[1]).tolist()
        return Excerpt(self.x[:, low:high], self.first + low, range(*ends))

    @property
    def samples(self) -> Array:
        """Its own samples."""
        return self.x[:, self.own.start - self.first : self.own.stop - self.first]


Survey = Callable[[Callable[[Excerpt], list[Any]]], list[Any]]
"""What calls a function on excerpts that cover the data, and joins its lists in order."""


def in_shape(rows: Array, shape: Sequence[int]) -> Array:
    """Return rows with epochs end to end as ``([n_epochs,] n_rows, n_times)``."""
    xp = namespace_of(rows)
    epochs = xp.permute_dims(xp.reshape(rows, (rows.shape[0], -1, shape[-1])), (1, 0, 2))
    return xp.reshape(xp.reshape(epochs, (-1,)), (*shape[:-2], rows.shape[0], shape[-1]))


class Frames:
    """Where the frames of ``([n_epochs,] n_rows, n_times)`` lie, and how they are transformed."""

    def __init__(self, shape: Sequence[int], sfreq: float, joins: Sequence[int] = ()) -> None:
        if sfreq < LOWEST_RATE:
            raise NotApplicableError(f"frames of a second need a rate of {LOWEST_RATE:g} Hz")
        self.sfreq = sfreq
        self.hop = hop = round(sfreq / 2)
        self.epoched = len(shape) == 3
        self.n_times = shape[-1]
        self.total = self.n_times * (shape[0] if self.epoched else 1)
        firsts = np.arange(0, self.total, self.n_times)[:, None]
        edges = np.unique(firsts + join_edges(joins, self.n_times))
        counts = -(-np.diff(edges) // hop) + 2
        stretch = np.repeat(np.arange(len(counts)), counts)  # of each block
        self._starts, self._stops = edges[stretch], edges[stretch + 1]
        place = np.arange(len(stretch)) - np.searchsorted(stretch, stretch)
        self._origins = self._starts + (place - 1) * hop
        self.exists = stretch[:-1] == stretch[1:]  # the other frames lie between two stretches
        self.middles = np.clip(self._origins[1:], self._starts[1:], self._stops[1:] - 1)

        self.freqs = np.arange(hop + 1) * sfreq / (2 * hop)
        self.bands = np.array([np.interp(self.freqs, CENTRES, own) for own in np.eye(len(CENTRES))])
        self._paired_bands = Constant(np.repeat(self.bands.T, 2, axis=0))
        self._window = Constant(np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop)))

    @property
    def reach(self) -> int:
        """The samples of context that an excerpt needs at each end."""
        return 4 * self.hop

    def centred_in(self, own: range) -> range:
        """Return the frames whose middle is among some samples."""
        return range(*np.searchsorted(self.middles, [own.start, own.stop]).tolist())

    def blocks_in(self, own: range) -> range:
        """Return the blocks from that of the first of some samples to that of the last."""
        real = (self._origins >= self._starts) & (self._origins < self._stops)
        ends = np.minimum(self._origins + self.hop, self._stops)
        found = np.flatnonzero(real & (ends > own.start) & (self._origins < own.stop))
        return range(int(found[0]), int(found[-1]) + 1)

    def owned(self, numbers: np.ndarray, blocks: range, own: range) -> np.ndarray:
        """Mark the frames that these blocks of an excerpt answer for, so that each counts once."""
        middles = self.middles[numbers]
        holder = np.where(self._origins[numbers + 1] < self._stops[numbers], numbers + 1, numbers)
        return np.asarray((middles >= own.start) & (middles < own.stop) & np.isin(holder, blocks))

    def places(self, blocks: np.ndarray) -> np.ndarray:
        """Return the sample at each place of some blocks, (n, hop); -1 where it is mirrored."""
        samples = self._origins[blocks, None] + np.arange(self.hop)
        inside = (samples >= self._starts[blocks, None]) & (samples < self._stops[blocks, None])
        return np.where(inside, samples, -1)

    def tiles(self, kernel: Callable[[range], Any], run: range, like: Array) -> list[Any]:
        """Return a kernel's results, in order, for parts of a run of frames or blocks."""
        results = {}

        def of_tile(tile: Tile) -> None:
            with np.errstate(invalid="ignore", over="ignore"):
                results[tile.rows.start] = kernel(run[tile.rows])

        per_frame = COPIES * 2 * self.hop * like.shape[0] * item_size(like)
        run_tiles(of_tile, like, (len(run), 1), per_sample=0, per_row=per_frame)
        return [results[first] for first in sorted(results)]

    def levels(self, survey: Survey) -> np.ndarray:
        """Return the offset of each row in each epoch, (n_rows, n_epochs), which no band sees."""
        length = min(max(round(BASELINE * self.sfreq), 1), self.n_times)

        def sums(excerpt: Excerpt) -> list[np.ndarray]:
            xp = namespace_of(excerpt.x)
            x = excerpt.samples[:, None, :]
            if self.epoched:
                x = xp.reshape(x, (x.shape[0], -1, self.n_times))[..., :length]
            with np.errstate(invalid="ignore"):
                totals = to_host(xp.sum(x, axis=-1))
            counts = np.full(totals.shape, x.shape[-1])
            if not np.isfinite(totals).all():
                totals = to_host(xp.sum(keep_where(xp.isfinite(x), x), axis=-1))
                counts = to_host(count_true(xp.isfinite(x)))
            return [np.stack([totals, counts])]

        both = np.concatenate(survey(sums), axis=2)
        totals, counts = both if self.epoched else both.sum(axis=2, keepdims=True)
        return np.asarray(totals / np.maximum(counts, 1))

    def gather(self, excerpt: Excerpt, blocks: np.ndarray, levels: np.ndarray) -> Array:
        """Return some blocks less their level, (n_rows, len(blocks), hop)."""
        x = excerpt.x
        xp = namespace_of(x)
        samples = self._origins[blocks, None] + np.arange(self.hop)
        starts, stops = self._starts[blocks, None], self._stops[blocks, None]
        ends = ((samples[:, :1] < starts) | (samples[:, -1:] >= stops)).ravel()
        last = np.maximum(stops - starts - 1, 1)[ends]
        mirrored = last - np.abs((samples[ends] - starts[ends]) % (2 * last) - last)
        samples[ends] = np.minimum(starts[ends] + mirrored, stops[ends] - 1)
        index = np.clip(samples - excerpt.first, 0, x.shape[1] - 1)
        if (np.diff(index.ravel()) == 1).all():
            taken = x[:, int(index[0, 0]) : int(index[-1, -1]) + 1]
        else:
            taken = take_runs(x, index)
        own = levels[:, self._starts[blocks] // self.n_times] if self.epoched else levels
        return xp.reshape(taken, (-1, len(blocks), self.hop)) - upload(own[..., None], x, x.dtype)

    def spectra(self, first: Array, second: Array) -> Array:
        """Transform frames that are given as their halves. Bins come as real and imaginary part."""
        xp = namespace_of(first)
        frames = empty((*first.shape[:-1], 2 * self.hop), first)
        window = self._window.like(frames)
        store_multiple(frames[..., : self.hop], first, window[: self.hop])
        store_multiple(frames[..., self.hop :], second, window[self.hop :])
        return as_pairs(xp.fft.rfft(frames, norm="ortho"))

    def powers(self, spectra: Array) -> Array:
        """Return the power of each cell, (..., n_bands)."""
        return times_matrix(spectra * spectra, self._paired_bands.like(spectra))

    def total_powers(self, spectra: Array) -> Array:
        """Return the sum of `powers` over the rows, (n_frames, n_bands)."""
        return times_matrix(sum_of_squares(spectra), self._paired_bands.like(spectra))

    def gated(self, spectra: Array, shares: np.ndarray) -> Array:
        """Return the part of some spectra that the shares of their bands give."""
        gains = upload(shares, spectra, spectra.dtype)
        return spectra * times_matrix(gains, self._paired_bands.like(spectra).mT)

    def waves(self, spectra: Array) -> Array:
        """Return the frames of some spectra, ready to be overlapped and added."""
        xp = namespace_of(spectra)
        bins = to_complex(spectra[..., ::2], spectra[..., 1::2])
        frames = cast(xp.fft.irfft(bins, n=2 * self.hop, norm="ortho"), spectra.dtype)
        return frames * self._window.like(frames)
