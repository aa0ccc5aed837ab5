"""Filtering steps."""

from dataclasses import dataclass
from typing import Any

from eeggpu.algorithms import checks
from eeggpu.algorithms.filtering import butterworth
from eeggpu.algorithms.filtering.baseline import subtract_baseline
from eeggpu.backend.arrays import Array
from eeggpu.recording.model import Recording
from eeggpu.steps.base import Step
from eeggpu.steps.context import Context


@dataclass(frozen=True)
class Butterworth(Step):
    """Apply `eeggpu.butterworth`, whose parameters it takes."""

    handles_joins = True

    l_freq: float | None = None
    h_freq: float | None = None
    order: int = 3
    stop: bool = False
    n_pad: int | None = None

    def check(self) -> None:
        butterworth.check_options(**self.options())

    def amend(self, context: Context) -> Recording:
        filtered = () if self.stop else context.channels
        return context.recording.with_band(filtered, self.l_freq, self.h_freq)

    def apply(self, x: Array, context: Context) -> Array:
        return butterworth.butterworth(x, context.sfreq, joins=context.joins, **self.options())

    def describe(self, details: dict[str, Any]) -> str:
        if self.l_freq is None or self.h_freq is None:
            band = (
                f"{'low' if self.h_freq else 'high'}-pass filtered at "
                f"{self.h_freq or self.l_freq:g}"
            )
        else:
            band = (
                f"band-{'stop' if self.stop else 'pass'} filtered from {self.l_freq:g} to "
                f"{self.h_freq:g}"
            )
        return (
            f"The data were {band} Hz (-6 dB) with a Butterworth filter of order {self.order}, "
            "applied forward and backward."
        )


@dataclass(frozen=True)
class SubtractBaseline(Step):
    """Apply `eeggpu.subtract_baseline` over `interval`, in seconds of the epoch's own time."""

    handles_joins = True

    interval: tuple[float, float] = (-0.2, 0.0)

    def check(self) -> None:
        checks.interval("interval", self.interval)

    def apply(self, x: Array, context: Context) -> Array:
        return subtract_baseline(x, context.sfreq, self.interval, tmin=context.recording.tmin)

    def describe(self, details: dict[str, Any]) -> str:
        return f"The mean from {self.interval[0]:g} to {self.interval[1]:g} s was subtracted."
