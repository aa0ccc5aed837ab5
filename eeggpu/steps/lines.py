"""Steps that remove line noise, and measure how much went."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from eeggpu._errors import NotApplicableError, warn
from eeggpu.algorithms.lines import cleanline
from eeggpu.algorithms.lines.detection import Spectra, quick_spectra, why_no_line
from eeggpu.algorithms.lines.mains import removal
from eeggpu.algorithms.lines.mains.tracker import MainsTracker
from eeggpu.backend.arrays import Array
from eeggpu.steps import citations
from eeggpu.steps.base import Step
from eeggpu.steps.context import Context
from eeggpu.steps.data import Data, Ran, reusing
from eeggpu.steps.found import Figure, Found, ScalpMap, grade
from eeggpu.steps.rows import as_epochs

PEAK_LEFT_DB = 6.0  # more is worth a look


def _spectra(x: Array, context: Context) -> Spectra:
    return quick_spectra(x, context.sfreq, context.joins)


def _sought(data: Data) -> tuple[list[float], Callable[[], Spectra]]:
    """Return the mains lines that stand out, and what gives the spectra that showed them."""
    spectra = data.reduce_channels(_spectra)
    lines = spectra.mains_lines(data.recording.line_freq)
    if not lines:
        raise NotApplicableError(why_no_line(data.sfreq, data.recording.line_freq))
    return lines, lambda: spectra


@dataclass(frozen=True)
class CleanLine(Step):
    """Apply `eeggpu.cleanline`, whose parameters it takes."""

    name = "cleanline"
    handles_joins = True
    citations = (citations.MULLEN, citations.MITRA)
    effort = 40.0

    freqs: str | float | tuple[float, ...] = "auto"
    bandwidth: float | None = None
    scan_width: float = 2.0
    alpha: float = 0.01
    window: float = 4.0
    step: float = 1.0
    smoothing: float = 100.0
    pad: int = 2
    max_iter: int = 10
    detrend: bool = True
    refine: bool = True

    def check(self) -> None:
        cleanline.check_options(**self.options("detrend", "refine"))

    def run(self, data: Data) -> Ran:
        if self.freqs == "auto":
            lines, before = _sought(data)
        else:
            lines = self._named_lines(data.sfreq)
            data, before = data.watch_channels(_spectra)
        options = self.options("freqs")

        def cleaned(x: Array, context: Context) -> Array:
            freqs = tuple(lines) or "all"
            return cleanline.cleanline(x, context.sfreq, freqs, joins=context.joins, **options)

        data, after = data.map_channels(cleaned).watch_channels(_spectra)

        def findings() -> LinesCleaned:
            found = LinesCleaned.measure(before(), after(), lines or before().mains_lines())
            found.warn_of_peaks()
            return found

        return data, findings

    def _named_lines(self, sfreq: float) -> list[float]:
        if isinstance(self.freqs, str):
            return []
        lines = cleanline.named_lines(self.freqs, sfreq)
        if not lines:
            raise NotApplicableError(f"no line lies below the Nyquist frequency, {sfreq / 2:g} Hz")
        return list(lines)


@dataclass(frozen=True)
class RemoveMains(Step):
    """Apply `eeggpu.remove_mains`, whose parameters it takes."""

    handles_joins = True
    effort = 40.0

    freq: str | float = "auto"

    def check(self) -> None:
        removal.check_options(self.freq)

    def run(self, data: Data) -> Ran:
        if isinstance(self.freq, str):
            lines, before = _sought(data)
            freq = lines[0]
        else:
            freq = self.freq
            data, before = data.watch_channels(_spectra)
        tracker = MainsTracker(data.sfreq, freq, data.n_times, data.context.joins)
        bands = reusing(data, lambda x, context: tracker.bands(as_epochs(x)))
        observed = data.reduce_channels(lambda x, context: tracker.observe(bands(x, context)))
        tracks = tracker.tracks(observed)

        def cleaned(x: Array, context: Context) -> Array:
            result = tracker.remove(as_epochs(x), tracks, batches=bands(x, context))
            return context.xp.reshape(result, x.shape)

        data, after = data.map_channels(cleaned).watch_channels(_spectra)
        first, *others = (tracker.baseband.harmonics * data.sfreq).round(9).tolist()

        def findings() -> MainsRemoved:
            present = [line for line in others if before().evidence(line) > 1]
            return MainsRemoved.measure(before(), after(), [first, *present])

        return data, findings


def _rounded(value: Any) -> float | None:
    return round(float(value), 2) if np.isfinite(value) else None


@dataclass(frozen=True)
class _LinesRemoved(Found):
    """For each line and channel, the fall of the peak and what is left of it, in dB."""

    lines: list[dict[str, Any]]

    @classmethod
    def measure(cls, before: Spectra, after: Spectra, freqs: Sequence[float]) -> Self:
        lines = []
        for freq in freqs:
            floor = before.floor(freq)
            peak = after.peak(freq)
            live = floor > 0
            with np.errstate(divide="ignore", invalid="ignore"):
                removed = np.where(live, 10 * np.log10(before.peak(freq) / peak), np.nan)
                left = np.where(live, 10 * np.log10(peak / floor), np.nan)
            lines.append(
                {
                    "freq": freq,
                    "median_removed_db": _rounded(np.median(removed[live])) if live.any() else None,
                    "median_left_db": _rounded(np.median(left[live])) if live.any() else None,
                    "removed_db": [_rounded(value) for value in removed],
                    "left_db": [_rounded(value) for value in left],
                }
            )
        return cls(lines)

    def summary(self) -> str:
        return (
            ", ".join(
                f"{line['freq']:g} Hz down {line['median_removed_db']:.1f} dB"
                for line in self.lines
                if line["median_removed_db"] is not None
            )
            or "no line stood out"
        )

    def columns(self) -> dict[str, Any]:
        if not self.lines:
            return {}
        line = self.lines[0]
        return {
            "line_hz": line["freq"],
            "removed_db": line["median_removed_db"],
            "left_db": line["median_left_db"],
        }

    def figures(self) -> list[Figure]:
        left = self.columns().get("left_db")
        if left is None:
            return []
        meaning = f"peak left at {self.lines[0]['freq']:g} Hz"
        return [Figure("line", f"{round(left):d} dB", meaning, grade(left, PEAK_LEFT_DB))]

    def pictures(self) -> list[ScalpMap]:
        if not self.lines:
            return []
        line = self.lines[0]
        removed = np.array(line["removed_db"], float)
        left = np.array(line["left_db"], float)
        return [
            ScalpMap(f"Peak at {line['freq']:g} Hz, before", "dB", (removed + left).tolist()),
            ScalpMap(f"Peak at {line['freq']:g} Hz, after", "dB", left.tolist()),
        ]


@dataclass(frozen=True)
class LinesCleaned(_LinesRemoved):
    """The findings of `CleanLine`."""

    def warn_of_peaks(self) -> None:
        for line in self.lines:
            if (line["median_left_db"] or 0) > PEAK_LEFT_DB:
                warn(
                    f"CleanLine left a peak of {line['median_left_db']:.0f} dB at "
                    f"{line['freq']:g} Hz; --track-mains (the remove_mains step) "
                    "usually leaves less"
                )

    def methods(self, step: CleanLine) -> str:
        freqs = ", ".join(f"{line['freq']:g}" for line in self.lines)
        everywhere = step.freqs == "all"
        what = "Significant sinusoids were" if everywhere else f"Line noise at {freqs} Hz was"
        bandwidth = f"{step.bandwidth:g} Hz" if step.bandwidth else "2 Hz or at least 3 tapers"
        detrended = " and detrended for the estimate" if step.detrend else ""
        refined = ", frequencies refined between bins" if step.refine and not everywhere else ""
        return (
            f"{what} removed with CleanLine (Mullen and Robbins), a multitaper regression "
            f"(Mitra and Bokil, 2007), in windows of up to {step.window:g} s, {step.step:g} s apart"
            f"{detrended} (bandwidth {bandwidth}, scan width {step.scan_width:g} Hz, "
            f"p < {step.alpha:g}, up to {step.max_iter} passes{refined})."
        )


@dataclass(frozen=True)
class MainsRemoved(_LinesRemoved):
    """The findings of `RemoveMains`."""

    def methods(self, step: RemoveMains) -> str:
        return (
            f"Mains noise at {self.lines[0]['freq']:g} Hz and its harmonics was removed by "
            "tracking the phase common to the channels and subtracting each channel's slowly "
            "varying line (eeggpu's remove_mains, an unpublished method)."
        )
