"""CleanLine's passes over finite rows: test each window, subtract, and drop finished lines."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from eeggpu.algorithms.lines import tapers
from eeggpu.algorithms.lines.joining import layout_of
from eeggpu.algorithms.lines.transforms import analysis_matrix, choose_transform
from eeggpu.algorithms.stretches import row_level
from eeggpu.backend.arrays import (
    Array,
    arange,
    cast,
    double,
    full,
    item_size,
    namespace_of,
    pad_zeros,
    tiny,
    to_host,
)
from eeggpu.backend.tiling import Tile, run_tiles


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
        self.bands = [range(self.tapering.nfft // 2 + 1)]
        if settings.freqs is not None:
            self.bands = [
                range(self._bin(f - half), self._bin(f + half) + 1) for f in settings.freqs
            ]
        self._transform = choose_transform(self.bands, self.tapering, self.layout)
        self._critical = self.tapering.critical_f(settings.alpha)

    def _bin(self, freq: float) -> int:
        """Return the nearest bin; of two, the lower."""
        nfft = self.tapering.nfft
        return int(np.clip(np.ceil(freq * nfft / self.settings.sfreq - 0.5), 0, nfft // 2))

    def run(self, x: Array, out: Array, record: Callable[[Choice], None] | None = None) -> None:
        """Write the cleaned rows into `out`, and show each choice to `record`."""
        layout = self.layout

        def kernel(tile: Tile) -> None:
            rows, residual = x[tile.rows, :], out[tile.rows, :]
            level = row_level(rows)
            for piece in tile.pieces(layout.n_times):
                residual[:, piece] = rows[:, piece] - level
            self._iterate(tile, residual, level, record)
            # Going by the difference keeps untouched samples exactly as they were.
            for piece in tile.pieces(layout.n_times):
                removed = rows[:, piece] - level
                removed -= residual[:, piece]
                residual[:, piece] = rows[:, piece] - removed

        per_window = self._transform.prepare() * item_size(x)
        edges = min(layout.length // layout.step + 2, len(layout.starts))
        per_row = 4 * edges * layout.length * item_size(x)
        per_sample = per_window * len(layout.starts) / layout.n_times + 2 * item_size(x)
        run_tiles(kernel, x, x.shape, per_sample=per_sample, per_row=per_row)

    def _iterate(
        self, tile: Tile, residual: Array, level: Array, record: Callable[[Choice], None] | None
    ) -> None:
        xp, layout = namespace_of(residual), self.layout
        shape = (residual.shape[0], 1)
        active = {line: full(shape, True, residual, xp.bool) for line in range(len(self.bands))}
        groups = tile.pieces(
            len(layout.starts), layout.step, least=layout.length // layout.step + 2
        )
        power: dict[int, Array] = {}
        for number in range(self.settings.max_iter):
            if self.settings.freqs is not None and self.settings.max_iter > 1:
                last, power = power, {k: self._line_power(tile, residual, level, k) for k in active}
                active = {k: on & (power[k] <= last[k]) if last else on for k, on in active.items()}
            if number:
                wanted = to_host(xp.any(xp.concat(list(active.values()), axis=1), axis=0))
                active = {
                    k: on for (k, on), keep in zip(active.items(), wanted, strict=True) if keep
                }
                if not active:
                    return
            found = {line: full(shape, False, residual, xp.bool) for line in active}
            waiting = None
            for windows in groups:
                amplitudes, taken = {}, {}
                spectra = self._transform.spectra(residual, level, windows, list(active))
                for line, values in zip(active, spectra, strict=True):
                    f = self._f_statistic(values)
                    chosen = xp.reshape(self._choose(f), (f.shape[0], shape[0], -1)) & active[line]
                    found[line] |= xp.any(chosen, axis=(0, 2))[:, None]
                    taken[line] = self._once(xp.reshape(chosen, f.shape), line, taken)
                    amplitudes[line] = values[0, ...] * cast(taken[line], values.dtype)
                    if record:
                        where = tile.rows, number, windows, line, active[line]
                        record(Choice(*where, values[0, ...], f, taken[line]))
                # A group is subtracted only once the next, which overlaps it, has been read.
                if waiting:
                    self._transform.subtract(residual, *waiting)
                waiting = windows, amplitudes
            self._transform.subtract(residual, windows, amplitudes)
            active = found

    def _f_statistic(self, values: Array) -> Array:
        xp = namespace_of(values)
        fitted, rest = values[0, ...], values[1:, ...]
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
        band = self.bands[line]
        for other, marks in taken.items():
            theirs = self.bands[other]
            first, stop = max(band.start, theirs.start), min(band.stop, theirs.stop)
            if first < stop:
                shared = marks[first - theirs.start : stop - theirs.start, :]
                chosen[first - band.start : stop - band.start, :] &= ~shared
        return chosen

    def _line_power(self, tile: Tile, residual: Array, level: Array, line: int) -> Array:
        """Sum ``|J_k|^2`` at the line's own bin over tapers and back-to-back windows."""
        xp, length, freqs = namespace_of(residual), self.layout.length, self.settings.freqs
        assert freqs is not None
        centre = self._bin(freqs[line])
        matrix = analysis_matrix(range(centre, centre + 1), self.tapering).like(residual)
        total: Array = 0
        for run in tile.pieces(self.layout.n_times // length, length):
            frames = xp.reshape(residual[:, run.start * length : run.stop * length], (-1, length))
            values = xp.reshape(frames @ matrix, (level.shape[0], -1, matrix.shape[1]))
            if not self.tapering.detrend:
                values += level[:, :, None] * xp.sum(matrix, axis=0)
            total = total + xp.sum(double(values) ** 2, axis=(1, 2))
        return total[:, None]


def harmonics(fundamental: float, sfreq: float) -> Sequence[float]:
    """Return the multiples of a frequency that lie below the Nyquist frequency."""
    return (fundamental * np.arange(1, np.ceil(sfreq / 2 / fundamental - 1e-9))).tolist()
