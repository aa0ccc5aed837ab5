"""Trigger channels, whose values are codes and not a signal."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from eeggpu._errors import suggestion
from eeggpu.recording.events import Event
from eeggpu.recording.model import Recording

MOST_ONSETS = 0.2  # of the samples; where no value lasts, the channel holds no codes
CODE_BITS = 0xFFFF  # BioSemi keeps amplifier flags above these
SUMS = ("STI101", "STI 014", "STI014")  # of single lines, as Neuromag and MNE name them
SETTLING = 3  # samples, at most, over which the bits of a code arrive


@dataclass(frozen=True)
class Trigger(Event):
    """A code on a trigger channel. `hidden` are codes that it may be or hide, under other bits."""

    channel: str = field(default="", compare=False, repr=False)
    hidden: tuple[str, ...] = field(default=(), compare=False, repr=False)


def codes_of(values: np.ndarray, mask: int = CODE_BITS) -> np.ndarray:
    """Return the codes in the samples of a trigger channel."""
    return np.rint(np.nan_to_num(values, posinf=0, neginf=0)).astype(np.int64) & mask


def trigger_events(
    recording: Recording, mask: int | None = None, names: Sequence[str] = ()
) -> list[Trigger]:
    """Return an event, named by its code, wherever a trigger channel takes a new one.

    `mask` has the bits that count, and `names` the channels.
    """
    channels = recording.channels
    for name in set(names) - set(recording.ch_names):
        known = [channel.name for channel in channels if channel.type == "stim"]
        raise ValueError(f"stim_channel: there is no {name!r}{suggestion(name, known)}")
    picks = [k for k, c in enumerate(channels) if (c.name in names if names else c.type == "stim")]
    if mask is not None and not picks:
        raise ValueError("mask is for a trigger channel, and the recording has none")
    found = [_triggers_on(recording, index, mask) for index in picks]
    if not names and any(own and own[0].channel in SUMS for own in found):
        found = [o for o in found if len({e.label for e in o}) > 1 or (o and o[0].channel in SUMS)]
    return [event for own in found for event in own]


def _triggers_on(recording: Recording, index: int, mask: int | None) -> list[Trigger]:
    channel = recording.channels[index]
    rows = codes_of(recording.read([index]).reshape(-1, channel.n_times), mask or CODE_BITS)
    idle = int(np.bitwise_and.reduce(rows, axis=None))  # unused inputs may stay high
    rows ^= idle
    if np.count_nonzero((np.diff(rows, prepend=0) != 0) & (rows != 0)) > MOST_ONSETS * rows.size:
        return []
    return [
        Trigger(
            str(code),
            sample / channel.sfreq,
            epoch=None if recording.n_epochs is None else epoch,
            codes=(str(code | idle),) * bool(idle),
            channel=channel.name,
            hidden=() if mask else tuple(map(str, hidden)),
        )
        for epoch, row in enumerate(rows)
        for sample, code, hidden in _onsets(*_settled_runs(row))
    ]


def _settled_runs(row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the start and the code of each run, less those that lie between two for a sample."""
    starts = np.flatnonzero(np.r_[True, row[1:] != row[:-1]])
    codes = row[starts]
    for _ in range(SETTLING):
        lengths = np.diff(starts, append=len(row))
        before, after = np.r_[0, codes[:-1]], np.r_[codes[1:], 0]
        between = (codes & ~(before | after) == 0) & (before & after & ~codes == 0)
        beside = np.where(after != 0, np.r_[lengths[1:], 0], np.r_[0, lengths[:-1]])
        passing = (lengths == 1) & (codes != 0) & between & np.greater(beside, 1)
        if not passing.any():
            break
        codes = np.where(passing, after, codes)
        new = np.r_[True, codes[1:] != codes[:-1]]
        starts, codes = starts[new], codes[new]
    return starts, codes


def _onsets(starts: np.ndarray, codes: np.ndarray) -> list[tuple[int, int, set[int]]]:
    """Return the sample and the code of each onset, and the codes that it may stand for."""
    before = np.r_[0, codes[:-1]]
    direct = (before != 0) & (codes != 0)
    nested = direct & ((before & codes == before) | (before & codes == codes))
    # Codes that are held follow each other in any way. A button only adds or takes its bits.
    has_button = 2 * nested.sum() > direct.sum() and 4 * np.sum(codes == 0) >= len(codes)
    onsets: list[tuple[int, int, set[int]]] = []
    each = zip(starts.tolist(), before.tolist(), codes.tolist(), nested & has_button, strict=True)
    for start, old, code, is_nested in each:
        if code and not (is_nested and code < old):
            onsets.append((start, code, set()))
        if is_nested:
            onsets[-1][2].update((old, code, old ^ code))
    return onsets


def resample_triggers(values: np.ndarray, ratio: float, edges: np.ndarray) -> np.ndarray:
    """Move a row of codes to `ratio` times its rate, and keep each onset that has room.

    `edges` has shape (2, n_segments + 1): the ends of the segments, at the old and the new rate.
    """
    out = np.empty(edges[1, -1], values.dtype)
    for (start, first), (stop, last) in pairwise(edges.T):
        if last > first:
            shift = start * ratio - first
            out[first:last] = _segment(values[start:stop], shift, ratio, last - first)
    return out


def _segment(values: np.ndarray, shift: float, ratio: float, count: int) -> np.ndarray:
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    levels = values[starts]
    codes = codes_of(levels)
    lengths = np.diff(starts, append=len(values))
    wanted = np.clip(np.floor(starts * ratio + shift + 0.5), 0, count - 1).astype(int)
    placed: list[tuple[int, int]] = []  # new start, and the run whose value begins there
    onset = -1
    settling = None
    for run, at in enumerate(wanted.tolist()):
        code = codes[run]
        before = codes[run - 1] if run else 0
        if ratio < 1 and _settles(codes, lengths, run):
            settling = at
            continue
        is_onset = bool(code) and (code != before or settling is not None)
        at = at if settling is None else settling
        settling = None
        if not is_onset:
            placed.append((max(at, onset + 1), run))
            continue
        # The same code again needs a sample of rest before it, or the two would merge.
        last_code = next((codes[r] for _, r in reversed(placed) if codes[r]), 0)
        earliest = onset + 1 + (onset >= 0 and code == last_code)
        if max(at, earliest) > min(at + 1, count - 1):
            continue
        onset = max(at, earliest)
        if code == last_code and not codes[placed[-1][1]]:
            placed[-1] = (min(placed[-1][0], onset - 1), placed[-1][1])
        placed.append((onset, run))
    out = np.full(count, levels[0])
    for (at, run), (following, _) in zip(placed, [*placed[1:], (count, 0)], strict=True):
        out[at : max(following, at + 1)] = levels[run]
    return out


def _settles(codes: np.ndarray, lengths: np.ndarray, run: int) -> bool:
    """Tell whether a code is just some bits of its neighbour, out of step by a sample."""
    if run + 1 == len(codes) or lengths[run] > 1 or lengths[run + 1] == 1 or not codes[run]:
        return False
    rising = codes[run] & codes[run + 1] == codes[run] != codes[run + 1]
    falling = run > 0 and not codes[run + 1] and lengths[run - 1] > 1
    return bool(rising or (falling and codes[run] & codes[run - 1] == codes[run] != codes[run - 1]))
