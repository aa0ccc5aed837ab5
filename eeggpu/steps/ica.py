"""The steps that fit independent components, label them and remove them."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, Remark, counted, listed, warn
from eeggpu.algorithms import checks
from eeggpu.algorithms.components import fitting, labelling
from eeggpu.algorithms.components.ica import Ica, Preview, component_numbers
from eeggpu.algorithms.components.removal import subtract_components
from eeggpu.algorithms.components.screening import screened
from eeggpu.algorithms.components.working_copy import AMPLE_SAMPLES, ample_samples, preview_of
from eeggpu.backend.arrays import Array, upload
from eeggpu.recording.channels import NOWHERE, scales_to
from eeggpu.recording.scalp import eeg_rank
from eeggpu.steps import citations
from eeggpu.steps.base import Ran, Step, names
from eeggpu.steps.components import decomposition_of, mixing_into, on_components
from eeggpu.steps.context import Context
from eeggpu.steps.data import Data, channels_of
from eeggpu.steps.filters import Butterworth
from eeggpu.steps.found import Judging
from eeggpu.steps.ica_inputs import as_reviewed, copy_of, copying_of
from eeggpu.steps.rows import as_epochs
from eeggpu.steps.scalp import Scalp

# Removing more than these is unusual.
USUAL_COUNT = 3
USUAL_SHARE_OF_COMPONENTS = 0.2
USUAL_SHARE_OF_POWER = 0.9


@dataclass(frozen=True)
class OfComponents(Judging):
    """The findings of a step of ICA, beside whose results the decomposition is written."""


@dataclass(frozen=True)
class FitIca(Step):
    """Apply `eeggpu.fit_ica` to the EEG that is not bad. No sample is changed.

    Time under a ``BAD`` event other than ``BAD_segment`` is left out.

    Parameters
    ----------
    bad : str or sequence of str
        Further channels to leave out.
    min_channels : int
        With fewer good channels, the step does not apply.
    """

    handles_joins = True
    channel_types = ("eeg",)
    citations = (citations.LEE, citations.ABLIN)
    effort = 150.0

    n_components: int | str | None = None
    l_freq: float | None = 1.0
    bad: tuple[str, ...] = ()
    max_iter: int = 500
    min_channels: int = 2

    def check(self) -> None:
        fitting.check_options(self.n_components, self.l_freq or None, self.max_iter)
        checks.integer("min_channels", self.min_channels, 2, fitting.MOST_COMPONENTS)
        object.__setattr__(self, "bad", names("bad", self.bad))
        if self.l_freq is None:  # a recipe file has no None
            object.__setattr__(self, "l_freq", 0.0)

    def run(self, data: Data) -> Ran:
        scalp = Scalp.of(data)
        good = ~scalp.bad_with(self.bad)
        if good.sum() < self.min_channels:
            raise NotApplicableError(
                f"too few channels: ICA needs {self.min_channels} good ones, not {good.sum()}"
            )
        channels = scalp.channels_of(good)
        copying = copying_of(data, self.l_freq or None, len(channels), ample_samples(len(channels)))
        copy = copy_of(data, copying, channels)
        scales = scalp.scales[good]
        if np.ptp(scales):
            copy = copy * upload(scales[:, None, None], copy, copy.dtype)
        usable = screened(copy)
        del copy
        rank = eeg_rank(data.recording) or len(channels)
        ica = fitting.fit_copy(usable, copying.sfreq, self.n_components, self.max_iter, rank)
        if dead := list(compress(scalp.names_of(good), ~usable.rows)):
            warn(f"left out of the ICA, for they are flat or mostly gaps: {listed(dead)}")
        ica = replace(
            ica,
            unmixing=ica.unmixing * scales[usable.rows],
            mixing=ica.mixing / scales[usable.rows, None],
            channels=tuple(compress(channels, usable.rows)),
        )
        found = Fitted(
            len(ica.unmixing), len(ica.channels), ica.n_samples, ica.n_iter, ica.converged
        )
        return data.with_recording(data.recording.replace(ica=ica)), found


@dataclass(frozen=True)
class Fitted(OfComponents):
    """The findings of `FitIca`."""

    n_components: int
    n_channels: int
    n_samples: int
    n_iter: int
    converged: bool

    def summary(self) -> str:
        state = "converged" if self.converged else "not converged"
        return f"{self.n_components} components of {self.n_channels} channels, {state}"

    def columns(self) -> dict[str, Any]:
        return {"components": self.n_components}

    def methods(self, step: FitIca) -> str:
        copy = f" of a copy high-passed at {step.l_freq:g} Hz" if step.l_freq else ""
        return (
            f"{self.n_components} independent components were fitted to {self.n_samples} samples"
            f"{copy}, on {self.n_channels} EEG channels, by extended Infomax (Lee et al., 1999) "
            "with a preconditioned L-BFGS solver (Ablin et al., 2018)."
        )


@dataclass(frozen=True)
class LabelComponents(Step):
    """Apply `eeggpu.label_components` to the recording's ICA, with its EOG and ECG channels."""

    handles_joins = True
    channel_types = ("eeg",)
    citations = (citations.ICLABEL,)
    effort = 100.0

    method: str = "auto"
    classes: tuple[str, ...] = ("eog",)
    threshold: float = 0.7

    def check(self) -> None:
        classes = labelling.check_options(self.method, self.classes, self.threshold)
        object.__setattr__(self, "classes", classes)

    def run(self, data: Data) -> Ran:
        scalp = Scalp.of(data)
        ica = decomposition_of(data)
        channels = data.recording.channels
        picks = {
            kind: [
                k
                for k, c in enumerate(channels)
                if (c.type, c.sfreq, c.bad) == (kind, data.sfreq, False)
            ]
            for kind in ("eog", "ecg")
        }
        places = dict(zip(scalp.channels, scalp.positions, strict=True))
        positions = np.array([places.get(index, NOWHERE) for index in ica.channels])
        evidence = labelling.Evidence.of(data.sfreq, positions, any(picks.values()))
        cause = evidence.why_not_iclabel(self.method)
        copying = copying_of(data, labelling.L_FREQ, len(ica.channels), AMPLE_SAMPLES)
        copy = copy_of(data, copying, [*ica.channels, *picks["eog"], *picks["ecg"]])
        eog = len(ica.channels)
        ecg = eog + len(picks["eog"])
        references = {"eog": copy[eog:ecg, ...], "ecg": copy[ecg:, ...]}
        ica = labelling.label_copy(
            copy[:eog, ...],
            {kind: rows for kind, rows in references.items() if picks[kind]},
            copying,
            ica,
            scales_to([channels[index] for index in ica.channels], 1e-6).ravel(),
            evidence,
            not cause,
            self.classes,
            self.threshold,
        )
        if "eog" in self.classes and evidence.unit is None and not picks["eog"]:
            warn("with no positions and no EOG, blinks cannot be told, and are not removed")
        ica = as_reviewed(data.recording, ica)
        found = Labelled(
            "rules" if cause else "iclabel", cause, list(ica.labels), list(ica.exclude)
        )
        return data.with_recording(data.recording.replace(ica=ica)), found


@dataclass(frozen=True)
class Labelled(OfComponents):
    """The findings of `LabelComponents`. `why_rules` says why ICLabel was not used."""

    method: str
    why_rules: str | None
    labels: list[str]
    exclude: list[int]

    def summary(self) -> str:
        tally = ", ".join(f"{count} {name}" for name, count in Counter(self.labels).most_common())
        return f"{tally}; by {f'the rules ({self.why_rules})' if self.why_rules else 'ICLabel'}"

    def methods(self, step: LabelComponents) -> str:
        rules = (
            "eeggpu's rules, which seek a likeness to the EOG or the ECG, or pulses on the forehead"
        )
        classes = " or ".join(step.classes) or "no class"
        if self.why_rules:
            return f"Components were labelled by {rules}; those of {classes} were flagged."
        return (
            f"Components were labelled by ICLabel (Pion-Tonachini et al., 2019) and by {rules}; "
            f"those of {classes} were flagged from a probability of {step.threshold:g}, "
            "or by the rules."
        )


@dataclass(frozen=True)
class RemoveComponents(Step):
    """Apply `eeggpu.remove_components`. The components stay in the decomposition, as excluded.

    Parameters
    ----------
    exclude : int or sequence of int, optional
        Counted from 0. The default is those that are flagged.
    h_freq : float, optional
        Subtract only what they hold below this frequency in Hz, which spares the rhythms above.
    """

    handles_joins = True
    channel_types = ("eeg",)

    exclude: tuple[int, ...] | None = None
    h_freq: float | None = None

    def check(self) -> None:
        if self.h_freq is not None:
            checks.positive("h_freq", self.h_freq)
        if self.exclude is not None:
            object.__setattr__(self, "exclude", checks.whole_numbers("exclude", self.exclude))

    def run(self, data: Data) -> Ran:
        if data.recording.ica is None:
            raise NotApplicableError("there is no ICA decomposition, so blinks were not removed")
        stored = decomposition_of(data)
        wanted = component_numbers(stored, stored.exclude if self.exclude is None else self.exclude)
        numbers = list(as_reviewed(data.recording, replace(stored, exclude=tuple(wanted))).exclude)
        if not (numbers or wanted or stored.labels) and self.exclude is None:
            raise NotApplicableError("no component is labelled, so blinks were not removed")
        ica = replace(stored, exclude=(*stored.exclude, *numbers))
        ica = replace(as_reviewed(data.recording, ica), preview=ica.preview or _preview(data, ica))
        found = Removed.of(ica, numbers)
        data = data.with_recording(data.recording.replace(ica=ica))
        if not numbers:
            return data, found
        # Its channels that are not cleaned come after the rows, and stay as they are.
        others = [index for index in ica.channels if index not in data.channels]
        if others:
            left = listed(data.recording.channels[index].name for index in others)
            warn(f"not cleaned, and so with the removed components still in them: {left}")
        if self.h_freq:
            warn(Remark("only a band of the components was removed; MNE and EEGLAB would take all"))
            (data, _), _ = on_components(Butterworth(l_freq=self.h_freq).run, tuple(numbers), data)
            return data, found
        everything = [*data.channels, *others]
        unmixing = ica.unmixing[numbers] @ np.equal.outer(ica.channels, everything)
        mixing = np.pad(mixing_into(data, ica, numbers), [(0, len(others)), (0, 0)])

        def without(x: Array, context: Context) -> Array:
            rows = as_epochs(channels_of(x, context, everything))
            cleaned = subtract_components(rows, unmixing, mixing)[:, : x.shape[-2], :]
            return context.xp.reshape(cleaned, x.shape)

        return data.map_time(without), found


def _preview(data: Data, ica: Ica) -> Preview | None:
    """Sketch a decomposition that came with the recording, while its components are there."""
    try:
        copying = copying_of(data, labelling.L_FREQ, len(ica.channels), AMPLE_SAMPLES)
        usable = screened(copy_of(data, copying, ica.channels))
    except NotApplicableError:  # too short for that, but not for removal
        return None
    unmixing = ica.unmixing[:, usable.rows]
    variances = np.sum(unmixing @ usable.covariance * unmixing, axis=1)
    return preview_of(usable.samples, unmixing, variances, copying.sfreq)


@dataclass(frozen=True)
class Removed(OfComponents):
    """The findings of `RemoveComponents`. The power is that above 1 Hz, in the components."""

    removed: list[int]
    labels: list[str]
    n_components: int
    share_of_power: float | None

    @staticmethod
    def of(ica: Ica, numbers: list[int]) -> "Removed":
        """Measure what goes, and warn if it is unusually much."""
        count = len(ica.unmixing)
        share = None
        if ica.preview:
            power = ica.preview.variances * np.sum(ica.mixing**2, axis=0)
            share = round(float(power[numbers].sum() / (power.sum() or 1)), 4)
        if len(numbers) > max(USUAL_COUNT, USUAL_SHARE_OF_COMPONENTS * count):
            warn(
                f"{len(numbers)} of {count} components were removed, which is unusual; look at them"
            )
        elif share and share > USUAL_SHARE_OF_POWER:
            warn(f"the removed components held {share:.0%} of the power; look at them")
        return Removed(numbers, [ica.labels[k] for k in numbers if ica.labels], count, share)

    def summary(self) -> str:
        text = f"removed {len(self.removed)} of {counted(self.n_components, 'component')}"
        if self.labels:
            text += f" ({', '.join(dict.fromkeys(self.labels))})"
        if self.removed and self.share_of_power is not None:
            text += f", with {self.share_of_power:.0%} of the power"
        return text

    def columns(self) -> dict[str, Any]:
        return {"components": self.n_components, "components_removed": len(self.removed)}

    def methods(self, step: RemoveComponents) -> str:
        band = f" below {step.h_freq:g} Hz" if step.h_freq else ""
        return f"{len(self.removed)} of {self.n_components} components were subtracted{band}."
