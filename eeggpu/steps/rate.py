"""The step that changes the sampling rate."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from eeggpu.algorithms import checks
from eeggpu.algorithms.filtering import resampling
from eeggpu.backend.arrays import Array
from eeggpu.recording.model import Recording
from eeggpu.steps.base import RateStep
from eeggpu.steps.context import Context, Part


@dataclass(frozen=True)
class Resample(RateStep):
    """Apply `eeggpu.resample`. Events, joins, triggers and the other channels follow.

    Parameters
    ----------
    sfreq : float
        The new rate in Hz.
    """

    handles_joins = True

    sfreq: float

    def check(self) -> None:
        checks.positive("sfreq", self.sfreq)

    def ratio(self, sfreq: float) -> Fraction:
        return resampling.rate_ratio(sfreq, self.sfreq)

    def amend(self, context: Context) -> Recording:
        if self.sfreq >= context.sfreq:
            return context.recording
        return context.recording.with_band(context.channels, None, self.sfreq / 2)

    def apply(self, x: Array, context: Context) -> Array:
        ratio = self.ratio(context.sfreq)
        return x if ratio == 1 else resampling.resample_by(x, ratio, context.joins)

    def conclude(self, parts: Sequence[Part], context: Context) -> dict[str, Any]:
        return {"from_hz": context.sfreq, "to_hz": context.sfreq * float(self.ratio(context.sfreq))}

    def summarise(self, details: dict[str, Any]) -> str:
        return f"{details['from_hz']:.9g} Hz to {details['to_hz']:.9g} Hz"

    def describe(self, details: dict[str, Any]) -> str:
        return (
            f"The data were resampled from {self.summarise(details)} by a polyphase filter (a sinc "
            "with 10 zero crossings on each side, under a Kaiser window of beta 5)."
        )
