"""What follows a change of rate: lengths, boundaries and events.

New sample `k` stands at the time of old sample ``k / ratio``, across boundaries too. So events keep
their times, and a segment begins at the first new sample that lies inside it.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

from eeggpu.recording.events import Event, joins_of, sample_at
from eeggpu.recording.model import Recording


def new_edges(edges: Iterable[int], ratio: Fraction) -> list[int]:
    """Return the ends of segments at the new rate."""
    return [math.ceil(int(edge) * ratio) for edge in edges]


def at_new_rate(recording: Recording, picks: Sequence[int], ratio: Fraction) -> Recording:
    """Return the recording with all but the samples of `picks` at `ratio` times their rate."""
    old = recording.channels[picks[0]]
    sfreq = float(f"{old.sfreq * ratio.numerator / ratio.denominator:.14g}")
    edges = [0, *recording.join_samples(picks[0]), old.n_times]
    moved = new_edges(edges, ratio)

    def follow(event: Event) -> Event:
        """Move an event only as far as it takes to stay in its segment, or on its boundary."""
        sample = sample_at(event.onset, old.sfreq)
        if not 0 <= sample < old.n_times:
            return event
        segment = bisect_right(edges, sample) - 1
        first, stop = moved[segment : segment + 2]
        if joins_of([event]) and sample == edges[segment] and segment:
            ends = new_edges([sample_at(end, old.sfreq) for end in joins_of([event])], ratio)
            duration = (ends[1] - first) / sfreq if ends[1:] else event.duration
            return replace(event, onset=first / sfreq, duration=duration)
        nearest = sample_at(event.onset, sfreq)
        inside = max(min(nearest, stop - 1), first)
        return event if inside == nearest else replace(event, onset=inside / sfreq)

    changed = recording.with_channels(picks, sfreq=sfreq, n_times=moved[-1])
    joins = sorted({sample / sfreq for sample in moved if 0 < sample < moved[-1]})
    triggers = recording.triggers and tuple(map(follow, recording.triggers))
    return changed.replace(
        events=tuple(map(follow, recording.events)), joins=tuple(joins), triggers=triggers
    )
