"""The step that changes the reference."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, listed, warn
from eeggpu.algorithms.channels import reference
from eeggpu.algorithms.channels.layout import lone_gaps
from eeggpu.backend.arrays import Array
from eeggpu.recording.electrodes import is_bipolar
from eeggpu.recording.model import Recording
from eeggpu.steps import citations
from eeggpu.steps.base import AcrossChannelsStep, SurveyStep, names
from eeggpu.steps.channels import without_ica
from eeggpu.steps.context import Context, Part
from eeggpu.steps.scalp import Scalp, as_epochs, scalp_channels
from eeggpu.steps.search import Search, check_search, search_description, search_summary

AVERAGE = ("average",)


@dataclass(frozen=True, eq=False)
class _Plan:
    scalp: Scalp
    bad: np.ndarray
    search: Search | None
    weights: Any = None  # of each EEG channel, in one unit


@dataclass(frozen=True)
class Rereference(SurveyStep, AcrossChannelsStep):
    """Apply `eeggpu.rereference` to the EEG. Other channels keep their own reference.

    Parameters
    ----------
    to : str or sequence of str
        ``"average"``, or the channels whose mean is the reference.
    robust : bool
        Look for bad channels before the average is taken, unless an earlier step has. Either way,
        channels marked as bad count as if interpolated.
    add : str, optional
        The name of the reference electrode, if the file lacks it. It becomes a channel.
    bad, keep, seed
        As for `FindBadChannels`.
    """

    handles_joins = True
    channel_types = ("eeg",)
    citations = (citations.PREP,)

    to: tuple[str, ...] = AVERAGE
    robust: bool = True
    add: str | None = None
    bad: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    seed: int = 0

    def check(self) -> None:
        check_search(self)
        object.__setattr__(self, "to", names("to", self.to))
        if not self.to:
            raise ValueError("to must be 'average' or name some channels")
        if self.add is not None and not (isinstance(self.add, str) and self.add.strip()):
            raise TypeError(f"add={self.add!r} must be the name of one electrode")

    def extend(self, recording: Recording) -> Recording:
        eeg = [channel for channel in recording.channels if channel.type == "eeg"]
        if self.add is None or not eeg or is_bipolar([channel.name for channel in eeg]):
            return recording
        if self.add in recording.ch_names:
            if recording.get_data(self.add).any():
                raise ValueError(
                    f"add: the recording has a channel {self.add!r}, and it is not zero"
                )
        elif recording.reference:
            raise ValueError(
                f"add: the reference was already changed to {listed(recording.reference)}"
            )
        else:
            added = replace(eeg[0], name=self.add, position=(np.nan,) * 3, bad=False)
            recording = recording.with_zero_channel(added)
        return recording.replace(reference=(self.add,), judged=(*recording.judged, self.add))

    def preview(self, x: Array, context: Context) -> Any:
        return Search.preview(x, context) if self.robust and self.to == AVERAGE else []

    def prepare(self, context: Context) -> _Plan:
        scalp, recording = Scalp.of(context), context.recording
        scalp.refuse_bipolar()
        others = [
            recording.channels[i] for i in scalp_channels(recording) if i not in scalp.channels
        ]
        if any(channel.sfreq != context.sfreq for channel in others if not channel.bad):
            raise NotApplicableError(
                "the EEG channels have different rates; resample them first, in a run of its own"
            )
        if others:
            warn(f"not cleaned, and so on the old reference: {listed(c.name for c in others)}")
        unsure = [
            name
            for index, name in zip(context.channels, context.names, strict=True)
            if index not in scalp.channels and recording.channels[index].type in ("eeg", "bio")
        ]
        if len(unsure) > len(scalp.rows) / 4:
            warn(f"not taken for scalp EEG, and so on the old reference: {listed(unsure)}")
        if self.to != AVERAGE:
            scalp.named("to", self.to)
        searches = (
            self.robust and self.to == AVERAGE and not set(scalp.names) <= set(recording.judged)
        )
        search = Search.begin(self, context) if searches else None
        return _Plan(scalp, scalp.bad | scalp.named("bad", self.bad), search)

    def block(self, context: Context) -> int:
        return context.plan.search.windowing.length if context.plan.search else 1

    def survey(self, x: Array, context: Context) -> list[tuple[np.ndarray, Any]]:
        scalp, search = context.plan.scalp, context.plan.search
        return [(lone_gaps(scalp.samples(x)), search and search.survey(x, context))]

    def plan(self, summary: Any, context: Context) -> _Plan:
        (gaps, features), plan = zip(*summary, strict=True), context.plan
        scalp, gapped = plan.scalp, np.any(gaps, axis=0)
        if plan.search:
            search = plan.search.finish(sum(features[1:], features[0]), self.seed, context)
            plan = _Plan(scalp, search.found.bad, search)
        if self.to == AVERAGE:
            weights = reference.average_weights(scalp.positions, plan.bad, gapped, scalp.names)
        else:
            weights = reference.named_weights(
                scalp.named("to", self.to), plan.bad | gapped, scalp.names
            )
        return replace(plan, weights=weights)

    def amend(self, context: Context) -> Recording:
        plan, recording = context.plan, context.recording
        recording = plan.search.amended(recording) if plan.search else recording
        recording = recording.with_channels(compress(plan.scalp.channels, plan.bad), bad=True)
        return _with_ica_moved(recording, plan).replace(reference=self.to)

    def apply(self, x: Array, context: Context) -> Array:
        scalp, count = context.plan.scalp, x.shape[-2]
        weights = scalp.spread(context.plan.weights * scalp.scales, count)
        result = reference.subtract_mixture(
            as_epochs(x), weights, scalp.spread(1 / scalp.scales, count)
        )
        return context.xp.reshape(result, x.shape)

    def conclude(self, parts: Sequence[Part], context: Context) -> dict[str, Any]:
        plan = context.plan
        found = plan.search.details() if plan.search else {}
        return {"reference": list(self.to), "left_out": plan.scalp.names_of(plan.bad), **found}

    def summarise(self, details: dict[str, Any]) -> str:
        found = f"; {search_summary(details)}" if "bad_channels" in details else ""
        return f"referred to {'the average' if self.to == AVERAGE else listed(self.to)}{found}"

    def describe(self, details: dict[str, Any]) -> str:
        found = f"{search_description(details)} " if "bad_channels" in details else ""
        added = f", after the reference electrode {self.add} was added back" * bool(self.add)
        target = f"{'the mean of ' * (len(self.to) > 1)}{' and '.join(self.to)}"
        if self.to == AVERAGE:
            robustly = " (bad channels counted as if interpolated, or else left out)"
            target = f"its average{robustly * bool(details['left_out'])}"
        return f"{found}The EEG was re-referenced to {target}{added}."


def _with_ica_moved(recording: Recording, plan: _Plan) -> Recording:
    """Keep a decomposition whose components no common signal reaches, and drop any other."""
    ica, scalp = recording.ica, plan.scalp
    if ica is None or not set(ica.channels) & set(scalp.channels):
        return recording
    member = np.equal.outer(ica.channels, scalp.channels)
    common, weights = member @ (1 / scalp.scales), member @ (plan.weights * scalp.scales)
    blind = np.abs(ica.unmixing @ common) <= 1e-5 * np.abs(ica.unmixing) @ common
    if not blind.all() or plan.weights[~member.any(axis=0)].any():
        return without_ica(recording, "re-referencing")
    return recording.replace(
        ica=replace(ica, mixing=ica.mixing - np.outer(common, weights @ ica.mixing))
    )
