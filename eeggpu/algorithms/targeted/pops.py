"""Repairing the pops of single electrodes from what the others predict."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError
from eeggpu.algorithms import checks
from eeggpu.algorithms.channels.layout import as_epochs, channel_mask
from eeggpu.algorithms.channels.statistics import column_medians
from eeggpu.algorithms.lines.detection import evenly
from eeggpu.algorithms.targeted.frames import Excerpt, Frames, Survey, gate, in_shape
from eeggpu.algorithms.targeted.tally import Tally
from eeggpu.backend.arrays import (
    Array,
    empty,
    largest,
    lasting,
    namespace_of,
    put_rows,
    to_host,
    upload,
    upload_index,
)
from eeggpu.backend.blas import single_threaded_blas
from eeggpu.backend.devices import on_input_device
from eeggpu.backend.products import dot

FEWEST_CHANNELS = 4
FEWEST_FRAMES = 10
MOST_FRAMES = 240  # from which the head's usual patterns are learnt
EEG_BINS = slice(2, 62)  # 1 to 30 Hz, as real and imaginary parts
DEAD = 0.01  # of the usual channel's power
RIDGE = 0.01  # of the usual variance
OVER_HEAD = 4.0  # times the other channels' power in a cell
OVER_USUAL = 8.0  # times what is usually left unpredicted there


@dataclass(frozen=True, eq=False)
class Pops:
    """How each of some rows follows from the others, and how much usually does not."""

    frames: Frames
    levels: np.ndarray
    rows: np.ndarray  # that take part
    scales: np.ndarray  # of those, to one unit
    unpredicted: np.ndarray  # (n, n): from those rows to what is each one's own
    usual: np.ndarray  # (n, n_bands): the median power of that

    @staticmethod
    def fit(frames: Frames, survey: Survey, scales: np.ndarray) -> "Pops":
        """Learn from frames that are evenly spread. A row whose scale is 0 takes no part."""
        if np.count_nonzero(scales) < FEWEST_CHANNELS:
            raise NotApplicableError(f"too few channels: pops are told among {FEWEST_CHANNELS}")
        levels = frames.levels(survey)
        parts = survey(lambda excerpt: _sampled(frames, excerpt, levels))
        power = np.concatenate([own for _, own in parts], axis=1) * scales[:, None] ** 2
        finite = np.isfinite(power)
        typical = column_medians(np.where(finite, power, np.nan).T)
        live = (scales > 0) & (typical > DEAD * np.median(typical[scales > 0]))
        live &= finite.mean(axis=1) >= finite[scales > 0].mean(axis=1).max() / 2
        whole = finite[live].all(axis=0) & (power[live] > 0).any(axis=0)
        if live.sum() < FEWEST_CHANNELS or whole.sum() < FEWEST_FRAMES:
            raise NotApplicableError(
                f"too little data: pops are told among {FEWEST_CHANNELS} live channels, "
                f"in {FEWEST_FRAMES // 2} s without a gap"
            )
        rows = np.flatnonzero(live)
        centring = np.eye(len(rows)) - 1 / len(rows)
        marks = np.split(whole, np.cumsum([own.shape[1] for _, own in parts])[:-1])
        spectra = [(part, own) for (part, _), own in zip(parts, marks, strict=True) if own.any()]
        covariance = _covariance(spectra, rows, centring * scales[rows])
        ridge = RIDGE * np.median(np.diag(covariance))
        if not ridge > 0:
            raise NotApplicableError("the channels all hold the same signal")
        precision = centring @ np.linalg.inv(covariance + ridge * np.eye(len(rows))) @ centring
        unpredicted = precision / np.diag(precision)[:, None]
        cells = [
            to_host(frames.powers(_mixed(unpredicted * scales[rows], part, rows)))[:, own]
            for part, own in spectra
        ]
        usual = np.median(np.concatenate(cells, axis=1), axis=1).astype(float)
        return Pops(frames, levels, rows, scales[rows], unpredicted, usual)

    def repaired(self, excerpt: Excerpt) -> tuple[Array, Tally]:
        """Return an excerpt's own samples less their pops, and what those were in the one unit."""
        xp = namespace_of(excerpt.x)
        found = self.frames.tiles(
            lambda blocks: self._found(excerpt, blocks),
            self.frames.blocks_in(excerpt.own),
            excerpt.x,
        )
        out = empty(excerpt.samples.shape, excerpt.x)
        out[...] = excerpt.samples
        flat = xp.reshape(out, (-1,))
        for _, changes in found:
            for index, values in changes:
                put_rows(flat, index, xp.take(flat, index) - values)
        return xp.reshape(flat, out.shape), reduce(add, (tally for tally, _ in found))

    def _found(self, excerpt: Excerpt, blocks: range) -> tuple[Tally, list[tuple[Array, Array]]]:
        """Return the account of some blocks, and what to subtract at which flat indices."""
        frames = self.frames
        xp = namespace_of(excerpt.x)
        numbers = np.arange(blocks.start - 1, blocks.stop)  # the frames that hold these blocks
        x = frames.gather(excerpt, np.r_[numbers, blocks.stop], self.levels)
        if len(self.rows) < x.shape[0]:
            x = xp.take(x, upload_index(self.rows, x), axis=0)
        if (self.scales != 1).any():
            x *= upload(self.scales[:, None, None], x, x.dtype)
        x -= xp.mean(x, axis=0)
        spectra = frames.spectra(x[:, :-1, :], x[:, 1:, :])
        own = _mixed(self.unpredicted, spectra)
        winners, shares = self._gates(spectra, frames.powers(own))
        shares[~frames.exists[numbers]] = 0

        # Few frames of few channels are touched, and only those go back to time.
        frame, band = np.nonzero(shares)
        pairs, pair = np.unique(winners[frame, band] * len(numbers) + frame, return_inverse=True)
        gains = np.zeros((len(pairs), shares.shape[1]))
        gains[pair, band] = shares[frame, band]
        row, number = pairs // len(numbers), numbers[pairs % len(numbers)]
        count = excerpt.x.shape[0]
        if not len(pairs):
            return Tally.of(frames, count, row, number, np.zeros((0, own.shape[2]))), []
        chosen = xp.take(xp.reshape(own, (-1, own.shape[2])), upload_index(pairs, x), axis=0)
        popped = frames.gated(chosen, gains)
        waves = frames.waves(popped) / upload(self.scales[row, None], x, x.dtype)
        changes = []
        for half in range(2):
            places = frames.places(number + half) - excerpt.own.start
            inside = np.isin(number + half, blocks)[:, None] & (places >= 0)
            inside &= places < len(excerpt.own)
            index = (self.rows[row, None] * len(excerpt.own) + places)[inside]
            values = xp.reshape(waves[:, half * frames.hop : (half + 1) * frames.hop], (-1,))
            wanted = upload_index(np.flatnonzero(inside), x)
            changes += [(upload_index(index, x), xp.take(values, wanted))] if len(index) else []
        counted = frames.owned(number, blocks, excerpt.own)
        rows = self.rows[row[counted]]
        return Tally.of(frames, count, rows, number[counted], to_host(popped)[counted]), changes

    def _gates(self, spectra: Array, own: Array) -> tuple[np.ndarray, np.ndarray]:
        """Return the row that stands out most in each cell, and the share that it loses."""
        xp = namespace_of(own)
        count, n_frames, n_bands = own.shape
        weights = np.where(self.usual > 0, 1 / np.where(self.usual > 0, self.usual, 1), 0)
        excess = own * upload(weights[:, None, :], own, own.dtype)
        winners = to_host(largest(xp.reshape(excess, (count, -1)))[1]) % count
        index = upload_index(winners * len(winners) + np.arange(len(winners)), own)
        theirs = xp.take(xp.reshape(spectra, (count * n_frames, -1)), index // n_bands, axis=0)
        heard = xp.reshape(self.frames.powers(theirs), (n_frames, -1))[:, :: n_bands + 1]
        figures = [xp.reshape(xp.take(xp.reshape(own, (-1,)), index), heard.shape), heard]
        figures.append(self.frames.total_powers(spectra))
        artifact, its, total = to_host(xp.stack(figures)).astype(float).reshape(3, n_frames, -1)
        winners = winners.reshape(n_frames, n_bands)
        usual = self.usual[winners, np.arange(n_bands)]
        head = (total - its) / (count - 1)
        return winners, gate(artifact, np.maximum(OVER_HEAD * head, OVER_USUAL * usual))


def _sampled(frames: Frames, excerpt: Excerpt, levels: np.ndarray) -> list[Any]:
    """Return the spectra of the excerpt's frames to learn from, and their power from 1 to 30 Hz."""
    existing = np.flatnonzero(frames.exists)
    chosen = existing[evenly(len(existing), MOST_FRAMES)]
    own = frames.centred_in(excerpt.own)
    chosen = chosen[(chosen >= own.start) & (chosen < own.stop)]

    def kernel(run: range) -> tuple[Array, np.ndarray]:
        numbers = chosen[run.start : run.stop]
        spectra = frames.spectra(*(frames.gather(excerpt, numbers + k, levels) for k in (0, 1)))
        kept = lasting(spectra.shape, spectra)
        kept[...] = spectra
        low = spectra[..., EEG_BINS.start : min(EEG_BINS.stop, spectra.shape[2])]
        return kept, to_host(dot(low, low)).astype(float)

    return frames.tiles(kernel, range(len(chosen)), excerpt.x)


@np.errstate(invalid="ignore", over="ignore")
def _mixed(matrix: np.ndarray, spectra: Array, rows: np.ndarray | None = None) -> Array:
    """Return ``matrix @ spectra[rows]`` along the first axis."""
    xp = namespace_of(spectra)
    if rows is not None and len(rows) < spectra.shape[0]:
        spectra = xp.take(spectra, upload_index(rows, spectra), axis=0)
    flat = upload(matrix, spectra, spectra.dtype) @ xp.reshape(spectra, (spectra.shape[0], -1))
    return xp.reshape(flat, spectra.shape)


def _covariance(parts: list[Any], rows: np.ndarray, centring: np.ndarray) -> np.ndarray:
    """Return the covariance from 1 to 30 Hz, in which no frame counts for more than a usual one."""
    xp = namespace_of(parts[0][0])
    bins = slice(EEG_BINS.start, min(EEG_BINS.stop, parts[0][0].shape[2]))
    lows = [
        xp.take(
            _mixed(centring, part[..., bins], rows), upload_index(np.flatnonzero(own), part), axis=1
        )
        for part, own in parts
    ]
    loudness = [np.median(to_host(dot(low, low)).astype(float), axis=0) for low in lows]
    usual = np.median(np.concatenate(loudness)) or 1.0
    covariance = np.zeros((len(rows), len(rows)))
    for low, own in zip(lows, loudness, strict=True):
        low *= upload(np.maximum(own, usual)[:, None] ** -0.5, low, low.dtype)
        flat = xp.reshape(low, (len(rows), -1))
        covariance += to_host(flat @ flat.mT)
    return covariance


@on_input_device
@single_threaded_blas()
def repair_pops(x: Array, sfreq: float, *, bad: Any = None, joins: Sequence[int] = ()) -> Array:
    """Subtract what one electrode alone shows, where that stands far out from the rest of the head.

    Parameters
    ----------
    x : array, shape ([n_epochs,] n_channels, n_times)
        EEG in any one unit, on any common reference. Take out drift first.
    sfreq : float
        Sampling rate in Hz.
    bad : mask or sequence of int, optional
        Channels to leave out, and unchanged. So are flat ones, and all within a second of a gap.
    joins : sequence of int
        Samples that follow a boundary.

    Returns
    -------
    array, shape ([n_epochs,] n_channels, n_times)

    Raises
    ------
    NotApplicableError
        With under 4 live channels, or under 5 s.
    """
    sfreq = checks.positive("sfreq", sfreq)
    epochs, shape = as_epochs(x)
    scales = 1.0 * ~channel_mask("bad", bad, shape[-2])
    whole = Excerpt.of(epochs)
    pops = Pops.fit(Frames(shape, sfreq, joins), lambda look: look(whole), scales)
    return in_shape(pops.repaired(whole)[0], shape)
