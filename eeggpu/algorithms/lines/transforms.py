"""Two routes between samples and the tapered spectra of a few bands: thin products, or FFTs.

Both give each band's spectra as real numbers of shape (n_tapers, 2, n_bins, n_rows * n_windows):
real and imaginary parts, with the windows last so that sums over tapers and bins run along
memory. Both take amplitudes back as (2, n_bins, n_rows * n_windows).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from eeggpu.algorithms.lines.joining import Layout, interior_weight
from eeggpu.algorithms.lines.tapers import Tapering, straight_lines
from eeggpu.algorithms.windows import overlap_add, take_windows
from eeggpu.backend.arrays import (
    Array,
    Constant,
    full,
    namespace_of,
    pad_zeros,
    times_matrix,
    to_complex,
    upload,
)

# Singular values under this share of the largest are dropped from the thin products.
TOLERANCE = 1e-10
# Past this many bins in a band, or values in its design matrix, FFTs are cheaper.
MOST_THIN_BINS, MOST_THIN_VALUES = 600, 2**25


def low_rank(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factor ``matrix = Q R`` with few orthonormal columns in `Q`.

    The range is found from a random sketch (Halko, Martinsson and Tropp), with a fixed seed.
    """
    rng, width = np.random.default_rng(0), 64
    while True:
        sketch = (
            matrix
            if width >= min(matrix.shape)
            else matrix @ rng.standard_normal((matrix.shape[1], width))
        )
        q, r = np.linalg.qr(sketch)
        left, strength, _ = np.linalg.svd(r, full_matrices=False)
        rank = max(int((strength > TOLERANCE * strength[0]).sum()), 1)
        if sketch is matrix or rank <= width - 6:
            basis = q @ left[:, :rank]
            return basis, basis.T @ matrix
        width *= 2


def _waves(bins: range, tapering: Tapering) -> np.ndarray:
    """Return cosines and negated sines of the bins, shape (2, n_bins, length)."""
    turns = np.outer(bins, np.arange(tapering.length)) % tapering.nfft
    angles = 2 * np.pi / tapering.nfft * turns
    return np.stack([np.cos(angles), -np.sin(angles)])


def _by_step(columns: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """Factor ``(length, width)`` into one basis for all its steps, and ``(overlap, rank, width)``."""
    width = columns.shape[1]
    steps = np.pad(columns, [(0, -len(columns) % step), (0, 0)]).reshape(-1, step, width)
    basis, mixing = low_rank(np.hstack(list(steps)))
    return basis, mixing.reshape(-1, len(steps), width).transpose(1, 0, 2)


@lru_cache(maxsize=64)
def analysis_matrix(bins: range, tapering: Tapering) -> Constant:
    """Return the matrix from a window to its spectra, detrending included, (length, -1)."""
    return Constant(_analysis_rows(bins, tapering).T)


def _analysis_rows(bins: range, tapering: Tapering) -> np.ndarray:
    rows = tapering.tapers.host[:, None, None, :] * _waves(bins, tapering)
    rows = rows.reshape(-1, tapering.length)
    if tapering.detrend:
        line = straight_lines(tapering.length).host
        rows -= (rows @ line) @ line.T
    return rows


class _Band:
    """The thin products of one band.

    Its tapered waves span few dimensions over a window, and fewer still over one step. So each
    step of samples is projected once, and windows are put together from those projections.
    """

    def __init__(self, bins: range, tapering: Tapering, step: int, smoothing: float) -> None:
        window_basis, spectra = low_rank(_analysis_rows(bins, tapering).T)
        waves = _waves(bins, tapering).reshape(-1, tapering.length) * 2 / tapering.gain
        self.window_basis, self.to_spectra = Constant(window_basis), Constant(spectra.T)
        self.offset_response = Constant(window_basis.sum(axis=0))
        self.waves = Constant(waves)
        self._step, self._smoothing = step, smoothing
        self._stepwise: tuple[Constant, ...] = ()

    def stepwise(self) -> tuple[Constant, ...]:
        """Return samples to step, steps to window, amplitudes to steps, and step to samples."""
        if not self._stepwise:
            step_basis, to_window = _by_step(self.window_basis.host, self._step)
            weight = interior_weight(self.waves.host.shape[1], self._step, self._smoothing)
            fit_basis, from_waves = _by_step((self.waves.host * weight).T, self._step)
            matrices = (
                step_basis,
                np.vstack(list(to_window)),
                np.vstack(list(from_waves)).T,
                fit_basis.T,
            )
            self._stepwise = tuple(map(Constant, matrices))
        return self._stepwise


_band = lru_cache(maxsize=64)(_Band)


@dataclass(frozen=True)
class _Transform:
    bands: list[range]
    tapering: Tapering
    layout: Layout

    def _subtract_windows(self, residual: Array, fits: Array, windows: np.ndarray) -> None:
        """Subtract the fits of consecutive windows, each with its own weight."""
        xp, layout = namespace_of(residual), self.layout
        weights = xp.take(
            layout.weights.like(fits), upload(layout.weight_rows(windows), fits), axis=0
        )
        joined = overlap_add(fits * weights, layout.starts[windows])
        first = int(layout.starts[windows[0]])
        residual[:, first : first + joined.shape[1]] -= joined


class ThinTransform(_Transform):
    """The route for named lines."""

    def prepare(self) -> float:
        """Design the products, and return the real numbers of scratch per window."""
        plans = [self._plan(index) for index in range(len(self.bands))]
        widest = max(plan.to_spectra.host.shape[0] for plan in plans)
        held = sum(len(band) for band in self.bands)
        if self.layout.last_interior:
            widest += 2 * max(plan.stepwise()[1].host.shape[0] for plan in plans)
        return 2 * widest + 6 * held + 2 * self.layout.step

    def _plan(self, index: int) -> _Band:
        return _band(self.bands[index], self.tapering, self.layout.step, self.layout.smoothing)

    def spectra(
        self, residual: Array, level: Array, windows: slice, lines: list[int]
    ) -> Iterator[Array]:
        """Yield the spectra of each of the given bands."""
        xp, layout = namespace_of(residual), self.layout
        n_rows, step = residual.shape[0], layout.step
        count = max(min(windows.stop, layout.regular) - windows.start, 0) * bool(
            layout.last_interior
        )
        overlap = -(-layout.length // step)
        if count:
            first = windows.start * step
            stop = first + (count + overlap - 1) * step
            steps = pad_zeros(
                residual[:, first : min(stop, layout.n_times)], 0, max(stop - layout.n_times, 0)
            )
            steps = xp.reshape(steps, (n_rows, -1, step))
        odd = layout.starts[windows][count:]
        frames = take_windows(residual, odd, layout.length) if odd.size else None
        for line in lines:
            plan, parts = self._plan(line), []
            if count:
                step_basis, to_window = (matrix.like(residual) for matrix in plan.stepwise()[:2])
                projected = times_matrix(steps, step_basis)
                shifted = [projected[:, lag : lag + count, :] for lag in range(overlap)]
                parts.append(times_matrix(xp.concat(shifted, axis=2), to_window))
            if frames is not None:
                parts.append(times_matrix(frames, plan.window_basis.like(residual)))
            coordinates = xp.concat(parts, axis=1) if len(parts) > 1 else parts[0]
            if not self.tapering.detrend:
                coordinates += level[:, :, None] * plan.offset_response.like(residual)
            flat = xp.reshape(coordinates, (-1, coordinates.shape[2]))
            values = plan.to_spectra.like(residual) @ flat.T
            yield xp.reshape(values, (self.tapering.count, 2, len(self.bands[line]), -1))

    def subtract(self, residual: Array, windows: slice, amplitudes: dict[int, Array]) -> None:
        """Subtract the joined sinusoids that the amplitudes stand for."""
        xp, layout, n_rows = namespace_of(residual), self.layout, residual.shape[0]
        by_window = {
            line: xp.reshape(
                xp.reshape(values, (-1, values.shape[2])).T,
                (n_rows, windows.stop - windows.start, -1),
            )
            for line, values in amplitudes.items()
        }
        first, stop = max(windows.start, 1), min(windows.stop, layout.last_interior + 1)
        edges = [(windows.start, windows.stop)]
        if first < stop:
            edges = [(windows.start, first), (stop, windows.stop)]
            inner = slice(first - windows.start, stop - windows.start)
            self._subtract_interior(
                residual, first, {k: a[:, inner, :] for k, a in by_window.items()}
            )
        for begin, end in edges:
            if begin < end:
                chosen = slice(begin - windows.start, end - windows.start)
                fits: Array = sum(
                    times_matrix(values[:, chosen, :], self._plan(line).waves.like(residual))
                    for line, values in by_window.items()
                )
                self._subtract_windows(residual, fits, np.arange(begin, end))

    def _subtract_interior(self, residual: Array, first: int, by_window: dict[int, Array]) -> None:
        xp, step = namespace_of(residual), self.layout.step
        joined, bases = [], []
        for line, values in by_window.items():
            from_waves, fit_basis = (m.like(residual) for m in self._plan(line).stepwise()[2:])
            rank = fit_basis.shape[0]
            # In these coordinates a step is `rank` numbers long, and windows overlap as before.
            starts = rank * np.arange(values.shape[1])
            total = overlap_add(times_matrix(values, from_waves), starts)
            joined.append(xp.reshape(total, (values.shape[0], -1, rank)))
            bases.append(fit_basis)
        fit = times_matrix(xp.concat(joined, axis=2), xp.concat(bases, axis=0))
        fit = xp.reshape(fit, (fit.shape[0], -1))
        residual[:, first * step : first * step + fit.shape[1]] -= fit


class FftTransform(_Transform):
    """The route for the whole spectrum, and for very wide or very fine scans."""

    def prepare(self) -> float:
        """Return the real numbers of scratch per window."""
        return (5 * self.tapering.count + 8) * self.tapering.nfft

    def spectra(
        self, residual: Array, level: Array, windows: slice, lines: list[int]
    ) -> Iterator[Array]:
        """Yield the spectra of each of the given bands."""
        xp = namespace_of(residual)
        frames = take_windows(residual, self.layout.starts[windows], self.layout.length)
        whole = self.tapering.transform(frames, level)
        whole = xp.permute_dims(xp.reshape(whole, (-1, *whole.shape[2:])), (1, 2, 0))
        for line in lines:
            band = whole[:, self.bands[line].start : self.bands[line].stop, :]
            yield xp.stack([xp.real(band), xp.imag(band)], axis=1)

    def subtract(self, residual: Array, windows: slice, amplitudes: dict[int, Array]) -> None:
        """Subtract the joined sinusoids that the amplitudes stand for."""
        xp, nfft = namespace_of(residual), self.tapering.nfft
        n_rows, count = residual.shape[0], windows.stop - windows.start
        parts = full((2, nfft // 2 + 1, n_rows * count), 0, residual)
        for line, values in amplitudes.items():
            parts[:, self.bands[line].start : self.bands[line].stop, :] += values
        # The inverse transform counts the two real bins once, and all others twice.
        parts[:, 0, :] *= 2
        parts[:, -1, :] *= 2 - nfft % 2
        fits = xp.fft.irfft(to_complex(parts[0, ...], parts[1, ...]).T, n=nfft)
        fits = fits[:, : self.layout.length] * (nfft / self.tapering.gain)
        fits = xp.reshape(fits, (n_rows, count, -1))
        self._subtract_windows(residual, fits, np.arange(windows.start, windows.stop))


def choose_transform(
    bands: list[range], tapering: Tapering, layout: Layout
) -> ThinTransform | FftTransform:
    """Choose by the shape of a window alone, so that a row's result never depends on the batch."""
    widest = max(map(len, bands))
    values = 2 * widest * tapering.count * tapering.length
    thin = widest <= min(MOST_THIN_BINS, tapering.nfft // 4) and values <= MOST_THIN_VALUES
    return (ThinTransform if thin else FftTransform)(bands, tapering, layout)
