"""Subtracting components only at the times and frequencies where they stand out on the head."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from eeggpu.algorithms.channels.interpolation import mixer
from eeggpu.algorithms.targeted.frames import Excerpt, Frames, Survey, gate
from eeggpu.algorithms.targeted.tally import Tally
from eeggpu.backend.arrays import (
    Array,
    empty,
    keep_where,
    namespace_of,
    store_difference,
    to_host,
    upload,
    upload_index,
)
from eeggpu.backend.products import dot

OVER_HEAD = 4.0  # times the mean power of the channels without the components
STEADY_BANDS = 2  # at 0 and 2 Hz, where small movements of the eyes go on all the time
FEWEST_FOR_STEADY = 16  # channels; with fewer, a component holds the frontal EEG too


@dataclass(frozen=True, eq=False)
class Account:
    """What went of each component. Parts are joined by ``+``."""

    tally: Tally
    before: np.ndarray  # the sum of squares of each course
    after: np.ndarray

    def __add__(self, other: "Account") -> "Account":
        return Account(
            self.tally + other.tally, self.before + other.before, self.after + other.after
        )

    @property
    def shares(self) -> np.ndarray:
        """The share of each course's power that went."""
        return np.asarray(1 - self.after / np.where(self.before > 0, self.before, np.inf)) * (
            self.before > 0
        )


@dataclass(frozen=True, eq=False)
class Targets:
    """Some components, and the share of each of their cells that is to go."""

    frames: Frames
    levels: np.ndarray
    unmixing: np.ndarray  # (n_components, n_rows)
    mixing: np.ndarray  # (n_rows, n_components)
    shares: np.ndarray  # (n_components, n_frames, n_bands)

    @staticmethod
    def fit(
        frames: Frames, survey: Survey, unmixing: np.ndarray, mixing: np.ndarray, scales: np.ndarray
    ) -> "Targets":
        """Compare the components with the head, which is the rows whose scale is not 0."""
        levels = frames.levels(survey)
        head = np.flatnonzero(scales)
        maps = (mixing * scales[:, None])[head]

        def cells(excerpt: Excerpt, run: range) -> np.ndarray:
            xp = namespace_of(excerpt.x)
            blocks = frames.gather(excerpt, np.arange(run.start, run.stop + 1), levels)
            x = xp.reshape(blocks, (blocks.shape[0], -1))
            courses = _unmixed(unmixing, x)
            if (scales != 1).any():
                x = xp.take(x, upload_index(head, x), axis=0) * upload(
                    scales[head, None], x, x.dtype
                )
            x -= _projected(maps, courses)
            own, rest = (xp.reshape(rows, (-1, *blocks.shape[1:])) for rows in (courses, x))
            own, rest = (frames.spectra(b[:, :-1, :], b[:, 1:, :]) for b in (own, rest))
            mean = frames.total_powers(rest)[None, ...] / len(head)
            return to_host(xp.concat([frames.powers(own), mean]))

        def of_excerpt(excerpt: Excerpt) -> list[np.ndarray]:
            own = frames.centred_in(excerpt.own)
            return frames.tiles(lambda run: cells(excerpt, run), own, excerpt.x)

        powers = np.concatenate(survey(of_excerpt), axis=1).astype(float)
        powers[:, ~(frames.exists & np.isfinite(powers).all(axis=(0, 2)))] = np.nan
        peaks = np.max(maps**2, axis=0)[:, None, None]
        return Targets(
            frames,
            levels,
            unmixing,
            mixing,
            _shares(peaks * powers[:-1], OVER_HEAD * powers[-1:], len(head)),
        )

    def subtracted(self, excerpt: Excerpt) -> tuple[Array, Account]:
        """Return an excerpt's own samples less the targets, and what went."""
        out = empty(excerpt.samples.shape, excerpt.x)
        blocks = self.frames.blocks_in(excerpt.own)
        accounts = self.frames.tiles(lambda run: self._subtract(excerpt, run, out), blocks, out)
        return out, reduce(add, accounts)

    def _subtract(self, excerpt: Excerpt, blocks: range, out: Array) -> Account:
        frames = self.frames
        xp = namespace_of(out)
        count = len(self.unmixing)
        numbers = np.arange(blocks.start - 1, blocks.stop)  # the frames that hold these blocks
        near = excerpt.around(frames.middles[numbers[[0, -1]]], frames.reach)
        x = _unmixed(self.unmixing, near.x)
        levels = self.unmixing @ self.levels
        courses = frames.gather(replace(near, x=x), np.r_[numbers, blocks.stop], levels)
        courses = keep_where(xp.isfinite(courses), courses)
        spectra = frames.spectra(courses[:, :-1, :], courses[:, 1:, :])
        gated = frames.gated(spectra, self.shares[:, numbers])
        waves = frames.waves(gated)
        gone = waves[:, :-1, frames.hop :] + waves[:, 1:, : frames.hop]

        places = frames.places(numbers[1:]).ravel()
        inside = np.flatnonzero((places >= excerpt.own.start) & (places < excerpt.own.stop))
        sums = np.zeros((2, count))
        if len(inside):
            whole, gone = (
                xp.take(xp.reshape(own, (count, -1)), upload_index(inside, x), axis=1)
                for own in (courses[:, 1:-1, :], gone)
            )
            left = whole - gone
            sums = to_host(xp.stack([dot(whole, whole), dot(left, left)])).astype(float)
            if frames.epoched:  # what an epoch begins with goes whole, so that its baseline holds
                offsets = levels[:, places[inside] // frames.n_times]
                gone += upload(offsets, x, x.dtype)
            first = int(places[inside[0]]) - excerpt.own.start
            times = slice(first, first + len(inside))
            store_difference(
                out[:, times], excerpt.samples[:, times], _projected(self.mixing, gone)
            )
        counted = frames.owned(numbers, blocks, excerpt.own)
        went = to_host(gated)[:, counted].reshape(-1, gated.shape[2])
        rows = np.repeat(np.arange(count), counted.sum())
        return Account(Tally.of(frames, count, rows, np.tile(numbers[counted], count), went), *sums)


def _unmixed(unmixing: np.ndarray, x: Array) -> Array:
    """Return the courses of rows, (n_rows, n). A gap in a row without weight does not spread."""
    return mixer(x[None, ...], unmixing)(x[None, ...])[0, ...]


def _projected(maps: np.ndarray, courses: Array) -> Array:
    weights = upload(maps, courses, courses.dtype)
    return weights * courses if maps.shape[1] == 1 else weights @ courses  # BLAS needs two


def _shares(artifact: np.ndarray, bound: np.ndarray, n_channels: int) -> np.ndarray:
    """Return the gates of (n_components, n_frames, n_bands). A frame of NaN stays as it is."""
    sound = np.isfinite(bound[0, :, 0])
    steady = gate(*(own[:, sound].sum(axis=1, keepdims=True) for own in (artifact, bound)))
    for own in artifact, bound:  # so a blink opens the bands above it
        own[..., 1:] = own[..., 1:].cumsum(axis=-1)
    shares = gate(artifact, bound)
    if n_channels >= FEWEST_FOR_STEADY:
        slow = shares[..., :STEADY_BANDS]
        slow[:, sound] = np.maximum(slow[:, sound], steady[..., :STEADY_BANDS])
    return shares
