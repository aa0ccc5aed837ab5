"""The copy of the data on which components are fitted and labelled.

It is slower, high-passed, in float32, and cut into segments: seconds, or the epochs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np

from eeggpu._errors import NotApplicableError
from eeggpu.algorithms.components.ica import Preview
from eeggpu.algorithms.continuous import join_edges, row_level
from eeggpu.algorithms.filtering.butterworth import butterworth
from eeggpu.algorithms.filtering.resampling import resample_by
from eeggpu.algorithms.lines.detection import evenly
from eeggpu.algorithms.windows import take_windows
from eeggpu.backend.arrays import (
    Array,
    cast,
    item_size,
    lasting,
    lasting_product,
    namespace_of,
    squared_magnitude,
    taken,
    to_host,
    upload,
    upload_index,
)
from eeggpu.backend.fourier import rfft
from eeggpu.backend.tiling import Tile, run_tiles

RATE = 250.0  # Hz; the rate is divided by as much as leaves it at least this
AMPLE_SAMPLES = 2**17
SAMPLES_PER_WEIGHT = 40  # more gain nothing
RUN = 10  # seconds that stay together, since ICLabel's windows reach across several
PREVIEW_SEGMENTS = 48  # of the spectra
PREVIEW_SECONDS = 4.0  # of the excerpts


def ample_samples(n_rows: int) -> int:
    """Return the most samples that a fit of so many rows takes."""
    return max(AMPLE_SAMPLES, SAMPLES_PER_WEIGHT * n_rows**2)


def _in_runs(count: int, most: int, run: int) -> np.ndarray:
    """Choose at most `most` of `count` segments, in runs that are evenly spread."""
    if count <= most:
        return np.arange(count)
    run = min(run, most)
    firsts = np.linspace(0, count - run, most // run).round().astype(int)
    return np.unique(firsts[:, None] + np.arange(run))


@dataclass(frozen=True, eq=False)
class Copying:
    """Which segments are copied. Rows are independent, so they may come in groups."""

    factor: int  # by which the rate is divided
    sfreq: float  # of the copy
    l_freq: float | None
    joins: list[int]  # at the old rate
    starts: np.ndarray  # of the segments at the new rate, with epochs end to end
    length: int
    epoched: bool

    @staticmethod
    def of(
        shape: Sequence[int],
        sfreq: float,
        l_freq: float | None,
        joins: Sequence[int],
        unwanted: np.ndarray,
        most: int,
    ) -> "Copying":
        """Plan for ``([n_epochs,] n_rows, n_times)``, and for at most `most` samples.

        `unwanted` has start and stop of each span to leave out, in samples with epochs end to end.
        """
        factor = max(math.floor(sfreq / RATE), 1)
        n_times = shape[-1]
        edges = join_edges(joins, n_times)
        if len(shape) == 3:
            length = -(-n_times // factor)
            starts = length * np.arange(shape[0])
            firsts = n_times * np.arange(shape[0])
            stops = firsts + n_times
        else:
            length = max(round(sfreq / factor), 1)
            ends = pairwise(-(-edges // factor))
            starts = np.concatenate([np.arange(a, b - length + 1, length) for a, b in ends])
            firsts = starts * factor
            stops = firsts + length * factor
        begun = np.searchsorted(unwanted[:, 0], stops)
        starts = starts[begun == np.searchsorted(unwanted[:, 1], firsts, "right")]
        if not len(starts):
            raise NotApplicableError("too little data: there is not one whole second to use")
        chosen = starts[
            _in_runs(len(starts), max(most // length, 1), 1 if len(shape) == 3 else RUN)
        ]
        inner = edges[1:-1].tolist()
        return Copying(factor, sfreq / factor, l_freq, inner, chosen, length, len(shape) == 3)

    def ample_segments(self) -> np.ndarray:
        """Mark as many segments as a label needs, in whole runs that are evenly spread."""
        run = 1 if self.epoched else RUN
        runs = np.arange(len(self.starts)) // run
        return np.isin(runs, evenly(runs[-1] + 1, -(-AMPLE_SAMPLES // (run * self.length))))

    @np.errstate(invalid="ignore", over="ignore")
    def copy(self, x: Array) -> Array:
        """Return some whole rows as (n_rows, n_segments, length)."""
        xp = namespace_of(x)
        joins = [-(-join // self.factor) for join in self.joins]
        out = lasting((x.shape[-2], len(self.starts), self.length), x, xp.float32)

        def kernel(tile: Tile) -> None:
            rows = x[..., tile.rows, :]
            if self.epoched:
                rows = xp.take(rows, upload_index(self.starts // self.length, x), axis=0)
            if self.factor > 1:
                rows = resample_by(rows, Fraction(1, self.factor), self.joins)
            if self.l_freq is None:
                level = row_level(rows[:1, ...] if self.epoched else rows)
                rows = rows - xp.where(xp.isfinite(level), level, xp.zeros_like(level))
            else:
                rows = butterworth(rows, self.sfreq, self.l_freq, None, joins=joins)
            if self.epoched:
                out[tile.rows, ...] = cast(xp.permute_dims(rows, (1, 0, 2)), xp.float32)
            else:
                out[tile.rows, ...] = cast(take_windows(rows, self.starts, self.length), xp.float32)

        per_row = 3 * item_size(x) * math.prod(x.shape) // x.shape[-2] // self.factor
        run_tiles(kernel, x, (x.shape[-2], 1), per_sample=0, per_row=per_row, many_calls=True)
        return out


def part_of(copy: Array, rows: np.ndarray, segments: np.ndarray) -> Array:
    """Return the marked rows and segments of a copy."""
    for axis, marks in enumerate((rows, segments)):
        if not marks.all():
            copy = taken(copy, upload_index(np.flatnonzero(marks), copy), axis)
    return copy


def mixed(matrix: np.ndarray, copy: Array) -> Array:
    """Return ``matrix @ copy`` along the rows, (len(matrix), n_segments, length)."""
    xp = namespace_of(copy)
    flat = lasting_product(upload(matrix, copy, copy.dtype), xp.reshape(copy, (copy.shape[0], -1)))
    return xp.reshape(flat, (len(matrix), *copy.shape[1:]))


def preview_of(copy: Array, unmixing: np.ndarray, variances: np.ndarray, sfreq: float) -> Preview:
    """Sketch the components of a copy. The excerpt lies where the first component is large."""
    xp = namespace_of(copy)
    _, count, length = copy.shape
    some = evenly(count, PREVIEW_SEGMENTS)
    courses = mixed(unmixing, xp.take(copy, upload_index(some, copy), axis=1))
    taper = np.hanning(length + 2)[1:-1]
    taper *= np.sqrt(2 / sfreq / (taper @ taper))
    power = squared_magnitude(rfft(courses * upload(taper, copy, copy.dtype)))
    spectra = to_host(xp.mean(power, axis=1)).astype(float)
    run = min(math.ceil(PREVIEW_SECONDS * sfreq / length), count)
    loud = some[np.argsort(to_host(xp.sum(power[0, ...], axis=1)))[len(some) * 9 // 10]]
    first = int(np.clip(loud - run // 2, 0, count - run))
    excerpts = to_host(mixed(unmixing, copy[:, first : first + run, :])).reshape(len(spectra), -1)
    return Preview(variances, spectra, sfreq / length, excerpts, sfreq)
