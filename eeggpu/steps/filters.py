"""Steps that filter, or change the sampling rate."""

from dataclasses import dataclass

from eeggpu.algorithms import checks
from eeggpu.algorithms.filtering import butterworth, resampling
from eeggpu.algorithms.filtering.baseline import subtract_baseline
from eeggpu.backend.arrays import Array
from eeggpu.steps.base import Step, refuse_components
from eeggpu.steps.context import Context
from eeggpu.steps.data import Data, Ran
from eeggpu.steps.found import Applied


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

    def run(self, data: Data) -> Ran:
        options = self.options()

        def filtered(x: Array, context: Context) -> Array:
            return butterworth.butterworth(x, context.sfreq, joins=context.joins, **options)

        narrowed = () if self.stop else data.channels
        recording = data.recording.with_band(narrowed, self.l_freq, self.h_freq)
        return data.map_channels(filtered).with_recording(recording), self._applied()

    def _applied(self) -> Applied:
        if self.l_freq is None:
            band = f"low-pass filtered at {self.h_freq:g} Hz"
        elif self.h_freq is None:
            band = f"high-pass filtered at {self.l_freq:g} Hz"
        else:
            kind = "band-stop" if self.stop else "band-pass"
            band = f"{kind} filtered from {self.l_freq:g} to {self.h_freq:g} Hz"
        return Applied(
            band,
            f"The data were {band} (-6 dB) with a Butterworth filter of order {self.order}, "
            "applied forward and backward.",
        )


@dataclass(frozen=True)
class SubtractBaseline(Step):
    """Apply `eeggpu.subtract_baseline` over `interval`, in seconds of the epoch's own time."""

    handles_joins = True

    interval: tuple[float, float] = (-0.2, 0.0)

    def check(self) -> None:
        checks.interval("interval", self.interval)

    def run(self, data: Data) -> Ran:
        def corrected(x: Array, context: Context) -> Array:
            return subtract_baseline(x, context.sfreq, self.interval, tmin=context.recording.tmin)

        mean = "mean from {:g} to {:g} s".format(*self.interval)
        found = Applied(f"subtracted the {mean}", f"The {mean} was subtracted.")
        recording = data.recording.replace(baseline=self.interval)
        return data.map_channels(corrected).with_recording(recording), found


@dataclass(frozen=True)
class Resample(Step):
    """Apply `eeggpu.resample`. Events, boundaries, triggers and the other channels follow.

    Parameters
    ----------
    sfreq : float
        The new rate in Hz.
    """

    handles_joins = True

    sfreq: float

    def check(self) -> None:
        refuse_components(self)
        checks.positive("sfreq", self.sfreq)

    def run(self, data: Data) -> Ran:
        ratio = resampling.rate_ratio(data.sfreq, self.sfreq)
        rates = {"from_hz": data.sfreq, "to_hz": data.sfreq * float(ratio)}
        change = "{from_hz:.9g} Hz to {to_hz:.9g} Hz".format(**rates)
        found = Applied(
            change,
            f"The data were resampled from {change} by a polyphase filter (a sinc with 10 zero "
            "crossings on each side, under a Kaiser window of beta 5).",
            rates,
        )
        if self.sfreq < data.sfreq:
            data = data.with_recording(
                data.recording.with_band(data.channels, None, self.sfreq / 2)
            )
        if ratio == 1:
            return data, found

        def resampled(x: Array, context: Context) -> Array:
            return resampling.resample_by(x, ratio, context.joins)

        return data.map_channels(resampled, ratio=ratio), found
