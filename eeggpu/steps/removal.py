"""The step that removes independent components."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, Remark, counted, listed, warn
from eeggpu.algorithms import checks
from eeggpu.algorithms.components import labelling
from eeggpu.algorithms.components.ica import (
    Ica,
    Preview,
    Removal,
    component_numbers,
)
from eeggpu.algorithms.components.removal import subtract_components
from eeggpu.algorithms.components.screening import screened
from eeggpu.algorithms.components.working_copy import AMPLE_SAMPLES, preview_of
from eeggpu.algorithms.targeted.components import Targets
from eeggpu.backend.arrays import Array
from eeggpu.recording.channels import scales_to
from eeggpu.recording.component_review import as_reviewed
from eeggpu.recording.review import decided
from eeggpu.steps.base import Step
from eeggpu.steps.components import decomposition_of, on_components
from eeggpu.steps.context import Context
from eeggpu.steps.data import Data, Ran, channels_of
from eeggpu.steps.excerpts import Excerpts, Subtracted
from eeggpu.steps.filters import Butterworth
from eeggpu.steps.found import Found
from eeggpu.steps.ica_inputs import copy_of, copying_of
from eeggpu.steps.rows import as_epochs

# Removing more than these is unusual.
USUAL_COUNT = 3
USUAL_SHARE_OF_COMPONENTS = 0.2
USUAL_SHARE_OF_POWER = 0.9
GATE = (
    "this was done through a gate, in half-overlapping frames of 1 s and in octave bands: the "
    "share 1 - (B/E)² went where a component's power E on its strongest channel exceeded B, 4 "
    "times the channels' mean power without the components. From 2 Hz up, both were summed "
    "over the bands from 2 Hz. With 16 channels or more, the bands at 0 and 2 Hz lost at least "
    "the share that their means over time gave."
)


@dataclass(frozen=True)
class RemoveComponents(Step):
    """Apply `eeggpu.remove_components`. The components stay in the decomposition, as excluded.

    Parameters
    ----------
    exclude : int or sequence of int, optional
        Counted from 0. The default is those that are flagged, and not yet removed.
    h_freq : float, optional
        Subtract only what they hold below this frequency in Hz, in place of `targeted`.
    targeted : bool
        As for the function. A component that a reviewer removes still goes whole.
    """

    handles_joins = True
    channel_types = ("eeg",)

    exclude: tuple[int, ...] | None = None
    h_freq: float | None = None
    targeted: bool = False

    def check(self) -> None:
        if self.h_freq is not None:
            checks.positive("h_freq", self.h_freq)
            object.__setattr__(self, "targeted", False)
        if self.exclude is not None:
            object.__setattr__(self, "exclude", checks.whole_numbers("exclude", self.exclude))

    def run(self, data: Data) -> Ran:
        if data.recording.ica is None:
            raise NotApplicableError("there is no ICA decomposition, so blinks were not removed")
        stored = decomposition_of(data)
        numbers = self._chosen(data, stored)
        ica = as_reviewed(data.recording, replace(stored, exclude=(*stored.exclude, *numbers)))
        ica = replace(ica, preview=ica.preview or _preview(data, ica))
        by_hand = {int(d.value) for d in decided(data.recording, "remove_component")}
        gated = [number for number in numbers if self.targeted and number not in by_hand]
        whole = [number for number in numbers if number not in gated]
        data = data.with_recording(data.recording.replace(ica=ica))
        others = _other_channels(data, ica) if numbers else []
        removals = [Removal(k, self.h_freq, share=None if self.h_freq else 1.0) for k in whole]
        picture = None
        if whole and self.h_freq:
            warn(Remark("only a band of the components was removed; MNE and EEGLAB would take all"))
            (data, _), _ = on_components(Butterworth(l_freq=self.h_freq).run, tuple(whole), data)
        elif whole:
            data = _without(data, ica, whole, others)
        if gated:
            data, shares, picture = _without_targets(data, ica, gated, others)
            removals += [Removal(k, None, True, own) for k, own in zip(gated, shares, strict=True)]
        ica = replace(ica, removed=(*stored.removed, *removals))
        found = Removed.of(ica, removals, picture)
        return data.with_recording(data.recording.replace(ica=ica)), found

    def _chosen(self, data: Data, ica: Ica) -> list[int]:
        """Return the components to remove. An exact removal takes what a targeted one has left."""
        wanted = component_numbers(ica, ica.exclude if self.exclude is None else self.exclude)
        numbers = list(as_reviewed(data.recording, replace(ica, exclude=tuple(wanted))).exclude)
        if self.exclude is not None:
            return numbers
        if not (numbers or wanted or ica.labels):
            raise NotApplicableError("no component is labelled, so blinks were not removed")
        done = {own.component for own in ica.removed if self.targeted or not own.targeted}
        return sorted(set(numbers) - done)


def _other_channels(data: Data, ica: Ica) -> list[int]:
    """Return the channels of the ICA that are not cleaned. They are read, and stay as they are."""
    others = {k: data.recording.channels[k] for k in ica.channels if k not in data.channels}
    if left := [c.name for c in others.values() if c.type == "eeg" and not c.bad]:
        raise NotApplicableError(
            f"the components would stay in {listed(left)}; clean all channels of the ICA"
        )
    return list(others)


def _weights(data: Data, ica: Ica, numbers: list[int], others: list[int]) -> tuple[Any, Any]:
    """Return the unmixing and the mixing of some components, over the rows and the others."""
    places = np.equal.outer([*data.channels, *others], ica.channels)
    return ica.unmixing[numbers] @ places.T, places @ ica.mixing[:, numbers]


def _without(data: Data, ica: Ica, numbers: list[int], others: list[int]) -> Data:
    weights = _weights(data, ica, numbers, others)

    def subtracted(x: Array, context: Context) -> Array:
        rows = as_epochs(channels_of(x, context, [*data.channels, *others]))
        return context.xp.reshape(subtract_components(rows, *weights)[:, : x.shape[-2], :], x.shape)

    return data.map_time(subtracted)


def _without_targets(
    data: Data, ica: Ica, numbers: list[int], others: list[int]
) -> tuple[Data, list[float], Subtracted]:
    """Return the data, the share of each component's power that went, and where that was."""
    unmixing, mixing = _weights(data, ica, numbers, others)
    rows = [*data.channels, *others]
    channels = data.recording.channels
    microvolts = scales_to(channels, 1e-6).ravel()[rows]
    head = np.isin(rows, [k for k in ica.channels if channels[k].type == "eeg"] or ica.channels)
    excerpts = Excerpts(data, others)
    scales = head * microvolts / microvolts[head][0]
    targets = Targets.fit(excerpts.frames, excerpts.survey, unmixing, mixing, scales)
    cleaned, account = excerpts.mapped(targets.subtracted)
    tally = account.tally.through((mixing * microvolts[:, None])[: len(data.channels)])
    return cleaned, account.shares.round(4).tolist(), excerpts.picture("Components", tally)


def _preview(data: Data, ica: Ica) -> Preview | None:
    """Sketch a decomposition that came with the recording, while its components are there."""
    try:
        copying = copying_of(data, labelling.L_FREQ, AMPLE_SAMPLES)
        usable = screened(copy_of(data, copying, ica.channels))
    except NotApplicableError:  # too short for that, but not for removal
        return None
    unmixing = ica.unmixing[:, usable.rows]
    variances = np.sum(unmixing @ usable.covariance * unmixing, axis=1)
    return preview_of(usable.samples, unmixing, variances, copying.sfreq)


@dataclass(frozen=True)
class Removed(Found):
    """The findings of `RemoveComponents`. The power is that above 1 Hz, in the components."""

    removed: list[int]
    labels: list[str]
    n_components: int
    share_of_power: float | None
    targeted: list[int]
    picture: Subtracted | None = field(repr=False, compare=False)

    @staticmethod
    def of(ica: Ica, removals: list[Removal], picture: Subtracted | None) -> "Removed":
        """Measure what goes, and warn if it is unusually much."""
        numbers = sorted(own.component for own in removals)
        count = len(ica.unmixing)
        share = None
        if ica.preview:
            power = ica.preview.variances * np.sum(ica.mixing**2, axis=0)
            gone = sum(
                power[own.component] * (own.share if own.targeted else 1) for own in removals
            )
            share = round(float(gone / (power.sum() or 1)), 4)
        if len(numbers) > max(USUAL_COUNT, USUAL_SHARE_OF_COMPONENTS * count):
            warn(
                f"{len(numbers)} of {count} components were removed, which is unusual; look at them"
            )
        elif share and share > USUAL_SHARE_OF_POWER:
            warn(f"the removed components held {share:.0%} of the power; look at them")
        labels = [ica.labels[k] for k in numbers if ica.labels]
        targeted = [own.component for own in removals if own.targeted]
        return Removed(numbers, labels, count, share, targeted, picture)

    def pictures(self) -> list[Subtracted]:
        return [self.picture] if self.picture else []

    def summary(self) -> str:
        text = f"removed {len(self.removed)} of {counted(self.n_components, 'component')}"
        if self.labels:
            text += f" ({', '.join(dict.fromkeys(self.labels))})"
        if self.targeted:
            text += " where they stand out" if len(self.removed) > 1 else " where it stands out"
        if self.removed and self.share_of_power is not None:
            text += f", with {self.share_of_power:.0%} of the power"
        return text

    def methods(self, step: RemoveComponents) -> str:
        band = f" below {step.h_freq:g} Hz" if step.h_freq else ""
        text = f"{len(self.removed)} of {self.n_components} components were subtracted{band}."
        return f"{text} For {len(self.targeted)} of them, {GATE}" if self.targeted else text
