"""The step that changes the reference."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, listed, warn
from eeggpu.algorithms.channels import reference
from eeggpu.algorithms.channels.layout import lone_gaps
from eeggpu.backend.arrays import Array, namespace_of
from eeggpu.recording.channels import Channel, scales_to, volts_in
from eeggpu.recording.mixing import refuse_projectors, without_ica
from eeggpu.recording.model import Recording
from eeggpu.recording.scalp import beside_the_scalp, is_constant, place_of_added, scalp_channels
from eeggpu.steps import citations
from eeggpu.steps.base import Step, names
from eeggpu.steps.context import Context
from eeggpu.steps.data import Data, Ran, with_zero_channel
from eeggpu.steps.found import Figure, Found
from eeggpu.steps.rows import as_epochs
from eeggpu.steps.scalp import Scalp
from eeggpu.steps.search import Searched, check_search, search

AVERAGE = ("average",)
EEG_LIKE = ("eeg", "bio")
NEARLY_ZERO = 1e-6  # volts; a file's nearest step to 0 is less than this
BLIND = 1e-5  # a component that takes less than this share of a common signal takes none


@dataclass(frozen=True)
class Rereference(Step):
    """Apply `eeggpu.rereference` to the scalp EEG, and the electrodes that shared its reference.

    Parameters
    ----------
    to : str or sequence of str
        ``"average"``, or the channels whose mean is the reference, such as BioSemi's ``EXG1``.
    robust : bool
        Look for bad channels before the average is taken, unless an earlier step has. Either way,
        channels marked as bad count as if interpolated.
    add : str, optional
        The name of the reference electrode, if the file lacks it. It becomes a channel.
    bad, keep
        As for `FindBadChannels`.
    whole_head : bool
        Take the average only if the cap covers the head, or `add` is given.
    """

    handles_joins = True
    channel_types = ("eeg",)
    citations = (citations.PREP,)
    needs_dropouts = True

    to: tuple[str, ...] = AVERAGE
    robust: bool = True
    add: str | None = None
    bad: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()
    whole_head: bool = False

    def check(self) -> None:
        check_search(self)
        object.__setattr__(self, "to", names("to", self.to))
        if not self.to:
            raise ValueError("to must be 'average' or name some channels")
        if self.add is not None and not (isinstance(self.add, str) and self.add.strip()):
            raise TypeError(f"add={self.add!r} must be the name of one electrode")

    def run(self, data: Data) -> Ran:
        Scalp.of(data).require_common_reference()
        if self.whole_head and self.to == AVERAGE and self.add is None:
            Scalp.of(data).require_whole_head()
        refuse_projectors(data.recording)
        if self.add is not None:
            data = _with_electrode(data, self.add)
        searched = None
        judged = all(data.recording.channels[index].judged for index in Scalp.of(data).channels)
        if self.robust and self.to == AVERAGE and not judged:
            data, searched = search(self, data)

        scalp = Scalp.of(data, also=self._named_voltages(data))
        beside = sorted(
            set(beside_the_scalp(data.recording)) & set(data.channels) - set(scalp.channels)
        )
        _check_those_left(data, scalp, beside)
        bad = scalp.bad_with(self.bad)
        gapped = np.any(data.reduce_time(lambda x, context: [lone_gaps(scalp.samples(x))]), axis=0)
        if self.to == AVERAGE:
            weights = reference.average_weights(scalp.positions, bad, gapped, scalp.names)
        else:
            weights = reference.named_weights(scalp.named("to", self.to), bad | gapped, scalp.names)
        mixture = scalp.spread(weights * scalp.scales, len(data.names))
        units = scales_to(data.recording.channels, 1e-6).ravel()
        follows = np.isin(data.channels, [*scalp.channels, *beside])
        shares = follows * units[scalp.channels[0]] / units[list(data.channels)]

        def referred(x: Array, context: Context) -> Array:
            result = reference.subtract_mixture(as_epochs(x), mixture, shares)
            return context.xp.reshape(result, x.shape)

        recording = data.recording.with_channels(scalp.channels_of(bad), bad=True)
        recording = _with_old_reference_alive(recording, scalp.channels_of(~bad))
        if recording.ica and set(recording.ica.channels) & set(beside):
            recording = without_ica(recording, "re-referencing")
        recording = _with_ica_moved(recording, scalp, weights).replace(reference=self.to)
        found = Referred(list(self.to), scalp.names_of(bad), searched)
        return data.map_time(referred).with_recording(recording), found

    def _named_voltages(self, data: Data) -> list[int]:
        """Return the rows that `to` names. Mastoids are often on inputs that are not scalp EEG."""
        channels = data.recording.channels
        return [k for k in data.channels if channels[k].name in self.to and volts_in(channels[k])]


@dataclass(frozen=True)
class Referred(Found):
    """The findings of `Rereference`, with those of its search if it made one."""

    reference: list[str]
    left_out: list[str]
    searched: Searched | None = None

    def details(self) -> dict[str, Any]:
        own = {"reference": self.reference, "left_out": self.left_out}
        return own | self.searched.details() if self.searched else own

    def figures(self) -> list[Figure]:
        return self.searched.figures() if self.searched else []

    def summary(self) -> str:
        target = "the average" if tuple(self.reference) == AVERAGE else listed(self.reference)
        return f"referred to {target}" + (f"; {self.searched.summary()}" if self.searched else "")

    def methods(self, step: Rereference) -> str:
        if step.to != AVERAGE:
            target = f"the mean of {' and '.join(step.to)}" if len(step.to) > 1 else step.to[0]
        elif self.left_out:
            target = "its average (bad channels counted as if interpolated, or else left out)"
        else:
            target = "its average"
        added = f", after the reference electrode {step.add} was added back" if step.add else ""
        text = f"The EEG was re-referenced to {target}{added}."
        return f"{self.searched.methods(step)} {text}" if self.searched else text


def _with_electrode(data: Data, name: str) -> Data:
    """Return the data with the recording's reference electrode as a channel of zeros."""
    recording = data.recording
    if name in recording.ch_names:
        index = recording.ch_names.index(name)
        x = data.take([index])
        volts = float(namespace_of(x).max(abs(x))) * (volts_in(recording.channels[index]) or 1)
        if not volts < NEARLY_ZERO:
            raise ValueError(f"add: the recording has a channel {name!r}, and it is not zero")
    elif recording.reference:
        raise ValueError(f"add: the reference was already changed to {listed(recording.reference)}")
    else:
        index = len(recording.channels)
        like = recording.channels[Scalp.of(data).channels[0]]
        added = Channel(name, "eeg", like.unit, like.sfreq, like.n_times)
        data = with_zero_channel(data, replace(added, position=place_of_added(recording, name)))
    recording = data.recording.with_channels([index], judged=True, bad=False, dropouts=())
    return data.with_recording(recording.replace(reference=(name,)))


def _check_those_left(data: Data, scalp: Scalp, beside: list[int]) -> None:
    """Refuse to leave sound EEG on the old reference, and name what else may be EEG and stays."""
    channels = data.recording.channels
    on_scalp = scalp_channels(data.recording)
    not_cleaned = [channels[index] for index in on_scalp if index not in scalp.channels]
    if any(channel.sfreq != data.sfreq for channel in not_cleaned if not channel.bad):
        raise NotApplicableError("the EEG channels have different rates; resample them first")
    if left := [channel.name for channel in not_cleaned if not channel.bad]:
        raise NotApplicableError(
            f"{listed(left)} would stay on the old reference; clean all EEG, or mark those as bad"
        )
    others = sorted(set(range(len(channels))) - {*on_scalp, *scalp.channels, *beside})
    unsure = [channels[index].name for index in others if channels[index].type in EEG_LIKE]
    if unsure:
        warn(f"not taken for scalp EEG, and so on the old reference: {listed(unsure, 64)}")


def _with_old_reference_alive(recording: Recording, sound: list[int]) -> Recording:
    """Forget the silence of a channel that was zero throughout, for it has a signal now."""

    def was_zero(channel: Channel) -> bool:
        volts = abs(channel.offset) * (volts_in(channel) or 1)
        return is_constant(recording, channel) and volts < NEARLY_ZERO

    alive = [index for index in sound if was_zero(recording.channels[index])]
    return recording.with_channels(alive, dropouts=())


def _with_ica_moved(recording: Recording, scalp: Scalp, weights: np.ndarray) -> Recording:
    """Keep a decomposition whose components no common signal reaches, and drop any other."""
    ica = recording.ica
    if ica is None or not set(ica.channels) & set(scalp.channels):
        return recording
    member = np.equal.outer(ica.channels, scalp.channels)
    common = member @ (1 / scalp.scales)
    blind = np.abs(ica.unmixing @ common) <= BLIND * np.abs(ica.unmixing) @ common
    if not blind.all() or weights[~member.any(axis=0)].any():
        return without_ica(recording, "re-referencing")
    on_reference = member @ (weights * scalp.scales) @ ica.mixing
    return recording.replace(ica=replace(ica, mixing=ica.mixing - np.outer(common, on_reference)))
