"""The steps that fit independent components, label them and remove them."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from eeggpu._errors import NotApplicableError, Remark, counted, listed, warn
from eeggpu.algorithms import checks
from eeggpu.algorithms.components import fitting, labelling
from eeggpu.algorithms.components.ica import (
    Ica,
    Preview,
    Removal,
    component_numbers,
    removed_numbers,
)
from eeggpu.algorithms.components.removal import subtract_components
from eeggpu.algorithms.components.screening import screened
from eeggpu.algorithms.components.working_copy import AMPLE_SAMPLES, ample_samples, preview_of
from eeggpu.backend.arrays import Array, upload
from eeggpu.recording.channels import NOWHERE, scales_to
from eeggpu.recording.component_review import as_reviewed
from eeggpu.recording.scalp import eeg_rank
from eeggpu.steps import citations
from eeggpu.steps.base import Step, names
from eeggpu.steps.components import decomposition_of, mixing_into, on_components
from eeggpu.steps.context import Context
from eeggpu.steps.data import Data, Ran, channels_of
from eeggpu.steps.filters import Butterworth
from eeggpu.steps.found import Applied, Found
from eeggpu.steps.ica_inputs import copy_of, copying_of
from eeggpu.steps.rows import as_epochs
from eeggpu.steps.scalp import Scalp

# Removing more than these is unusual.
USUAL_COUNT = 3
USUAL_SHARE_OF_COMPONENTS = 0.2
USUAL_SHARE_OF_POWER = 0.9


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
        copying = copying_of(data, self.l_freq or None, ample_samples(len(channels)))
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
        return data.with_recording(data.recording.replace(ica=ica)), self._applied(ica)

    def _applied(self, ica: Ica) -> Applied:
        count, rows = ica.unmixing.shape
        copy = f" of a copy high-passed at {self.l_freq:g} Hz" if self.l_freq else ""
        fit = {key: getattr(ica, key) for key in ("n_samples", "n_iter", "converged")}
        return Applied(
            f"{count} components of {rows} channels, {'' if ica.converged else 'not '}converged",
            f"{count} independent components were fitted to {ica.n_samples} samples{copy}, on "
            f"{rows} EEG channels, by extended Infomax (Lee et al., 1999) with a preconditioned "
            "L-BFGS solver (Ablin et al., 2018).",
            {"n_components": count, "n_channels": rows, **fit},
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
        highest = min(channels[index].band[1] for index in ica.channels)
        evidence = labelling.Evidence.of(data.sfreq, positions, any(picks.values()), highest)
        cause = evidence.why_not_iclabel(self.method)
        copying = copying_of(data, labelling.L_FREQ, AMPLE_SAMPLES)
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
        return data.with_recording(data.recording.replace(ica=ica)), self._applied(ica, cause)

    def _applied(self, ica: Ica, why_rules: str | None) -> Applied:
        tally = ", ".join(f"{count} {name}" for name, count in Counter(ica.labels).most_common())
        by = (
            "eeggpu's rules, which seek a likeness to the EOG or the ECG, or pulses on the forehead"
        )
        flagged = f"those of {' or '.join(self.classes) or 'no class'} were flagged"
        if not why_rules:
            by = f"ICLabel (Pion-Tonachini et al., 2019) and by {by}"
            flagged += f" from a probability of {self.threshold:g}, or by the rules"
        method = {"method": "rules" if why_rules else "iclabel", "why_rules": why_rules}
        return Applied(
            f"{tally}; by {f'the rules ({why_rules})' if why_rules else 'ICLabel'}",
            f"Components were labelled by {by}; {flagged}.",
            {**method, "labels": list(ica.labels), "exclude": list(ica.exclude)},
        )


@dataclass(frozen=True)
class RemoveComponents(Step):
    """Apply `eeggpu.remove_components`. The components stay in the decomposition, as excluded.

    Parameters
    ----------
    exclude : int or sequence of int, optional
        Counted from 0. The default is those that are flagged, and not yet removed.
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
        if self.exclude is None:
            numbers = sorted(set(numbers) - set(removed_numbers(stored)))
        if not (numbers or wanted or stored.labels) and self.exclude is None:
            raise NotApplicableError("no component is labelled, so blinks were not removed")
        removed = (*stored.removed, *(Removal(number, self.h_freq) for number in numbers))
        ica = replace(stored, exclude=(*stored.exclude, *numbers), removed=removed)
        ica = replace(as_reviewed(data.recording, ica), preview=ica.preview or _preview(data, ica))
        found = Removed.of(ica, numbers)
        data = data.with_recording(data.recording.replace(ica=ica))
        if not numbers:
            return data, found
        # Its channels that are not cleaned come after the rows, and stay as they are.
        others = [index for index in ica.channels if index not in data.channels]
        if left := [
            c.name
            for c in map(data.recording.channels.__getitem__, others)
            if c.type == "eeg" and not c.bad
        ]:
            raise NotApplicableError(
                f"the components would stay in {listed(left)}; clean all channels of the ICA"
            )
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

    def methods(self, step: RemoveComponents) -> str:
        band = f" below {step.h_freq:g} Hz" if step.h_freq else ""
        return f"{len(self.removed)} of {self.n_components} components were subtracted{band}."
