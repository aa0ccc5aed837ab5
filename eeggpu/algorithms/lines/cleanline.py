"""CleanLine: removing the sinusoids that a multitaper F-test finds in each window."""

import numbers
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from eeggpu._errors import warn
from eeggpu.algorithms import checks
from eeggpu.algorithms.continuous import gapped_rows, join_edges
from eeggpu.algorithms.lines import detection, tapers
from eeggpu.algorithms.lines.routes.choice import clean_segments
from eeggpu.algorithms.lines.settings import Settings, harmonics
from eeggpu.backend.arrays import Array, empty, is_array, namespace_of, put_rows, to_host
from eeggpu.backend.devices import on_input_device

MAX_PAD = 6
MAX_PASSES = 100
MAX_LINES = 500
MAX_OVERLAP = 1000

Freqs = str | float | Sequence[float]


def check_options(
    freqs: Any,
    bandwidth: float | None,
    scan_width: float,
    alpha: float,
    window: float,
    step: float,
    smoothing: float,
    pad: int,
    max_iter: int,
) -> None:
    """Refuse options that no data could satisfy."""
    if isinstance(freqs, str):
        checks.choice("freqs", freqs, ("auto", "all"))
    else:
        for freq in np.ravel(to_host(freqs)).tolist():
            checks.positive("freqs", freq)
    if bandwidth is not None:
        checks.positive("bandwidth", bandwidth)
    checks.number("scan_width", scan_width, 0)
    checks.number("alpha", alpha, 0, 1, above=True)
    if checks.positive("step", step) > checks.positive("window", window):
        raise ValueError(f"step={step:g} must not be longer than window={window:g}")
    if step * MAX_OVERLAP < window:
        raise ValueError(f"step={step:g} must be at least 1/{MAX_OVERLAP} of window={window:g}")
    if smoothing != np.inf:
        checks.number("smoothing", smoothing, 0)
    checks.integer("pad", pad, -1, MAX_PAD)
    checks.integer("max_iter", max_iter, 1, MAX_PASSES)


def named_lines(freqs: float | Sequence[float], sfreq: float) -> list[float]:
    """Return the lines below the Nyquist frequency: a number's harmonics, or a list's members."""
    nyquist = f"the Nyquist frequency, {sfreq / 2:g} Hz"
    given = np.ravel(to_host(freqs)).astype(float).tolist()
    single = isinstance(freqs, numbers.Real) or (is_array(freqs) and to_host(freqs).ndim == 0)
    if (sfreq / 2 / given[0] if single else len(given)) > MAX_LINES:
        raise ValueError(f"freqs={freqs} makes over {MAX_LINES} lines; list those to remove")
    lines = list(harmonics(given[0], sfreq)) if single else [f for f in given if f < sfreq / 2]
    if len(lines) < len(given):
        dropped = ", ".join(f"{freq:g}" for freq in given if freq >= sfreq / 2)
        warn(f"freqs: {dropped} Hz is not below {nyquist}, and was left out")
    return lines


def resolve(
    x: Array, sfreq: float, freqs: Freqs, joins: Any, **options: Any
) -> tuple[Array, tuple[int, ...], Settings]:
    """Check a call; return the rows, the shape of `x`, and settings that name the lines."""
    switches = {name: bool(options.pop(name)) for name in ("detrend", "refine")}
    check_options(freqs, **options)
    sfreq = checks.positive("sfreq", sfreq)
    rows, shape = checks.signal_rows(x, tapers.SHORTEST_WINDOW)
    options["length"] = checks.to_samples(
        "window", options["window"], sfreq, tapers.SHORTEST_WINDOW
    )
    options["step"] = checks.to_samples("step", options["step"], sfreq)
    lines: list[float] | None = []
    if not isinstance(freqs, str):
        lines = named_lines(freqs, sfreq)
    elif freqs == "all":
        lines = None
    elif rows.shape[0]:
        lines = detection.quick_spectra(
            namespace_of(rows).reshape(rows, shape), sfreq, joins
        ).mains_lines()
        if not lines:
            cause = detection.why_no_line(sfreq)
            warn(f"{cause}, so the data is unchanged; name the lines to force a fit")
    named = None if lines is None else tuple(lines)
    return rows, shape, Settings(sfreq=sfreq, freqs=named, **switches, **options)


@np.errstate(invalid="ignore", over="ignore")
def clean_rows(rows: Array, settings: Settings, joins: Any) -> Array:
    """Clean each finite segment of the rows."""
    xp = namespace_of(rows)
    n_times = rows.shape[1]
    if settings.freqs == ():
        return xp.asarray(rows, copy=True)
    settings.tapering(n_times)  # options that do not suit whole rows are an error
    out = empty(rows.shape, rows)
    edges = join_edges(joins, n_times)
    if not rows.shape[0]:
        return out
    clean_segments(rows, out, tuple(pairwise(edges.tolist())), settings)
    # Rows with gaps are done again, end to end, where their finite segments are like any others.
    for index, segments in gapped_rows(rows, edges):
        joined = xp.reshape(xp.take(rows, index, axis=0), (1, -1))
        cleaned = empty(joined.shape, joined)
        clean_segments(joined, cleaned, segments, settings)
        put_rows(out, index, xp.reshape(cleaned, (-1, n_times)))
    return out


@on_input_device
def cleanline(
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
    joins: Sequence[int] = (),
) -> Array:
    """Remove line noise by fitting sinusoids in moving windows.

    Parameters
    ----------
    x : array, shape (..., n_times)
        The signal, in any unit.
    sfreq : float
        Sampling rate in Hz.
    freqs : {"auto", "all"}, float or sequence of float
        The lines in Hz. A number brings its harmonics. ``"auto"`` picks 50 or 60 Hz and the
        harmonics that stand out, looking at all rows, and warns if there is none. ``"all"``
        takes every significant peak of the spectrum.
    bandwidth : float, optional
        Full width of the tapers in Hz. The default is 2, or what gives 3 tapers.
    scan_width : float
        Width in Hz of the band around each line in which its frequency is sought.
    alpha : float
        Significance level of the F-test; 1 accepts every fit.
    window, step : float
        Length of a window and distance between windows, in seconds. A shorter row is one window.
    smoothing : float
        Steepness of the sigmoid that joins windows; ``inf`` is a hard switch.
    pad : int
        The frequency grid has ``2 ** (ceil(log2(N)) + pad)`` points, or `N` for -1; at most 6.
    max_iter : int
        Most passes.
    detrend : bool
        Estimate on each window less its straight line. False is the original method.
    refine : bool
        Fit each named line at its best frequency between the bins, with a `pad` of at least 2.
        The original does not, which leaves sidebands beside a strong line.
    joins : sequence of int
        Samples that follow a boundary. Each segment is cleaned alone.

    Returns
    -------
    array, shape (..., n_times)
        The signal less the lines.
    """
    rows, shape, settings = resolve(
        x, sfreq, freqs, joins, bandwidth=bandwidth, scan_width=scan_width, alpha=alpha,
        window=window, step=step, smoothing=smoothing, pad=pad, max_iter=max_iter, detrend=detrend,
        refine=refine,
    )  # fmt: skip
    return namespace_of(rows).reshape(clean_rows(rows, settings, joins), shape)
