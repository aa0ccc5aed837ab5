"""The steps that fit independent components and label them."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from eeggpu._errors import NotApplicableError, listed, warn
from eeggpu.algorithms import checks
from eeggpu.algorithms.components import fitting, labelling
from eeggpu.algorithms.components.ica import (
    Ica,
)
from eeggpu.algorithms.components.screening import screened
from eeggpu.algorithms.components.working_copy import ample_samples
from eeggpu.backend.arrays import upload
from eeggpu.recording.channels import NOWHERE, scales_to
from eeggpu.recording.component_review import as_reviewed
from eeggpu.recording.scalp import eeg_rank
from eeggpu.steps import citations
from eeggpu.steps.base import Step, names
from eeggpu.steps.components import decomposition_of
from eeggpu.steps.data import Data, Ran, leave_for_next, left_for
from eeggpu.steps.found import Applied
from eeggpu.steps.ica_inputs import copy_key, copy_of, copying_of
from eeggpu.steps.scalp import Scalp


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
        leave_for_next(data, copy_key(copying, channels), copy)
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
        copying = copying_of(data, labelling.L_FREQ, ample_samples(len(ica.channels)))
        copy = left_for(data, copy_key(copying, ica.channels))
        ica = labelling.label_copy(
            copy_of(data, copying, ica.channels) if copy is None else copy,
            {kind: copy_of(data, copying, own) for kind, own in picks.items() if own},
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
