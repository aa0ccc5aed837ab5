"""The step that scores each trial for statistics."""

from dataclasses import dataclass

import numpy as np

from eeggpu._errors import NotApplicableError, listed, warn
from eeggpu.algorithms import checks
from eeggpu.backend.arrays import double, namespace_of, to_host
from eeggpu.recording.channels import scales_to
from eeggpu.recording.design import Measure
from eeggpu.recording.electrodes import electrodes_in, names_a_site
from eeggpu.recording.measures import window_of
from eeggpu.recording.model import Recording
from eeggpu.recording.sizes import OF_ANY_VOLTAGE, PROBES, check_size
from eeggpu.steps import citations
from eeggpu.steps.base import Step, names, refuse_components
from eeggpu.steps.data import Data, Ran
from eeggpu.steps.found import Applied


@dataclass(frozen=True)
class MeasureAmplitude(Step):
    """Score each epoch by its mean over some channels and times. No sample is changed.

    Parameters
    ----------
    label : str
        The measure's name in ``measures.csv``.
    picks : str or sequence of str
        Names of channels. If one is bad, there are no scores.
    tmin, tmax : float
        In seconds from the event. The samples nearest to both are included.
    """

    handles_joins = True
    citations = (citations.LUCK,)
    effort = 1.0

    label: str
    picks: tuple[str, ...]
    tmin: float
    tmax: float

    def check(self) -> None:
        refuse_components(self)
        (label,) = names("label", (self.label,))
        object.__setattr__(self, "label", label)
        object.__setattr__(self, "picks", names("picks", self.picks))
        if not self.picks or not label.strip():
            raise ValueError("a measure needs a label and some picks")
        checks.interval("(tmin, tmax)", (self.tmin, self.tmax))

    def run(self, data: Data) -> Ran:
        recording = data.recording
        if recording.n_epochs is None:
            raise NotApplicableError("it needs epochs; put make_epochs before it")
        if any(measure.label == self.label for measure in recording.measures):
            raise ValueError(f"two measures have the label {self.label!r}")
        window = window_of(recording, self.tmin, self.tmax)
        if window.start < 0 or window.stop > data.n_times:
            last = recording.tmin + (data.n_times - 1) / data.sfreq
            raise ValueError(f"tmin and tmax must lie from {recording.tmin:g} to {last:g} s")
        picks = list(dict.fromkeys(k for name in self.picks for k in _named(recording, name)))
        channels = [recording.channels[index] for index in picks]
        scales = scales_to(channels, 1e-6)
        if all(channel.type == "eeg" for channel in channels):
            check_size(to_host(data.take(picks, epochs=slice(0, PROBES))) * scales, OF_ANY_VOLTAGE)
        x = double(data.take(picks, window))
        with np.errstate(invalid="ignore"):
            scores = (to_host(namespace_of(x).mean(x, axis=-1)) * scales.T).mean(axis=1)
        if bad := [channel.name for channel in channels if channel.bad]:
            warn(f"{self.label} has no amplitude, for {listed(bad)} is bad and was not repaired")
            scores[:] = np.nan
        own = tuple(channel.name for channel in channels)
        measure = Measure(self.label, own, self.tmin, self.tmax, tuple(scores.tolist()))
        where = f"{', '.join(own)} from {self.tmin:g} to {self.tmax:g} s"
        found = Applied(
            f"{self.label} at {where}",
            f"{self.label} was scored as the mean amplitude at {where}, with its standardized "
            "measurement error (Luck et al., 2021).",
            {"label": self.label, "picks": list(own)},
        )
        return data.with_recording(
            recording.replace(measures=(*recording.measures, measure))
        ), found


def _named(recording: Recording, name: str) -> list[int]:
    """Return the channel of a name, or the one that spells the same electrode otherwise."""
    site, against = electrodes_in(name)
    alike = [
        index
        for index, own in enumerate(map(electrodes_in, recording.ch_names))
        if own == (site, against) or (own[0] == site and not against and not names_a_site(own[1]))
    ]
    return alike if len(alike) == 1 and name not in recording.ch_names else recording.pick(name)
