"""What CleanLine found: the sinusoids of each window, and the F statistic."""

from dataclasses import dataclass, field, replace

import numpy as np

from eeggpu.algorithms.lines.cleanline import Freqs, clean_stretches, resolve
from eeggpu.algorithms.lines.joining import Layout
from eeggpu.algorithms.lines.passes import Choice, Passes
from eeggpu.algorithms.stretches import suspect_rows
from eeggpu.algorithms.windows import overlap_add
from eeggpu.backend.arrays import (
    Array,
    arange,
    cast,
    double,
    empty,
    full,
    keep_where,
    namespace_of,
    pad_zeros,
    to_complex,
    to_host,
    upload,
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
        The bin of largest F, in Hz.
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
        xp, layout = namespace_of(self.noise), self._layout
        n_rows, (n_passes, n_windows, n_lines) = (
            int(np.prod(self.noise.shape[:-1])),
            self.frequency.shape[-3:],
        )
        with device_scope(self.noise):
            out = full((n_rows, layout.n_times), 0, self.noise)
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
                    weights = layout.weights_of(run, turns)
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
    )  # fmt: skip
    xp = namespace_of(rows)
    passes = Passes(replace(settings, freqs=None) if settings.freqs == () else settings, shape[-1])
    finite, filled, gapless = _fill_gaps(rows, passes.layout)
    found: dict[tuple[int, ...], tuple[Choice, Array]] = {}
    cleaned = empty(rows.shape, rows)

    def record(choice: Choice) -> None:
        key = choice.rows.start, choice.number, choice.windows.start, choice.line
        found[key] = replace(choice, spectrum=None, f=None, chosen=None), _entries(choice, passes)

    if settings.freqs != ():
        passes.run(filled, cleaned, record)
    if finite is not None or settings.freqs == ():
        cleaned = clean_stretches(rows, settings, ())
    n_passes = max((choice.number + 1 for choice, _ in found.values()), default=0)
    width = max((entries.shape[2] for _, entries in found.values()), default=0)
    n_lines = width if settings.freqs is None else len(settings.freqs)
    table = full(
        (rows.shape[0], n_passes, len(passes.layout.starts), n_lines, 5), np.nan, rows, xp.float64
    )
    for choice, entries in found.values():
        table[
            choice.rows,
            choice.number,
            choice.windows,
            choice.line : choice.line + entries.shape[2],
            :,
        ] = entries
    table = keep_where(gapless[:, None, :, None, None], table, np.nan)
    frequency, real, imag, f, chosen = xp.unstack(
        xp.reshape(table, (*shape[:-1], *table.shape[1:])), axis=-1
    )
    noise = rows - cleaned if finite is None else filled - keep_where(finite, cleaned)
    return LineFit(
        xp.reshape(noise, shape),
        settings.freqs or (),
        upload(passes.layout.starts / settings.sfreq, rows),
        frequency,
        to_complex(cast(real, rows.dtype), cast(imag, rows.dtype)),
        cast(f, rows.dtype),
        chosen > 0,
        passes.tapering.critical_f(settings.alpha),
        passes.layout,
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


def _entries(choice: Choice, passes: Passes) -> Array:
    """Return frequency, amplitude (two parts), F and significance: (rows, windows, peaks, 5)."""
    xp, settings = namespace_of(choice.f), passes.settings
    if settings.freqs is None:
        most = int(to_host(xp.max(xp.sum(cast(choice.chosen, xp.int64), axis=0))))
        best = xp.argsort(-keep_where(choice.chosen, choice.f), axis=0, stable=False)[:most, :]
    else:
        best = xp.argmax(choice.f, axis=0)[None, :]
    real, imag, f, chosen = (
        double(xp.take_along_axis(values, best, axis=0))
        for values in (choice.spectrum[0, ...], choice.spectrum[1, ...], choice.f, choice.chosen)
    )
    bins = double(best) + passes.bins[choice.line].start
    gain, spacing = passes.tapering.gain, settings.sfreq / passes.tapering.nfft
    angle = bins * (-2 * np.pi * choice.origin / passes.tapering.nfft)
    amplitude = to_complex(real, imag) * to_complex(xp.cos(angle), xp.sin(angle)) / gain
    entries = xp.stack([bins * spacing, xp.real(amplitude), xp.imag(amplitude), f, chosen], axis=-1)
    if settings.freqs is None:
        entries = keep_where(chosen[:, :, None] > 0, entries, np.nan)
    n_rows, n_windows = (
        choice.rows.stop - choice.rows.start,
        choice.windows.stop - choice.windows.start,
    )
    entries = xp.reshape(xp.permute_dims(entries, (1, 0, 2)), (n_rows, n_windows, best.shape[0], 5))
    return keep_where(choice.active[:, :, None, None], entries, np.nan)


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
    )  # fmt: skip
    xp, passes = namespace_of(rows), Passes(settings, shape[-1])
    freqs = np.fft.rfftfreq(passes.tapering.nfft, 1 / settings.sfreq)
    size = rows.shape[0], len(passes.layout.starts), len(freqs)
    if np.prod(size, dtype=float) > MAX_F_VALUES:
        raise ValueError(
            f"the F statistic would have shape {size}, over {MAX_F_VALUES} values; "
            "pass fewer rows, a longer step or a lower pad"
        )
    _, filled, gapless = _fill_gaps(rows, passes.layout)
    f = empty(size, rows)

    def record(choice: Choice) -> None:
        values = xp.reshape(choice.f.T, (choice.active.shape[0], -1, len(freqs)))
        f[choice.rows, choice.windows, :] = keep_where(
            gapless[choice.rows, choice.windows, None], values, np.nan
        )

    passes.run(filled, empty(rows.shape, rows), record)
    onsets = upload(passes.layout.starts / settings.sfreq, rows)
    return onsets, upload(freqs, rows), xp.reshape(f, (*shape[:-1], *size[1:]))
