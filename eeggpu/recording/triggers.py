"""Trigger channels, whose values are codes and not a signal."""

from itertools import pairwise

import numpy as np

from eeggpu.recording.events import Event
from eeggpu.recording.model import Recording

MOST_ONSETS = 0.2  # of the samples; where no value lasts, the channel holds no codes
CODE_BITS = 0xFFFF  # BioSemi keeps amplifier flags above these


def codes_of(values: np.ndarray) -> np.ndarray:
    """Return the codes in the samples of a trigger channel."""
    return np.rint(np.nan_to_num(values, posinf=0, neginf=0)).astype(np.int64) & CODE_BITS


def trigger_events(recording: Recording) -> list[Event]:
    """Return an event, named by its code, wherever a trigger channel takes a new one."""
    found = []
    for index, channel in enumerate(recording.channels):
        if channel.type == "stim":
            codes = codes_of(recording.read([index]).reshape(-1, channel.n_times))
            onsets = np.argwhere((np.diff(codes, prepend=0) != 0) & (codes != 0))
            for epoch, sample in onsets if len(onsets) <= MOST_ONSETS * codes.size else ():
                where = None if recording.n_epochs is None else int(epoch)
                onset = float(sample / channel.sfreq)
                found.append(Event(str(codes[epoch, sample]), onset, epoch=where))
    return found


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
