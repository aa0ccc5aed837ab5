"""What CleanLine found: the sinusoids of each window, and the F statistic."""

import math
from dataclasses import dataclass, field

import numpy as np

from eeggpu.algorithms.continuous import suspect_rows
from eeggpu.algorithms.lines.cleanline import Freqs, clean_rows, resolve
from eeggpu.algorithms.lines.layout import Layout, layout_of
from eeggpu.algorithms.lines.passes import Tests
from eeggpu.algorithms.lines.peaks import f_ratios
from eeggpu.algorithms.lines.residual import Residual
from eeggpu.algorithms.lines.routes import fourier
from eeggpu.algorithms.lines.routes.choice import clean_segments, windows_of
from eeggpu.algorithms.lines.settings import Settings
from eeggpu.algorithms.lines.tapers import Tapering
from eeggpu.algorithms.windows import overlap_add
from eeggpu.backend.arrays import (
    Array,
    arange,
    cast,
    double,
    empty,
    full,
    item_size,
    keep_where,
    namespace_of,
    pad_zeros,
    put_rows,
    to_complex,
    upload,
    upload_index,
)
from eeggpu.backend.devices import device_scope, on_input_device
from eeggpu.backend.tiling import Tile, run_tiles

MAX_F_VALUES = 2**29


@dataclass(frozen=True)
class LineFit:
    """The result of `fit_lines`.

    The four tables have shape (..., n_passes, n_windows, n_lines). With ``freqs="all"`` the last
    axis holds each window's peaks, strongest first. Entries are NaN, and not significant, where
    a line was no longer sought or a window has a gap.

    Attributes
    ----------
    noise : array, shape (..., n_times)
        What `cleanline` subtracts; 0 in the gaps.
    lines : tuple of float
        The lines sought, in Hz; empty for ``"all"``.
    onsets : array, shape (n_windows,)
        The start of each window in seconds.
    frequency : array
        The bin of largest F, or the refined frequency near it, in Hz.
    amplitude : array of complex
        The window's sinusoid is ``2 Re(amplitude exp(2j pi frequency t))``, `t` from its onset.
    f_statistic : array
        Thomson's F there.
    significant : array of bool
        Whether the sinusoid was subtracted.
    critical_f : float
        The least significant F.
    """

    noise: Array
    lines: tuple[float, ...]
    onsets: Array
    frequency: Array
    amplitude: Array
    f_statistic: Array
    significant: Array
    critical_f: float
    _layout: Layout = field(repr=False)
    _sfreq: float = field(repr=False)

    def rebuild(self) -> Array:
        """Sum and join the significant sinusoids; this equals `noise` in rows without gaps.

        Use `dataclasses.replace` on `significant` first to rebuild only some of them.
        """
        xp = namespace_of(self.noise)
        layout = self._layout
        n_rows, (n_passes, n_windows, n_lines) = (
            int(np.prod(self.noise.shape[:-1])),
            self.frequency.shape[-3:],
        )
        with device_scope(self.noise):
            out = full((n_rows, self.noise.shape[-1]), 0, self.noise)
            frequency, amplitude = (
                xp.reshape(
                    keep_where(self.significant, table), (n_rows, n_passes, n_windows, n_lines, 1)
                )
                for table in (self.frequency, self.amplitude)
            )
            turns = arange(layout.length, out, xp.float64) * (2 * np.pi / self._sfreq)

            def kernel(tile: Tile) -> None:
                out[tile.rows, :] = 0
                for run in tile.pieces(n_windows, layout.step):
                    angle, size = (
                        frequency[tile.rows, :, run, ...] * turns,
                        amplitude[tile.rows, :, run, ...],
                    )
                    waves = xp.real(size) * xp.cos(angle) - xp.imag(size) * xp.sin(angle)
                    weights = layout.weights_of(np.arange(run.start, run.stop), turns)
                    joined = overlap_add(
                        2 * xp.sum(waves, axis=(1, 3)) * weights, layout.starts[run]
                    )
                    first = int(layout.starts[run.start])
                    out[tile.rows, first : first + joined.shape[1]] += cast(joined, out.dtype)

            scratch = 40 * (n_passes * n_lines + 1) * layout.length / layout.step
            run_tiles(kernel, out, out.shape, per_sample=scratch)
            return xp.reshape(out, self.noise.shape)


@on_input_device
def fit_lines(
    x: Array,
    sfreq: float,
    freqs: Freqs = "auto",
    *,
    bandwidth: float | None = None,
    scan_width: float = 2.0,
    alpha: float = 0.01,
    window: float = 4.0,
    step: float = 1.0,
    smoothing: float = 100.0,
    pad: int = 2,
    max_iter: int = 10,
    detrend: bool = True,
    refine: bool = True,
) -> LineFit:
    """Fit the lines that `cleanline` removes. The parameters are the same, less `joins`.

    Returns
    -------
    LineFit
        The noise, and the frequency, amplitude and F of each pass, window and line.
    """
    rows, shape, settings = resolve(
        x, sfreq, freqs, (), bandwidth=bandwidth, scan_width=scan_width, alpha=alpha,
        window=window, step=step, smoothing=smoothing, pad=pad, max_iter=max_iter, detrend=detrend,
        refine=refine,
    )  # fmt: skip
    xp = namespace_of(rows)
    tapering = settings.tapering(shape[-1])
    whole = ((0, shape[-1]),)
    with_probes = windows_of(whole, tapering, settings)
    layout = layout_of(whole, tapering.length, with_probes.step, settings.smoothing)
    finite, filled, gapless = _fill_gaps(rows, layout)
    found: list[tuple[slice, Tests]] = []
    cleaned = empty(rows.shape, rows)
    if settings.freqs != ():
        clean_segments(filled, cleaned, whole, settings, lambda *tests: found.append(tests))
    if finite is not None or settings.freqs == ():
        cleaned = clean_rows(rows, settings, ())
    n_passes = max((tests.number + 1 for _, tests in found if len(tests.line)), default=1)
    most_peaks = max((int(tests.line.max(initial=-1)) + 1 for _, tests in found), default=0)
    n_lines = most_peaks if settings.freqs is None else len(settings.freqs)
    size = rows.shape[0], n_passes * bool(found), len(layout.starts), n_lines
    table = full((math.prod(size), 5), np.nan, rows, xp.float64)
    for own, tests in found:
        if len(tests.line):
            where = tests.row + own.start, tests.number, with_probes.rank[tests.window], tests.line
            index = upload_index(np.ravel_multi_index(where, size), rows)
            put_rows(table, index, _entries(tests, settings, tapering))
    table = xp.reshape(table, (*size, 5))
    table = keep_where(gapless[:, None, :, None, None], table, np.nan)
    frequency, real, imag, f, chosen = xp.unstack(
        xp.reshape(table, (*shape[:-1], *table.shape[1:])), axis=-1
    )
    noise = rows - cleaned if finite is None else filled - keep_where(finite, cleaned)
    return LineFit(
        xp.reshape(noise, shape),
        settings.freqs or (),
        upload(layout.starts / settings.sfreq, rows),
        frequency,
        to_complex(cast(real, rows.dtype), cast(imag, rows.dtype)),
        cast(f, rows.dtype),
        chosen > 0,
        tapering.critical_f(settings.alpha),
        layout,
        settings.sfreq,
    )


def _fill_gaps(rows: Array, layout: Layout) -> tuple[Array | None, Array, Array]:
    """Return the finite samples if not all are, the rows with zeros, and the gapless windows."""
    xp = namespace_of(rows)
    if not suspect_rows(rows).any():
        return None, rows, full((rows.shape[0], len(layout.starts)), True, rows, xp.bool)
    finite = xp.isfinite(rows)
    gaps = pad_zeros(xp.cumulative_sum(cast(~finite, xp.int64), axis=1), 1, 0)
    before, after = (
        xp.take(gaps, upload(layout.starts + shift, rows), axis=1) for shift in (0, layout.length)
    )
    return finite, keep_where(finite, rows), before == after


def _entries(tests: Tests, settings: Settings, tapering: Tapering) -> Array:
    """Return frequency, amplitude (two parts), F and significance, (n_tests, 5)."""
    xp = namespace_of(tests.ratio)
    bins = double(tests.bins)
    angle = bins * (-np.pi * (tapering.length - 1) / tapering.nfft)  # back to the window's start
    fitted = to_complex(*xp.unstack(double(tests.fitted)))
    amplitude = fitted * to_complex(xp.cos(angle), xp.sin(angle)) / tapering.gain
    columns = [
        bins * (settings.sfreq / tapering.nfft),
        xp.real(amplitude),
        xp.imag(amplitude),
        double(tests.ratio) * (tapering.count - 1),
        double(upload(tests.subtracted, bins)),
    ]
    return xp.stack(columns, axis=1)


@on_input_device
def f_statistic(
    x: Array,
    sfreq: float,
    *,
    bandwidth: float | None = None,
    window: float = 4.0,
    step: float = 1.0,
    pad: int = 2,
    detrend: bool = True,
) -> tuple[Array, Array, Array]:
    """Compute Thomson's F for a sinusoid at every frequency, in each of CleanLine's windows.

    The parameters are those of `cleanline`.

    Returns
    -------
    onsets : array, shape (n_windows,)
        The start of each window in seconds.
    freqs : array, shape (n_freqs,)
        In Hz.
    f : array, shape (..., n_windows, n_freqs)
        NaN in windows with a sample that is not finite.
    """
    rows, shape, settings = resolve(
        x, sfreq, "all", (), bandwidth=bandwidth, scan_width=0, alpha=0.01,
        window=window, step=step, smoothing=0, pad=pad, max_iter=1, detrend=detrend,
        refine=False,
    )  # fmt: skip
    xp = namespace_of(rows)
    tapering = settings.tapering(shape[-1])
    layout = windows_of(((0, shape[-1]),), tapering, settings)
    freqs = np.fft.rfftfreq(tapering.nfft, 1 / settings.sfreq)
    size = rows.shape[0], len(layout.starts), len(freqs)
    if np.prod(size, dtype=float) > MAX_F_VALUES:
        raise ValueError(
            f"the F statistic would have shape {size}, over {MAX_F_VALUES} values; "
            "pass fewer rows, a longer step or a lower pad"
        )
    _, filled, gapless = _fill_gaps(rows, layout)
    f = empty((size[0] * size[1], size[2]), rows)
    factors = keep_where(gapless, full(gapless.shape, tapering.count - 1, rows), np.nan)

    def kernel(tile: Tile) -> None:
        residual = Residual(filled[tile.rows, :], layout)
        for own, windows, _, ratios in f_ratios(residual, layout, tapering, tile):
            index = upload_index((own + tile.rows.start) * size[1] + windows, rows)
            put_rows(f, index, ratios * xp.take(xp.reshape(factors, (-1, 1)), index, axis=0))

    scratch = fourier.scratch(tapering) / layout.step * item_size(rows)
    run_tiles(kernel, rows, rows.shape, per_sample=scratch)
    onsets = upload(layout.starts / settings.sfreq, rows)
    return onsets, upload(freqs, rows), xp.reshape(f, (*shape[:-1], *size[1:]))
