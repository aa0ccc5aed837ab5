"""CleanLine's passes over finite rows: test each window, subtract, and drop finished lines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from eeggpu.algorithms.lines import tapers
from eeggpu.algorithms.lines.joining import layout_of
from eeggpu.algorithms.lines.transforms import FftTransform, Geometry, choose_transform
from eeggpu.algorithms.stretches import row_level
from eeggpu.backend.arrays import (
    Array,
    arange,
    cast,
    full,
    item_size,
    namespace_of,
    pad_zeros,
    store_difference,
    tiny,
    to_host,
)
from eeggpu.backend.tiling import Tile, run_tiles, scratch_budget, single_threaded_blas


@dataclass(frozen=True)
class Settings:
    """The checked options of `cleanline`. `freqs` is None to scan the whole spectrum."""

    sfreq: float
    freqs: tuple[float, ...] | None
    bandwidth: float | None
    scan_width: float
    alpha: float
    window: float
    length: int
    step: int
    smoothing: float
    pad: int
    max_iter: int
    detrend: bool


@dataclass(frozen=True)
class Choice:
    """What one pass found in one band of some windows; the last axis is rows times windows."""

    rows: slice
    number: int
    windows: slice
    line: int
    active: Array  # (n_rows, 1): the rows in which the line is still sought
    spectrum: Array  # (2, n_bins, -1): real and imaginary part of J_0
    origin: float  # the sample of the window from which its phase counts
    f: Array  # (n_bins, -1)
    chosen: Array  # (n_bins, -1)


class Passes:
    """The cleaning of rows of one length."""

    def __init__(self, settings: Settings, n_times: int) -> None:
        self.settings = settings
        length = min(settings.length, n_times)
        seconds = settings.window if length == settings.length else length / settings.sfreq
        self.tapering = tapers.design(
            length, seconds, settings.bandwidth, settings.pad, settings.detrend
        )
        self.layout = layout_of(n_times, length, min(settings.step, length), settings.smoothing)
        half = settings.scan_width / 2
        self.bins = [range(self.tapering.nfft // 2 + 1)]
        if settings.freqs is not None:
            self.bins = [
                range(self._bin(f - half), self._bin(f + half) + 1) for f in settings.freqs
            ]
        centres = [self._bin(freq) for freq in settings.freqs or ()]
        self._geometry = Geometry(self.bins, centres, self.tapering, self.layout)
        self._critical = self.tapering.critical_f(settings.alpha)

    def _bin(self, freq: float) -> int:
        """Return the nearest bin; of two, the lower."""
        nfft = self.tapering.nfft
        return int(np.clip(np.ceil(freq * nfft / self.settings.sfreq - 0.5), 0, nfft // 2))

    def run(self, x: Array, out: Array, record: Callable[[Choice], None] | None = None) -> None:
        """Write the cleaned rows into `out`, and show each choice to `record`."""
        layout = self.layout
        route = choose_transform(self._geometry, self.settings.max_iter, x, scratch_budget(x))

        def kernel(tile: Tile) -> None:
            rows, residual = x[tile.rows, :], out[tile.rows, :]
            level = row_level(rows)
            for piece in tile.pieces(layout.n_times):
                store_difference(residual[:, piece], rows[:, piece], level)
            transform = route(self._geometry, tile, residual, level)
            self._iterate(tile, transform, level, record)
            transform.finish()
            # Going by the difference keeps untouched samples exactly as they were.
            for piece in tile.pieces(layout.n_times):
                removed = rows[:, piece] - level
                removed -= residual[:, piece]
                store_difference(residual[:, piece], rows[:, piece], removed)

        with single_threaded_blas():
            per_window, per_row = route.scratch(self._geometry)
        per_sample = per_window * len(layout.starts) / layout.n_times + 1
        size = item_size(x)
        run_tiles(kernel, x, x.shape, per_sample=per_sample * size, per_row=per_row * size)

    def _iterate(
        self,
        tile: Tile,
        transform: FftTransform,
        level: Array,
        record: Callable[[Choice], None] | None,
    ) -> None:
        xp, layout, n_rows = namespace_of(level), self.layout, level.shape[0]
        active = {line: full((n_rows, 1), True, level, xp.bool) for line in range(len(self.bins))}
        groups = tile.pieces(len(layout.starts), layout.step, least=layout.overlap + 1)
        power: dict[int, Array] = {}
        for number in range(self.settings.max_iter):
            if self.settings.freqs is not None and self.settings.max_iter > 1:
                last, power = power, {line: transform.line_power(line)[:, None] for line in active}
                active = {k: on & (power[k] <= last[k]) if last else on for k, on in active.items()}
            if number:
                wanted = to_host(xp.any(xp.concat(list(active.values()), axis=1), axis=0))
                active = {line: active[line] for line in compress(active, wanted)}
                if not active:
                    return
            found = {line: xp.zeros_like(on) for line, on in active.items()}
            waiting = None
            for windows in groups:
                amplitudes: dict[int, Array] = {}
                taken: dict[int, Array] = {}
                for line, values in zip(
                    active, transform.spectra(windows, list(active)), strict=True
                ):
                    f = self._f_statistic(values)
                    chosen = xp.reshape(self._choose(f), (f.shape[0], n_rows, -1)) & active[line]
                    found[line] |= xp.any(chosen, axis=(0, 2))[:, None]
                    taken[line] = self._once(xp.reshape(chosen, f.shape), line, taken)
                    amplitudes[line] = values[:, 0, ...] * cast(taken[line], values.dtype)
                    if record:
                        where = tile.rows, number, windows, line, active[line]
                        origin = transform.phase_origin * (layout.length - 1)
                        record(Choice(*where, values[:, 0, ...], origin, f, taken[line]))
                # A group is subtracted only once the next, which overlaps it, has been read.
                if waiting:
                    transform.subtract(*waiting)
                waiting = windows, amplitudes
            transform.subtract(windows, amplitudes)
            active = found

    def _f_statistic(self, values: Array) -> Array:
        xp = namespace_of(values)
        fitted, rest = values[:, 0, ...], values[:, 1:, ...]
        rest *= rest
        explained = xp.sum(fitted * fitted, axis=0)
        # The guard keeps a pure sinusoid's F finite, and a flat window's at 0.
        unexplained = xp.sum(rest, axis=(0, 1)) + (explained * 1e-30 + tiny(values))
        return explained / unexplained * (self.tapering.count - 1)

    def _choose(self, f: Array) -> Array:
        """Mark the band's best bin, or every local maximum, if it is significant."""
        xp = namespace_of(f)
        significant = (f >= self._critical) & (f > 0)
        if self.settings.freqs is None:
            peaks = (f[1:-1, :] > f[:-2, :]) & (f[1:-1, :] > f[2:, :])
            return pad_zeros(peaks, 1, 1, axis=0) & significant
        return (arange(f.shape[0], f)[:, None] == xp.argmax(f, axis=0)) & significant

    def _once(self, chosen: Array, line: int, taken: dict[int, Array]) -> Array:
        """Unmark the bins that an earlier line has chosen."""
        band = self.bins[line]
        for other, marks in taken.items():
            theirs = self.bins[other]
            first, stop = max(band.start, theirs.start), min(band.stop, theirs.stop)
            if first < stop:
                shared = marks[first - theirs.start : stop - theirs.start, :]
                chosen[first - band.start : stop - band.start, :] &= ~shared
        return chosen


def harmonics(fundamental: float, sfreq: float) -> Sequence[float]:
    """Return the multiples of a frequency that lie below the Nyquist frequency."""
    return (fundamental * np.arange(1, np.ceil(sfreq / 2 / fundamental - 1e-9))).tolist()
