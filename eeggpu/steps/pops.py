"""The step that repairs the pops of single electrodes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eeggpu._errors import counted
from eeggpu.algorithms.targeted.pops import Pops
from eeggpu.recording.channels import scales_to
from eeggpu.steps.base import Step
from eeggpu.steps.data import Data, Ran
from eeggpu.steps.excerpts import Excerpts, Subtracted
from eeggpu.steps.found import Found, ScalpMap
from eeggpu.steps.scalp import Scalp


@dataclass(frozen=True)
class RepairPops(Step):
    """Apply `eeggpu.repair_pops` to the EEG that is not bad."""

    handles_joins = True
    channel_types = ("eeg",)
    effort = 25.0

    def run(self, data: Data) -> Ran:
        scalp = Scalp.of(data)
        scalp.require_common_reference()
        excerpts = Excerpts(data)
        scales = scalp.spread(scalp.scales * ~scalp.bad, len(data.names))
        pops = Pops.fit(excerpts.frames, excerpts.survey, scales)
        repaired, tally = excerpts.mapped(pops.repaired)
        microvolts = scales_to(data.recording.channels, 1e-6)[scalp.channels[0], 0]
        picture = excerpts.picture("Pops", tally.through(microvolts * np.eye(len(scales))))
        each = zip(data.names, tally.seconds.round(1).tolist(), strict=True)
        share = float(tally.seconds.sum() / picture.seconds / len(pops.rows))
        return repaired, Repaired({name: own for name, own in each if own}, share, picture)


@dataclass(frozen=True)
class Repaired(Found):
    """The findings of `RepairPops`."""

    seconds_repaired: dict[str, float]
    share_repaired: float  # of all channels' time
    picture: Subtracted = field(repr=False, compare=False)

    def pictures(self) -> list[Any]:
        return [self.picture, ScalpMap("Pops repaired", "s", self.picture.tally.seconds.tolist())]

    def summary(self) -> str:
        if not self.seconds_repaired:
            return "no pop"
        name, most = max(self.seconds_repaired.items(), key=lambda pair: pair[1])
        total = sum(self.seconds_repaired.values())
        channels = counted(len(self.seconds_repaired), "channel")
        return f"repaired {total:g} s on {channels}, most on {name} ({most:g} s)"

    def methods(self, step: RepairPops) -> str:
        return (
            "Pops of single electrodes were repaired in half-overlapping frames of 1 s and in "
            "octave bands (eeggpu's repair_pops). In each, the channel with the most unusual power "
            "E that a regression on the others did not predict lost the share 1 - (B/E)² of that "
            "part if E exceeded B, the larger of 4 times the other channels' mean power and 8 "
            f"times its own median; this touched {self.share_repaired:.2%} of the channels' time."
        )
