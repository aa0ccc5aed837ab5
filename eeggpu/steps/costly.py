"""The step that marks what costs an average more than it brings."""

from dataclasses import dataclass, field

import numpy as np

from eeggpu.algorithms.artifacts import costly
from eeggpu.algorithms.artifacts.segments import BadSegments
from eeggpu.backend.arrays import Array
from eeggpu.recording.spans import covered, touched, users_bad_spans
from eeggpu.steps.base import Step
from eeggpu.steps.context import Context
from eeggpu.steps.data import Data, Ran
from eeggpu.steps.found import Found
from eeggpu.steps.marks import FLAT, GAP, MUSCLE, NOISE, Marks, annotated, in_good_spans
from eeggpu.steps.rows import as_epochs
from eeggpu.steps.scalp import Scalp

CAUSE_OF_FAULT = np.array([0, NOISE, MUSCLE, FLAT, GAP], np.uint8)


@dataclass(frozen=True)
class FindCostlySegments(Step):
    """Apply `eeggpu.find_costly_segments` to the EEG that is not bad. No sample is changed.

    Parameters
    ----------
    replace : bool
        First remove the recording's earlier ``BAD_segment`` events.
    """

    handles_joins = True
    channel_types = ("eeg",)
    needs_dropouts = True

    muscle: bool = True
    replace: bool = False

    def run(self, data: Data) -> Ran:
        scalp = Scalp.of(data)
        blocking = costly.Blocking.of(data.shape, data.sfreq)
        scales = scalp.spread(scalp.scales * ~scalp.bad, len(data.names))

        def measured(x: Array, context: Context) -> costly.Powers:
            return blocking.powers(as_epochs(x), scales[context.rows])

        starts, stops = blocking.edges()
        times = starts / data.sfreq, stops / data.sfreq
        # Filters have smeared the input's silences by now, so those are known from before.
        dropouts = [data.recording.channels[k].dropouts for k in scalp.channels_of(~scalp.bad)]
        overlap = touched if blocking.n_epochs else covered
        silent = 2 * sum(overlap(spans, *times) for spans in dropouts if spans) > len(dropouts)
        ignored = touched(users_bad_spans(data.recording), *times) | silent
        faults = blocking.faults(
            data.reduce_channels(measured), data.context.joins, ignored, self.muscle
        )
        causes = CAUSE_OF_FAULT[np.where(silent & (faults != costly.GAP), costly.SILENT, faults)]
        causes[in_good_spans(data, starts, stops)] = 0
        by_channel = np.zeros((len(data.names), len(starts)), bool)
        bad = BadSegments(by_channel, causes > 0, times[0], times[1] - times[0], data.sfreq)
        marks = Marks(bad, blocking.n_epochs is not None, whole_causes=causes)
        found = CostlyMarked(float(np.average(bad.whole, weights=bad.durations)), marks)
        return annotated(data, marks, "whole", self.replace), found


@dataclass(frozen=True)
class CostlyMarked(Found):
    """The findings of `FindCostlySegments`."""

    share_whole: float
    marks: Marks = field(repr=False, compare=False)

    def pictures(self) -> list[Marks]:
        return [self.marks]

    def summary(self) -> str:
        return f"{self.share_whole:.1%} marked on all channels"

    def methods(self, step: FindCostlySegments) -> str:
        what = "Time was marked where all windows of 1 s"
        if self.marks.epoched:
            what = "Epochs were marked that"
        band = " or above 30 Hz" if step.muscle else ""
        return (
            f"{what} had over twice the mean power of the rest, in means of 100 ms{band}, or "
            f"held no signal (eeggpu's find_costly_segments); this marked {self.share_whole:.1%}."
        )
