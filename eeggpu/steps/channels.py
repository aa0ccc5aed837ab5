"""The steps that find bad channels and interpolate them."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, listed, warn
from eeggpu.algorithms.channels import interpolation
from eeggpu.backend.arrays import Array
from eeggpu.recording.model import Recording
from eeggpu.steps import citations
from eeggpu.steps.base import AcrossChannelsStep, SurveyStep, names
from eeggpu.steps.context import Context, Part
from eeggpu.steps.scalp import Scalp, as_epochs
from eeggpu.steps.search import Search, check_search, search_description, search_summary


def without_ica(recording: Recording, cause: str) -> Recording:
    """Drop a decomposition that no longer fits the data."""
    warn(f"the stored ICA does not fit the data after {cause}, and was dropped; run ICA again")
    return recording.replace(ica=None)


@dataclass(frozen=True)
class FindBadChannels(SurveyStep, AcrossChannelsStep):
    """Apply `eeggpu.find_bad_channels` to the EEG, and mark what it finds. No sample is changed.

    Parameters
    ----------
    bad, keep : str or sequence of str
        Channels that are bad besides those that the file marks, and channels never to flag.
    seed : int
    """

    handles_joins = True
    channel_types = ("eeg",)
    citations = (citations.PREP,)

    bad: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    seed: int = 0

    def check(self) -> None:
        check_search(self)

    def preview(self, x: Array, context: Context) -> Any:
        return Search.preview(x, context)

    def prepare(self, context: Context) -> Search:
        return Search.begin(self, context)

    def block(self, context: Context) -> int:
        return int(context.plan.windowing.length)

    def survey(self, x: Array, context: Context) -> Any:
        return context.plan.survey(x, context)

    def plan(self, summary: Any, context: Context) -> Any:
        return context.plan.finish(summary, self.seed, context)

    def amend(self, context: Context) -> Recording:
        return context.plan.amended(context.recording)

    def apply(self, x: Array, context: Context) -> Array:
        return x

    def conclude(self, parts: Sequence[Part], context: Context) -> dict[str, Any]:
        return context.plan.details()

    def summarise(self, details: dict[str, Any]) -> str:
        return search_summary(details)

    def describe(self, details: dict[str, Any]) -> str:
        return search_description(details)


@dataclass(frozen=True, eq=False)
class _Repair:
    channels: list[int]
    names: list[str]
    left: list[int]  # bad channels that stay as they are
    rows: np.ndarray
    matrix: np.ndarray


@dataclass(frozen=True)
class InterpolateChannels(AcrossChannelsStep):
    """Apply `eeggpu.interpolate_channels` to the EEG channels that are marked as bad.

    Parameters
    ----------
    bad : str or sequence of str
        Further channels to interpolate.
    force : bool
        Interpolate even if over half of the channels are bad.
    """

    handles_joins = True
    channel_types = ("eeg",)
    citations = (citations.PERRIN,)

    bad: tuple[str, ...] = ()
    force: bool = False

    def check(self) -> None:
        object.__setattr__(self, "bad", names("bad", self.bad))

    def prepare(self, context: Context) -> _Repair:
        scalp, count = Scalp.of(context), len(context.names)
        scalp.refuse_bipolar()
        bad, placed = scalp.bad | scalp.named("bad", self.bad), np.isfinite(scalp.positions[:, 0])
        interpolation.check_share(bad, self.force)
        targets, matrix = bad & placed, np.zeros((0, len(bad)))
        if (bad & ~placed).any():
            lack = (
                f"no position is known for {listed(scalp.names_of(bad & ~placed))}; give a montage"
            )
            if not (self.optional and targets.any()):
                raise NotApplicableError(lack)
            warn(f"not interpolated: {lack}")
        if targets.any():
            matrix = interpolation.spline_matrix(scalp.positions, targets, bad)
            matrix *= scalp.scales / scalp.scales[targets, None]
        return _Repair(
            list(compress(scalp.channels, targets)),
            scalp.names_of(targets),
            list(compress(scalp.channels, bad & ~placed)),
            scalp.spread(targets, count),
            scalp.spread(matrix, count),
        )

    def amend(self, context: Context) -> Recording:
        repair, recording = context.plan, context.recording
        if recording.ica and set(repair.channels) & set(recording.ica.channels):
            recording = without_ica(recording, "interpolation")
        recording = recording.with_channels(repair.channels, bad=False).with_channels(
            repair.left, bad=True
        )
        return recording.replace(
            interpolated=tuple(dict.fromkeys([*recording.interpolated, *repair.names]))
        )

    def apply(self, x: Array, context: Context) -> Array:
        if not context.plan.names:
            return x
        repaired = interpolation.replace_rows(as_epochs(x), context.plan.rows, context.plan.matrix)
        return context.xp.reshape(repaired, x.shape)

    def conclude(self, parts: Sequence[Part], context: Context) -> dict[str, Any]:
        return {"interpolated": context.plan.names}

    def summarise(self, details: dict[str, Any]) -> str:
        return f"interpolated {listed(details['interpolated']) or 'nothing'}"

    def describe(self, details: dict[str, Any]) -> str:
        if not details["interpolated"]:
            return "No channel was interpolated."
        return (
            f"Bad channels ({', '.join(details['interpolated'])}) were replaced by spherical "
            "splines of order 4 through the good ones (Perrin et al., 1989)."
        )
