"""The search for bad channels, which two steps can make."""

import re
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, listed, warn
from eeggpu.algorithms import checks
from eeggpu.algorithms.channels import detection, features
from eeggpu.algorithms.channels.ransac import FEWEST_PLACED
from eeggpu.backend.arrays import Array, to_host
from eeggpu.recording.electrodes import electrodes_in
from eeggpu.recording.model import Recording
from eeggpu.steps.base import names
from eeggpu.steps.context import Context
from eeggpu.steps.scalp import Scalp, as_epochs

# The sites on which amplifiers record their reference, and the names that files give it.
REFERENCE_SITES = re.compile(r"cz|fcz|cpz|m[12]|tp(9|10)|nz|e(33|65|129|257)|.*ref.*|cms|nose")


@dataclass(frozen=True, eq=False)
class Search:
    """A search for bad channels: what it starts from and, once made, its verdict."""

    scalp: Scalp
    windowing: features.Windowing
    unit: np.ndarray | None
    marked: np.ndarray
    keep: np.ndarray
    found: detection.BadChannels | None = None

    @staticmethod
    def begin(step: Any, context: Context) -> "Search":
        scalp, recording = Scalp.of(context), context.recording
        detection.check_count(len(scalp.rows))
        windowing = features.Windowing.of(recording.n_epochs or 1, context.n_times, context.sfreq)
        try:
            unit = detection.ransac_directions(scalp.positions)
        except NotApplicableError as error:
            if not step.optional:
                raise
            warn(f"bad channels were sought without positions, for {error}")
            unit = None
        keep = scalp.named("keep", step.keep) | np.isin(scalp.names, recording.reference)
        return Search(scalp, windowing, unit, scalp.bad | scalp.named("bad", step.bad), keep)

    @staticmethod
    def preview(x: Array, context: Context) -> list[tuple[np.ndarray, np.ndarray]]:
        """Look before other steps smear their fits into dropouts and rows of zeros."""
        x = as_epochs(x)
        powers = features.step_powers(x, context.sfreq)
        return [(powers, (to_host(x[0, :, 0]) == 0) & ~powers.any(axis=1))]

    def survey(self, x: Array, context: Context) -> features.Features:
        length = self.windowing.length
        first = context.epochs.start * (context.n_times // length) + context.times.start // length
        return features.survey(self.scalp.samples(x), self.windowing, first, context.joins)

    def finish(self, summary: features.Features, seed: int, context: Context) -> "Search":
        powers, zero = (
            np.concatenate(p)[self.scalp.rows] for p in zip(*context.preview, strict=True)
        )
        keep, silent = self.keep, self.scalp.names_of(zero & ~self.keep & ~self.marked)
        if len(silent) == zero.sum() == 1 and REFERENCE_SITES.fullmatch(
            electrodes_in(silent[0])[0]
        ):
            warn(
                f"{silent[0]} is all zero, and was taken for the reference electrode; if it is "
                "dead, name it as bad"
            )
            keep = keep | zero
        found = detection.judge(summary, powers, self.unit, self.marked, keep, seed)
        return replace(self, found=found)

    def amended(self, recording: Recording) -> Recording:
        assert self.found is not None
        recording = recording.with_channels(compress(self.scalp.channels, self.found.bad), bad=True)
        return recording.replace(
            judged=tuple(dict.fromkeys([*recording.judged, *self.scalp.names]))
        )

    def details(self) -> dict[str, Any]:
        assert self.found is not None
        reasons = {
            self.scalp.names[row]: [name for name, mask in self.found.reasons.items() if mask[row]]
            for row in np.flatnonzero(self.found.bad)
        }
        return {"bad_channels": reasons, "judged": len(self.keep), "ransac": self.unit is not None}


def check_search(step: Any) -> None:
    """Check the options of a search, and turn single names into lists."""
    checks.integer("seed", step.seed, 0, detection.MAX_SEED)
    for option in ("bad", "keep"):
        object.__setattr__(step, option, names(option, getattr(step, option)))
    both = set(step.bad) & set(step.keep)
    if both:
        raise ValueError(f"{listed(sorted(both))} cannot be in both bad and keep")


def search_summary(details: dict[str, Any]) -> str:
    """Say which channels are bad, and why."""
    bad = [f"{name} ({', '.join(why)})" for name, why in details["bad_channels"].items()]
    lacking = "" if details["ransac"] else f"; no ransac, which needs {FEWEST_PLACED} positions"
    return (
        f"{len(bad)} of {details['judged']} channels bad{f': {listed(bad)}' * bool(bad)}{lacking}"
    )


def search_description(details: dict[str, Any]) -> str:
    """Describe the search for a paper."""
    ransac = ", or poorly predicted by spherical splines through the others" * details["ransac"]
    return (
        "Following PREP (Bigdely-Shamlo et al., 2015), EEG channels were called bad if they were "
        f"flat, interrupted, noisy above 30 Hz, unlike the most similar channel from 1 to 30 Hz"
        f"{ransac}; {len(details['bad_channels'])} of {details['judged']} were."
    )
