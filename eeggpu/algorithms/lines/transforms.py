"""Routes between a tile's samples and the tapered spectra of its bands.

Each gives a band's spectra as real numbers of shape (2, n_tapers, n_bins, n_rows * n_windows):
real and imaginary parts, with the windows last so that sums over tapers and bins run along
memory. Each takes amplitudes back as (2, n_bins, n_rows * n_windows).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from eeggpu.algorithms.lines.bands import Band, Stepwise, band, stepwise
from eeggpu.algorithms.lines.joining import Layout
from eeggpu.algorithms.lines.tapers import Tapering
from eeggpu.algorithms.windows import overlap_add, take_windows
from eeggpu.backend.arrays import (
    Array,
    Constant,
    double,
    empty,
    full,
    item_size,
    namespace_of,
    pad_zeros,
    times_matrix,
    to_complex,
    to_host,
)
from eeggpu.backend.tiling import Tile

# Past this many bins in a band, or values in its design matrix, FFTs are cheaper.
MOST_THIN_BINS, MOST_THIN_VALUES = 600, 2**25


@dataclass(frozen=True)
class Geometry:
    """The windows of a row, and the bins scanned in them. `centres` are the lines' own bins."""

    bins: list[range]
    centres: list[int]
    tapering: Tapering
    layout: Layout

    @cached_property
    def bands(self) -> tuple[Band, ...]:
        return tuple(
            band(*pair, self.tapering) for pair in zip(self.bins, self.centres, strict=True)
        )

    @cached_property
    def steps(self) -> Stepwise:
        return stepwise(self.bands, self.layout.step, self.layout.smoothing)


class FftTransform:
    """The route for the whole spectrum, and for very wide or very fine scans."""

    def __init__(self, geometry: Geometry, tile: Tile, residual: Array, level: Array) -> None:
        self._geometry, self._layout = geometry, geometry.layout
        self._tile, self._residual, self._level = tile, residual, level
        self._xp = namespace_of(residual)

    # The place in a window from which phases count, as a share of its length.
    phase_origin = 0.0

    @staticmethod
    def scratch(geometry: Geometry) -> tuple[float, float]:
        """Design the route, and return its scratch in real numbers, per window and per row."""
        return (7 * geometry.tapering.count + 8) * geometry.tapering.nfft, 0

    def spectra(self, windows: slice, lines: list[int]) -> Iterator[Array]:
        """Yield the spectra of each of the given bands."""
        xp, whole = self._xp, self._transform(self._layout.starts[windows])
        whole = xp.permute_dims(xp.reshape(whole, (-1, *whole.shape[2:])), (1, 2, 0))
        for line in lines:
            bins = self._geometry.bins[line]
            part = whole[:, bins.start : bins.stop, :]
            yield xp.stack([xp.real(part), xp.imag(part)])

    def line_power(self, line: int) -> Array:
        """Sum ``|J_k|^2`` at a line's own bin over tapers and back-to-back windows, (n_rows,)."""
        layout = self._layout
        runs = self._tile.pieces(layout.n_times // layout.length, layout.length)
        return sum(
            self._xp.sum(double(self._at_centre(run, line)) ** 2, axis=(1, 2)) for run in runs
        )

    def subtract(self, windows: slice, amplitudes: dict[int, Array]) -> None:
        """Subtract the joined sinusoids that the amplitudes stand for."""
        xp, tapering = self._xp, self._geometry.tapering
        n_rows, count = self._level.shape[0], windows.stop - windows.start
        parts = full((2, tapering.nfft // 2 + 1, n_rows * count), 0, self._level)
        for line, values in amplitudes.items():
            bins = self._geometry.bins[line]
            parts[:, bins.start : bins.stop, :] += values
        # The inverse transform counts the two real bins once, and all others twice.
        parts[:, 0, :] *= 2
        parts[:, -1, :] *= 2 - tapering.nfft % 2
        fits = xp.fft.irfft(to_complex(parts[0, ...], parts[1, ...]).T, n=tapering.nfft)
        fits = fits[:, : tapering.length] * (tapering.nfft / tapering.gain)
        self._subtract_windows(xp.reshape(fits, (n_rows, count, -1)), windows)

    def finish(self) -> None:
        """Bring the samples up to date."""

    def _transform(self, starts: np.ndarray) -> Array:
        frames = take_windows(self._residual, starts, self._layout.length)
        return self._geometry.tapering.transform(frames, self._level)

    def _at_centre(self, run: slice, line: int) -> Array:
        starts = self._layout.length * np.arange(run.start, run.stop)
        return self._xp.abs(self._transform(starts)[..., self._geometry.centres[line]])

    def _subtract_windows(self, fits: Array, windows: slice) -> None:
        """Subtract the join of consecutive windows that each have their own weight."""
        starts = self._layout.starts[windows]
        joined = overlap_add(fits * self._layout.weights_of(windows, fits), starts)
        self._subtract_samples(int(starts[0]), joined)

    def _subtract_samples(self, start: int, fit: Array) -> None:
        self._residual[:, start : start + fit.shape[1]] -= fit


class ThinTransform(FftTransform):
    """The route for named lines in rows of a few windows: one thin product for each window."""

    phase_origin = 0.5

    @staticmethod
    def scratch(geometry: Geometry) -> tuple[float, float]:
        widest = max(2 * one.to_spectra.host.shape[1] for one in geometry.bands)
        return 1.5 * widest + 6 * sum(map(len, geometry.bins)) + 4 * geometry.layout.length, 0

    def spectra(self, windows: slice, lines: list[int]) -> Iterator[Array]:
        frames = take_windows(self._residual, self._layout.starts[windows], self._layout.length)
        for line in lines:
            yield self._spectra_of(self._project(frames, line), line)

    def subtract(self, windows: slice, amplitudes: dict[int, Array]) -> None:
        self._subtract_waves(windows, self._wave_weights(amplitudes))

    def _project(self, frames: Array, line: int) -> Array:
        return times_matrix(frames, self._geometry.bands[line].basis.like(frames))

    def _with_offset(self, values: Array, response: Constant) -> Array:
        """Put back the level that was taken out of the rows, unless windows are detrended."""
        if self._geometry.tapering.detrend:
            return values
        return values + self._level[:, :, None] * response.like(values)

    def _spectra_of(self, coordinates: Array, line: int) -> Array:
        xp, geometry, one = self._xp, self._geometry, self._geometry.bands[line]
        halves = xp.reshape(
            self._with_offset(coordinates, one.offset), (-1, 2, coordinates.shape[2] // 2)
        )
        values = one.to_spectra.like(halves) @ xp.permute_dims(halves, (1, 2, 0))
        return xp.reshape(values, (2, geometry.tapering.count, len(geometry.bins[line]), -1))

    def _at_centre(self, run: slice, line: int) -> Array:
        length, one = self._layout.length, self._geometry.bands[line]
        frames = take_windows(self._residual, length * np.arange(run.start, run.stop), length)
        return self._with_offset(times_matrix(frames, one.centre.like(frames)), one.centre_offset)

    def _wave_weights(self, amplitudes: dict[int, Array]) -> dict[int, Array]:
        """Turn amplitudes into weights of each band's waves, (n_rows, n_windows, n_waves)."""
        xp, weights = self._xp, {}
        for line, values in amplitudes.items():
            flat = xp.reshape(values, (-1, values.shape[2])).T @ self._geometry.bands[
                line
            ].to_waves.like(values)
            weights[line] = xp.reshape(flat, (self._level.shape[0], -1, flat.shape[1]))
        return weights

    def _subtract_waves(self, windows: slice, weights: dict[int, Array]) -> None:
        waves = self._geometry.bands
        fits = sum(times_matrix(w, waves[line].waves.like(w)) for line, w in weights.items())
        self._subtract_windows(fits, windows)


class StepTransform(ThinTransform):
    """The route for named lines in long rows: one thin product for each step."""

    @staticmethod
    def scratch(geometry: Geometry) -> tuple[float, float]:
        layout, steps = geometry.layout, geometry.steps
        widest = max(2 * one.to_spectra.host.shape[1] for one in geometry.bands)
        stacked = max(matrix.host.shape[0] for matrix in steps.to_window)
        per_window = 1.5 * widest + 6 * sum(map(len, geometry.bins)) + 2 * stacked
        return per_window + 2 * sum(steps.cross.host.shape) + layout.step, 4 * (
            layout.overlap + 2
        ) * layout.length

    def spectra(self, windows: slice, lines: list[int]) -> Iterator[Array]:
        xp, layout, steps = self._xp, self._layout, self._geometry.steps
        count = min(windows.stop, layout.regular) - windows.start
        if not count:
            yield from super().spectra(windows, lines)
            return
        projected = self._projected(windows.start, windows.start + count + layout.overlap - 1)
        for line in lines:
            own = projected[:, :, steps.columns[line]]
            stacked = empty((own.shape[0], count, layout.overlap, own.shape[2]), own)
            for lag in range(layout.overlap):
                stacked[:, :, lag, :] = own[:, lag : lag + count, :]
            stacked = xp.reshape(stacked, (own.shape[0], count, -1))
            coordinates = times_matrix(stacked, steps.to_window[line].like(own))
            if windows.stop > layout.regular:
                tail = self._project(self._residual[:, None, -layout.length :], line)
                coordinates = xp.concat([coordinates, tail], axis=1)
            yield self._spectra_of(coordinates, line)

    def subtract(self, windows: slice, amplitudes: dict[int, Array]) -> None:
        weights = self._wave_weights(amplitudes)
        first = max(windows.start, 1)
        stop = max(min(windows.stop, self._layout.last_interior + 1), first)
        for begin, end, apply in (
            (windows.start, first, self._subtract_waves),
            (first, stop, self._subtract_interior),
            (stop, windows.stop, self._subtract_waves),
        ):
            if begin < end:
                part = slice(begin - windows.start, end - windows.start)
                apply(slice(begin, end), {line: w[:, part, :] for line, w in weights.items()})

    def _project_steps(self, samples: Array) -> Array:
        step = self._layout.step
        steps = self._xp.reshape(
            pad_zeros(samples, 0, -samples.shape[1] % step), (samples.shape[0], -1, step)
        )
        return times_matrix(steps, self._geometry.steps.project.like(steps))

    def _projected(self, first: int, stop: int) -> Array:
        layout = self._layout
        return self._project_steps(
            self._residual[:, first * layout.step : min(stop * layout.step, layout.n_times)]
        )

    def _subtract_interior(self, windows: slice, weights: dict[int, Array]) -> None:
        """Join windows in the space of the fits, where a step is only a few numbers long."""
        steps, overlap, count = (
            self._geometry.steps,
            self._layout.overlap,
            windows.stop - windows.start,
        )
        joined = full(
            (self._level.shape[0], count + overlap - 1, steps.cross.host.shape[0]), 0, self._level
        )
        for line, values in weights.items():
            parts = times_matrix(values, steps.to_steps[line].like(values))
            parts = self._xp.reshape(parts, (values.shape[0], count, overlap, -1))
            for lag in range(overlap):
                joined[:, lag : lag + count, steps.fit_columns[line]] += parts[:, :, lag, :]
        self._subtract_steps(windows.start, joined)

    def _subtract_steps(self, first: int, joined: Array) -> None:
        fit = times_matrix(joined, self._geometry.steps.synthesise.like(joined))
        fit, start = self._xp.reshape(fit, (fit.shape[0], -1)), first * self._layout.step
        self._residual[:, start : start + fit.shape[1]] -= fit


class SmallSpaceTransform(StepTransform):
    """`StepTransform` for many passes: samples are read in the first and written after the last.

    In between, interior fits change only the projections. That is sound because the one window
    that is read from the samples, the tail's, overlaps no interior window.
    """

    def __init__(self, geometry: Geometry, tile: Tile, residual: Array, level: Array) -> None:
        super().__init__(geometry, tile, residual, level)
        layout, (fit_width, width) = geometry.layout, geometry.steps.cross.host.shape
        self._kept = full((level.shape[0], -(-layout.n_times // layout.step), width), 0, level)
        for run in tile.pieces(self._kept.shape[1], layout.step):
            self._kept[:, run, :] = super()._projected(run.start, run.stop)
        self._owed = full((level.shape[0], layout.n_times // layout.step, fit_width), 0, level)

    @staticmethod
    def scratch(geometry: Geometry) -> tuple[float, float]:
        per_window, per_row = StepTransform.scratch(geometry)
        return per_window, per_row + sum(geometry.steps.cross.host.shape) * (
            len(geometry.layout.starts) + geometry.layout.overlap
        )

    def finish(self) -> None:
        for run in self._tile.pieces(self._owed.shape[1], self._layout.step):
            super()._subtract_steps(run.start, self._owed[:, run, :])

    def _projected(self, first: int, stop: int) -> Array:
        return self._kept[:, first:stop, :]

    def _at_centre(self, run: slice, line: int) -> Array:
        steps, overlap = self._geometry.steps, self._layout.overlap
        own = self._kept[:, run.start * overlap : run.stop * overlap, steps.columns[line]]
        stacked = self._xp.reshape(own, (own.shape[0], run.stop - run.start, -1))
        values = times_matrix(stacked, steps.to_centre[line].like(own))
        return self._with_offset(values, self._geometry.bands[line].centre_offset)

    def _subtract_steps(self, first: int, joined: Array) -> None:
        run = slice(first, first + joined.shape[1])
        self._owed[:, run, :] += joined
        self._kept[:, run, :] -= times_matrix(joined, self._geometry.steps.cross.like(joined))

    def _subtract_waves(self, windows: slice, weights: dict[int, Array]) -> None:
        # After the first pass the few windows at the ends rarely find anything.
        found = to_host(self._xp.stack([self._xp.any(w != 0) for w in weights.values()]))
        if found.any():
            super()._subtract_waves(windows, dict(compress(weights.items(), found)))

    def _subtract_samples(self, start: int, fit: Array) -> None:
        super()._subtract_samples(start, fit)
        first, before = divmod(start, self._layout.step)
        change = self._project_steps(pad_zeros(fit, before, 0))
        self._kept[:, first : first + change.shape[1], :] -= change


def choose_transform(
    geometry: Geometry, max_iter: int, like: Array, budget: int
) -> type[FftTransform]:
    """Choose the quickest route that fits. They agree to about `bands.TOLERANCE`."""
    tapering, layout = geometry.tapering, geometry.layout
    widest = max(map(len, geometry.bins))
    values = 2 * widest * tapering.count * tapering.length
    if widest > min(MOST_THIN_BINS, tapering.nfft // 4) or values > MOST_THIN_VALUES:
        return FftTransform
    if not layout.last_interior:
        return ThinTransform
    # The test that drops a line reads back-to-back windows, which must then lie on the steps.
    aligned = layout.length % layout.step == 0
    fits = 4 * SmallSpaceTransform.scratch(geometry)[1] * item_size(like) <= budget
    return SmallSpaceTransform if max_iter > 1 and aligned and fits else StepTransform
