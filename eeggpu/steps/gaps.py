"""The step that bridges short gaps."""

from dataclasses import dataclass

import numpy as np

from eeggpu._errors import counted
from eeggpu.algorithms import checks
from eeggpu.algorithms.gaps import bridged
from eeggpu.backend.arrays import Array
from eeggpu.steps.base import Step
from eeggpu.steps.calls import Collector
from eeggpu.steps.context import Context, Result
from eeggpu.steps.data import Data, Ran, collected
from eeggpu.steps.found import Applied


@dataclass(frozen=True)
class BridgeGaps(Step):
    """Fill short runs of NaN or infinity by a straight line. Longer ones stay gaps.

    Parameters
    ----------
    longest : float
        In seconds. A single sample is always bridged.
    """

    handles_joins = True
    effort = 1.0

    longest: float = 0.025

    def check(self) -> None:
        checks.number("longest", self.longest, 0, 1)

    def run(self, data: Data) -> Ran:
        longest = max(int(self.longest * data.sfreq), 1)

        def filled(x: Array, context: Context) -> Result:
            rows = context.xp.reshape(x, (-1, x.shape[-1]))
            new, counts = bridged(rows, longest, context.joins)
            by_row = counts.reshape(-1, x.shape[-2]).sum(axis=0)
            return Result(
                x if new is rows else context.xp.reshape(new, x.shape), [(context.rows, by_row)]
            )

        collector = Collector(data.shape, filled)
        mapped = data.map_channels(collector)
        parts = collected(mapped, collector)

        def findings() -> Applied:
            counts = np.concatenate([own for _, own in parts()])
            record = {"samples": counts.tolist()}
            if not counts.any():
                return Applied("no short gap", "", record)
            channels = counted(int(np.count_nonzero(counts)), "channel")
            brief = f"{counted(int(counts.sum()), 'sample')} on {channels}"
            how = f"Gaps of up to {1000 * self.longest:g} ms were bridged by straight lines"
            return Applied(f"bridged {brief}", f"{how} ({brief}).", record)

        return mapped, findings
