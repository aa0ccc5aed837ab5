"""Short runs of samples for the report, before and after cleaning."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eeggpu.algorithms.artifacts.segments import BadSegments
from eeggpu.algorithms.continuous import runs
from eeggpu.algorithms.lines.detection import evenly
from eeggpu.pipeline.findings import StepFindings
from eeggpu.recording.model import Recording
from eeggpu.report._packing import MOST_LABEL, extremes, packed, shown_unit

WORST = 6  # excerpts of the most marked segments
EVEN = 6  # excerpts at even distances
TRACES = 8  # channels in each
POINTS = 400  # in each trace
SECONDS = 3.0
BAD_CHANNEL_SECONDS = 10.0


@dataclass(frozen=True)
class Excerpts:
    """A recording before and after, of which excerpts are taken by the time of the first."""

    before: Recording
    after: Recording
    trial_starts: Sequence[float] = ()  # in seconds of `before`, if cleaning has cut epochs

    @property
    def seconds(self) -> float:
        return self.before.duration * (self.before.n_epochs or 1)

    def chosen(
        self, marking: tuple[StepFindings, BadSegments] | None, channels: list[int]
    ) -> list[dict[str, Any]]:
        """Return the worst segments, and some at even distances."""
        usual = [channels[place] for place in evenly(len(channels), TRACES)]
        worst = self._worst(*marking, usual) if marking and marking[0].channels else []
        count = min(EVEN, self.before.n_epochs or max(int(self.seconds // 4), 1))
        middles = [self.seconds * (k + 0.5) / count for k in range(count)]
        return worst + [self._at(usual, self._in_trial(middle), "") for middle in middles]

    def of_bad_channel(self, channel: int, reasons: Sequence[str]) -> dict[str, Any]:
        middle = self._in_trial(self.seconds / 2)
        return self._at([channel], middle, ", ".join(reasons), BAD_CHANNEL_SECONDS)

    def _in_trial(self, time: float) -> float:
        middles = np.add(self.trial_starts, self.after.duration / 2)
        return float(middles[np.abs(middles - time).argmin()]) if len(middles) else time

    def _worst(
        self, marking: StepFindings, bad: BadSegments, usual: list[int]
    ) -> list[dict[str, Any]]:
        sound = {c.name: index for index, c in enumerate(self.after.channels) if not c.bad}
        channels = [sound.get(name, -1) for name in marking.names]
        voters = np.greater_equal(channels, 0)
        marked = bad.by_channel & voters[:, None]
        counts = marked.sum(axis=0)
        if not bad.by_channel.any():  # all marks are on all channels, and the longest are worst
            for first, stop in runs(bad.whole):
                counts[(first + stop) // 2] = stop - first
        alike = [channel for channel in usual if channel in channels] or usual[:1]
        apart = int(np.ceil(SECONDS / 1.5 / bad.durations[0]))
        excerpts: list[dict[str, Any]] = []
        while len(excerpts) < WORST and counts.any():
            segment = int(counts.argmax())
            flagged = [channels[row] for row in np.flatnonzero(marked[:, segment])]
            some = [flagged[k] for k in evenly(len(flagged), TRACES)] if flagged else []
            shown = sorted([*dict.fromkeys(some + alike)][:TRACES])
            middle = float(bad.onsets[segment] + bad.durations[segment] / 2)
            note = f"{len(flagged)} of {len(voters)} channels marked" if flagged else "marked"
            excerpts.append(self._at(shown, middle, note))
            counts[max(segment - apart, 0) : segment + apart + 1] = 0
        return excerpts

    def _at(
        self, channels: Sequence[int], middle: float, note: str, seconds: float = SECONDS
    ) -> dict[str, Any]:
        """Return some channels around a time; with epochs, the epoch there."""
        before = self.before
        if before.n_epochs:
            epoch = min(int(middle / before.duration), before.n_epochs - 1)
            where = f"Epoch {epoch}"
            shift = epoch * before.duration - before.tmin
            traces = [_epoch(r, channels, epoch, before.tmin) for r in (before, self.after)]
        else:
            where = f"At {middle:.0f} s"
            shift = 0.0
            start = max(min(middle - seconds / 2, before.duration - seconds), 0)
            traces = [
                _run(before, channels, start, seconds),
                self._cleaned(channels, start, seconds),
            ]
        return {
            "title": f"{where}: {note}" if note else where,
            "middle": middle,
            "shift": shift,
            "names": [before.channels[channel].name[:MOST_LABEL] for channel in channels],
            "units": [shown_unit(before, channel)[0] for channel in channels],
            "traces": traces,
        }

    def _cleaned(self, channels: Sequence[int], start: float, seconds: float) -> dict[str, Any]:
        """Return the cleaned samples of a span, or the trial that is nearest to its middle."""
        after = self.after
        if not after.n_epochs:
            return _run(after, channels, start, seconds)
        distances = np.abs(np.add(self.trial_starts, after.duration / 2) - start - seconds / 2)
        if not len(distances):
            return {"first": start, "spacing": 1, **packed(np.full((len(channels), 1), np.nan))}
        epoch = int(distances.argmin())
        return _epoch(after, channels, epoch, self.trial_starts[epoch])


def _run(
    recording: Recording, channels: Sequence[int], start: float, seconds: float
) -> dict[str, Any]:
    like = recording.channels[channels[0]]
    first = min(round(start * like.sfreq), like.n_times - 1)
    times = slice(first, first + max(round(seconds * like.sfreq), 2))
    values = recording.read(channels, times, np.float64)
    return _traces(recording, channels, values, first / like.sfreq)


def _epoch(
    recording: Recording, channels: Sequence[int], epoch: int, first: float
) -> dict[str, Any]:
    values = recording.read(channels, dtype=np.float64, epochs=slice(epoch, epoch + 1))[0]
    return _traces(recording, channels, values, first)


def _traces(
    recording: Recording, channels: Sequence[int], values: np.ndarray, first: float
) -> dict[str, Any]:
    values = values * [[shown_unit(recording, channel)[1]] for channel in channels]
    spacing = 1 / recording.channels[channels[0]].sfreq
    if values.shape[1] > POINTS:
        values, size = extremes(values, values, POINTS)
        spacing *= size / 2
    return {"first": first, "spacing": spacing, **packed(values)}
