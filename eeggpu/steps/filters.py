"""Filtering steps."""

from dataclasses import dataclass
from typing import Any

from eeggpu.algorithms import checks
from eeggpu.algorithms.filtering import butterworth
from eeggpu.algorithms.filtering.baseline import subtract_baseline
from eeggpu.steps.base import Run, Scope, Step


@dataclass(frozen=True)
class Butterworth(Step):
    """Apply `eeggpu.butterworth`, whose parameters it takes."""

    name = "butterworth"

    l_freq: float | None = None
    h_freq: float | None = None
    order: int = 3
    stop: bool = False
    n_pad: int | None = None

    def _check(self) -> None:
        butterworth.check_options(**self._options())

    def _start(self, scope: Scope) -> Run:
        return Run(
            lambda x, _: butterworth.butterworth(
                x, scope.sfreq, joins=scope.joins, **self._options()
            )
        )

    def _describe(self, details: dict[str, Any]) -> str:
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

    name = "subtract_baseline"

    interval: tuple[float, float] = (-0.2, 0.0)

    def _check(self) -> None:
        checks.interval("interval", self.interval)

    def _start(self, scope: Scope) -> Run:
        tmin = scope.recording.tmin
        return Run(lambda x, _: subtract_baseline(x, scope.sfreq, self.interval, tmin=tmin))

    def _describe(self, details: dict[str, Any]) -> str:
        return f"The mean from {self.interval[0]:g} to {self.interval[1]:g} s was subtracted."
