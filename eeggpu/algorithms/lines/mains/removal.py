"""Removing the mains from rows that share one grid."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eeggpu._errors import NotApplicableError, warn
from eeggpu.algorithms import checks
from eeggpu.algorithms.lines import detection
from eeggpu.algorithms.lines.mains import smoothing
from eeggpu.algorithms.lines.mains.baseband import baseband_of, demodulate, subtract_lines
from eeggpu.algorithms.lines.mains.tracking import (
    BYTES_PER_BAND_SAMPLE,
    Evidence,
    common_phase,
    gather_evidence,
    turn,
)
from eeggpu.algorithms.stretches import finite_runs, join_edges, suspect_rows, warn_short_stretches
from eeggpu.backend.arrays import (
    Array,
    arange,
    cast,
    double,
    empty,
    full,
    keep_where,
    namespace_of,
    to_host,
    upload,
)
from eeggpu.backend.devices import on_input_device
from eeggpu.backend.tiling import Tile, run_tiles

MAX_HARMONICS = 500
SHORTEST = 9  # band samples: just under a second


def check_options(freq: str | float) -> None:
    """Refuse options that no data could satisfy."""
    if isinstance(freq, str):
        checks.choice("freq", freq, ("auto",))
    else:
        checks.number("freq", freq, 1)


class Stretch(NamedTuple):
    """Samples that some channels share: in all epochs, or in the one whose gaps bound them."""

    start: int
    stop: int
    epoch: int | None = None


@dataclass(frozen=True)
class Tracked:
    """What was removed from one stretch of some channels (all, if None)."""

    stretch: Stretch
    channels: np.ndarray | None
    phase: Array  # (n_epochs, n_band)
    present: Array  # (n_epochs, n_harmonics)
    which: np.ndarray  # the harmonics present in any epoch
    lines: Array  # (n_epochs * n_channels, len(which), n_band)


class MainsTracker:
    """The removal of one mains frequency from ``(n_epochs, n_channels, n_times)``.

    To clean the channels in groups, show every group to `observe` first.
    """

    def __init__(self, sfreq: float, freq: float, n_times: int, joins: Sequence[int]) -> None:
        if sfreq / 2 / freq > MAX_HARMONICS:
            raise ValueError(f"freq={freq:g} has over {MAX_HARMONICS} harmonics at {sfreq:g} Hz")
        self.baseband = baseband_of(sfreq, float(freq))
        if not len(self.baseband.harmonics):
            raise NotApplicableError(
                f"freq={freq:g} must be at least 0.25 Hz below the Nyquist frequency, "
                f"{sfreq / 2:g} Hz"
            )
        self._least = SHORTEST * self.baseband.step
        if n_times < self._least:
            raise NotApplicableError(
                f"{n_times / sfreq:g} s is too short to track the mains, which takes "
                f"{self._least / sfreq:g} s; use cleanline, or clean before cutting epochs"
            )
        self._edges = join_edges(joins, n_times)
        self._observed: dict[Stretch, Evidence] = {}
        self._tracks: dict[Stretch, tuple[Array, Array]] = {}

    def observe(self, x: Array) -> None:
        """Add a group of channels to the shared estimate."""
        for stretch, _, _, bands in self._bands(x):
            evidence, known = gather_evidence(bands), self._observed.get(stretch)
            self._observed[stretch] = evidence if known is None else known + evidence

    def remove(self, x: Array, record: Callable[[Tracked], None] | None = None) -> Array:
        """Return `x` less the mains."""
        xp = namespace_of(x)
        rows_out = empty((x.shape[0] * x.shape[1], x.shape[2]), x)
        out = xp.reshape(rows_out, x.shape)
        for start, stop in pairwise(self._edges.tolist()):
            if stop - start < self._least:
                out[..., start:stop] = x[..., start:stop]
        for stretch, channels, rows, bands in self._bands(x):
            phase, present = self._track(stretch, bands)
            which = np.flatnonzero(to_host(xp.any(present, axis=0)))
            lines = _smoothed_lines(bands, phase, present, which)
            times = slice(stretch.start, stretch.stop)
            target = rows_out[:, times] if channels is None else empty(rows.shape, rows)
            if which.size:
                subtract_lines(rows, target, lines, which, self.baseband)
            else:
                target[...] = rows
            for place, channel in enumerate([] if channels is None else channels.tolist()):
                out[stretch.epoch, channel, times] = target[place, :]
            if record:
                record(Tracked(stretch, channels, phase, present, which, lines))
        return out

    def _track(self, stretch: Stretch, bands: Array) -> tuple[Array, Array]:
        if stretch not in self._tracks:
            evidence = self._observed.pop(stretch, None) or gather_evidence(bands)
            present = evidence.present()
            self._tracks[stretch] = common_phase(evidence, present), present
        return self._tracks[stretch]

    def _bands(self, x: Array) -> Iterator[tuple[Stretch, np.ndarray | None, Array, Array]]:
        """Yield each stretch with its channels, its rows, and their bands.

        First come the stretches between joins, for all rows; one with a gap there has no bands.
        Its finite parts follow, each with the other channels that have the very same part.
        """
        xp, (n_epochs, n_channels, n_times) = namespace_of(x), x.shape
        flat = xp.reshape(x, (n_epochs * n_channels, n_times))
        suspect = suspect_rows(flat)
        parts = finite_runs(flat, np.flatnonzero(suspect), self._edges)
        stretches: dict[Stretch, list[int]] = defaultdict(list)
        usable = {}
        for ends in pairwise(self._edges.tolist()):
            stretches[Stretch(*ends)] = []
            usable[ends] = ~suspect
            usable[ends][parts.pop(ends, [])] = True
        for ends, members in parts.items():
            for epoch, channel in (divmod(row, n_channels) for row in members):
                stretches[Stretch(*ends, epoch)].append(channel)
        for stretch, members in stretches.items():
            start, stop, epoch = stretch
            if stop - start < self._least:
                warn_short_stretches(self._least)
            elif epoch is None:
                bands = demodulate(flat[:, start:stop], self.baseband, usable[start, stop])
                yield (
                    stretch,
                    None,
                    flat[:, start:stop],
                    xp.reshape(bands, (n_epochs, n_channels, *bands.shape[1:])),
                )
            else:
                channels = np.array(members)
                rows = xp.take(x[epoch, :, start:stop], upload(channels, x), axis=0)
                yield (
                    stretch,
                    channels,
                    rows,
                    demodulate(rows, self.baseband, channels >= 0)[None, ...],
                )


def _smoothed_lines(bands: Array, phase: Array, present: Array, which: np.ndarray) -> Array:
    """Undo the common phase, smooth what is left of each line, and put the phase back."""
    xp, (n_epochs, n_channels, n_harmonics, count) = namespace_of(bands), bands.shape
    lines = empty((n_epochs * n_channels * len(which), count), bands)
    if which.size:
        chosen = upload(which, bands)
        rotations = turn(phase[:, None, :] * double(chosen + 1)[:, None])
        rotations = xp.reshape(cast(rotations, bands.dtype), (-1, count))
        on = xp.reshape(xp.take(present, chosen, axis=1), (-1, 1))
        row, place = np.divmod(np.arange(lines.shape[0]), len(which))
        sources = upload(row * n_harmonics + which[place], bands)
        shared = upload(row // n_channels * len(which) + place, bands)

        def kernel(tile: Tile) -> None:
            z = xp.take(xp.reshape(bands, (-1, count)), sources[tile.rows], axis=0)
            rotation = xp.take(rotations, shared[tile.rows], axis=0)
            line = smoothing.smooth(smoothing.without_spikes(z * xp.conj(rotation))) * rotation
            lines[tile.rows, :] = keep_where(xp.take(on, shared[tile.rows], axis=0), line)

        run_tiles(
            kernel, phase, (lines.shape[0], 1), per_sample=0, per_row=BYTES_PER_BAND_SAMPLE * count
        )
    return xp.reshape(lines, (n_epochs * n_channels, len(which), count))


def _prepare(
    x: Array, sfreq: float, freq: str | float, joins: Sequence[int]
) -> tuple[Array, tuple[int, ...], MainsTracker | None]:
    """Return `x` as epochs of channels, its own shape, and a tracker if there is a line."""
    check_options(freq)
    sfreq = checks.positive("sfreq", sfreq)
    rows, shape = checks.signal_rows(x)
    epochs = namespace_of(rows).reshape(rows, (int(np.prod(shape[:-2])), *(1, *shape)[-2:]))
    if not rows.shape[0]:
        return epochs, shape, None
    found = detection.survey(epochs, sfreq, joins).mains() if isinstance(freq, str) else freq
    if found is None:
        warn(f"{detection.why_no_line(sfreq)}, so the data is unchanged; give freq to force a fit")
        return epochs, shape, None
    return epochs, shape, MainsTracker(sfreq, float(found), shape[-1], joins)


@on_input_device
def remove_mains(
    x: Array, sfreq: float, freq: str | float = "auto", *, joins: Sequence[int] = ()
) -> Array:
    """Remove mains noise by tracking the phase that all channels and harmonics share.

    Parameters
    ----------
    x : array, shape (n_times,), (n_channels, n_times) or (..., n_channels, n_times)
        Channels recorded together, in any unit, at least 0.9 s long. Each index before the
        channels, such as an epoch, is tracked on its own.
    sfreq : float
        Sampling rate in Hz.
    freq : "auto" or float
        The nominal mains frequency in Hz. ``"auto"`` picks 50 or 60, and warns if neither stands
        out. Every harmonic below the Nyquist frequency is removed where it is present.
    joins : sequence of int
        Samples at which a new stretch begins. Each stretch is tracked alone.

    Returns
    -------
    array, in the shape of `x`
        The signal less the mains.
    """
    epochs, shape, tracker = _prepare(x, sfreq, freq, joins)
    xp = namespace_of(epochs)
    return xp.reshape(tracker.remove(epochs) if tracker else xp.asarray(epochs, copy=True), shape)


@dataclass(frozen=True)
class MainsFit:
    """The result of `fit_mains`.

    Attributes
    ----------
    noise : array, in the shape of `x`
        What `remove_mains` subtracts; 0 in the gaps.
    harmonics : tuple of float
        The nominal frequencies in Hz; empty if no mains was found.
    times : array, shape (n_points,)
        In seconds, about 0.1 s apart.
    frequency : array, shape (..., n_points)
        The tracked fundamental in Hz, one series for all channels; NaN where nothing was tracked.
    amplitude : array, shape (..., n_channels, n_harmonics, n_points)
        The peak amplitude of each line in the unit of `x`; 0 where none was removed.
    """

    noise: Array
    harmonics: tuple[float, ...]
    times: Array
    frequency: Array
    amplitude: Array


@on_input_device
def fit_mains(
    x: Array, sfreq: float, freq: str | float = "auto", *, joins: Sequence[int] = ()
) -> MainsFit:
    """Track the mains that `remove_mains` removes. The parameters are the same.

    Returns
    -------
    MainsFit
        The noise, the mains frequency over time, and each channel's line amplitudes.
    """
    epochs, shape, tracker = _prepare(x, sfreq, freq, joins)
    xp, (n_epochs, n_channels, n_times) = namespace_of(epochs), epochs.shape
    step = tracker.baseband.step if tracker else max(round(sfreq / 10), 1)
    harmonics = (tracker.baseband.harmonics * sfreq).round(9).tolist() if tracker else []
    points = np.arange(0, n_times, step)
    frequency = full((n_epochs, len(points)), np.nan, epochs, xp.float64)
    amplitude = full((n_epochs, n_channels, len(harmonics), len(points)), 0, epochs)

    def record(tracked: Tracked) -> None:
        start, stop, epoch = tracked.stretch
        where = slice(0, n_epochs) if epoch is None else slice(epoch, epoch + 1)
        span = slice(*np.searchsorted(points, [start, stop]).tolist())
        nearest = np.rint((points[span] - start) / step).astype(int)
        before, after = (
            np.maximum(nearest - 1, 0),
            np.minimum(nearest + 1, tracked.phase.shape[1] - 1),
        )
        change = xp.take(tracked.phase, upload(after, epochs), axis=1) - xp.take(
            tracked.phase, upload(before, epochs), axis=1
        )
        hertz = harmonics[0] + change * upload(
            sfreq / (2 * np.pi * step * (after - before)), epochs
        )
        fresh = xp.any(tracked.present, axis=1)[:, None] & xp.isnan(frequency[where, span])
        frequency[where, span] = xp.where(fresh, hertz, frequency[where, span])
        sizes = xp.abs(xp.take(tracked.lines, upload(nearest, epochs), axis=2))
        for place, harmonic in enumerate(tracked.which.tolist()):
            if tracked.channels is None:
                amplitude[:, :, harmonic, span] = xp.reshape(
                    sizes[:, place, :], (n_epochs, n_channels, -1)
                )
                continue
            for row, channel in enumerate(tracked.channels.tolist()):
                amplitude[epoch, channel, harmonic, span] = sizes[row, place, :]

    finite = xp.isfinite(epochs)
    cleaned = tracker.remove(epochs, record) if tracker else epochs
    return MainsFit(
        xp.reshape(keep_where(finite, epochs) - keep_where(finite, cleaned), shape),
        tuple(harmonics),
        arange(len(points), epochs, xp.float64) * (step / sfreq),
        xp.reshape(frequency, (*shape[:-2], len(points))),
        xp.reshape(amplitude, (*shape[:-1], len(harmonics), len(points))),
    )
