"""Steps that remove line noise, and measure how much went."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, warn
from eeggpu.algorithms.lines import cleanline
from eeggpu.algorithms.lines.detection import Survey, survey, why_no_line
from eeggpu.algorithms.lines.mains import removal
from eeggpu.algorithms.lines.mains.tracker import MainsTracker, Tracks
from eeggpu.backend.arrays import Array
from eeggpu.steps import citations
from eeggpu.steps.base import SurveyStep
from eeggpu.steps.context import Context, Part, Result

PEAK_LEFT_DB = 6.0


@dataclass(frozen=True)
class _Lines:
    """The lines to remove, and the spectra in which they were found, if they were sought."""

    freqs: tuple[float, ...] = ()
    before: Survey | None = None
    tracks: Tracks | None = None


def _measured(x: Array, cleaned: Array, context: Context) -> Result:
    """Return cleaned rows with their spectra, and those from before unless the plan has them."""
    before = None if context.plan.before else survey(x, context.sfreq, context.joins)
    return Result(cleaned, (before, survey(cleaned, context.sfreq, context.joins)))


def _spectra(parts: Sequence[Part], context: Context) -> tuple[Survey, Survey]:
    before, after = zip(*(part.findings for part in parts), strict=True)
    return context.plan.before or Survey.merge(before), Survey.merge(after)


def _line_findings(before: Survey, after: Survey, lines: Sequence[float]) -> dict[str, Any]:
    """Return, for each line and channel, the fall of the peak and what is left of it."""
    found = []
    for freq in lines:
        floor, peak = before.floor(freq), after.peak(freq)
        live = floor > 0
        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = before.peak(freq) / peak, peak / floor
            removed, left = np.where(live, 10 * np.log10(ratios), np.nan)
        found.append(
            {
                "freq": freq,
                "median_removed_db": _rounded(np.median(removed[live])) if live.any() else None,
                "median_left_db": _rounded(np.median(left[live])) if live.any() else None,
                "removed_db": [_rounded(value) for value in removed],
                "left_db": [_rounded(value) for value in left],
            }
        )
    return {"lines": found}


def _falls(details: dict[str, Any]) -> str:
    return ", ".join(
        f"{line['freq']:g} Hz down {line['median_removed_db']:.1f} dB"
        for line in details["lines"]
        if line["median_removed_db"] is not None
    )


def _rounded(value: Any) -> float | None:
    return round(float(value), 2) if np.isfinite(value) else None


def _listed(details: dict[str, Any]) -> str:
    return ", ".join(f"{line['freq']:g}" for line in details["lines"])


@dataclass(frozen=True)
class CleanLine(SurveyStep):
    """Apply `eeggpu.cleanline`, whose parameters it takes."""

    name = "cleanline"
    handles_joins = True
    citations = (citations.MULLEN, citations.MITRA)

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
    refine: bool = False

    def check(self) -> None:
        cleanline.check_options(**self.options("detrend", "refine"))

    def prepare(self, context: Context) -> _Lines:
        if isinstance(self.freqs, str):
            return _Lines()
        lines = cleanline.named_lines(self.freqs, context.sfreq)
        if not lines:
            raise NotApplicableError(
                f"no line lies below the Nyquist frequency, {context.sfreq / 2:g} Hz"
            )
        return _Lines(tuple(lines))

    def surveys(self, context: Context) -> int:
        return int(self.freqs == "auto")

    def survey(self, x: Array, context: Context) -> Survey:
        return survey(x, context.sfreq, context.joins)

    def plan(self, summary: Survey, context: Context) -> _Lines:
        lines = summary.mains_lines(context.recording.line_freq)
        if not lines:
            raise NotApplicableError(why_no_line(context.sfreq, context.recording.line_freq))
        return _Lines(tuple(lines), summary)

    def apply(self, x: Array, context: Context) -> Result:
        freqs, options = context.plan.freqs or "all", self.options("freqs")
        cleaned = cleanline.cleanline(x, context.sfreq, freqs, joins=context.joins, **options)
        return _measured(x, cleaned, context)

    def conclude(self, parts: Sequence[Part], context: Context) -> dict[str, Any]:
        before, after = _spectra(parts, context)
        found = _line_findings(before, after, context.plan.freqs or before.mains_lines())
        for line in found["lines"]:
            if (line["median_left_db"] or 0) > PEAK_LEFT_DB:
                warn(
                    f"CleanLine left a peak of {line['median_left_db']:.0f} dB at "
                    f"{line['freq']:g} Hz; --track-mains (the remove_mains step) "
                    "usually leaves less"
                )
        return found

    def summarise(self, details: dict[str, Any]) -> str:
        return _falls(details)

    def describe(self, details: dict[str, Any]) -> str:
        what = (
            "Significant sinusoids were"
            if self.freqs == "all"
            else f"Line noise at {_listed(details)} Hz was"
        )
        bandwidth = f"{self.bandwidth:g} Hz" if self.bandwidth else "2 Hz or at least 3 tapers"
        return (
            f"{what} removed with CleanLine (Mullen and Robbins), a multitaper regression "
            f"(Mitra and Bokil, 2007), in windows of up to {self.window:g} s, {self.step:g} s apart"
            f"{' and detrended for the estimate' * self.detrend} (bandwidth {bandwidth}, scan "
            f"width {self.scan_width:g} Hz, p < {self.alpha:g}, up to {self.max_iter} passes"
            f"{', frequencies refined between bins' * (self.refine and self.freqs != 'all')})."
        )


@dataclass(frozen=True)
class RemoveMains(SurveyStep):
    """Apply `eeggpu.remove_mains`, whose parameters it takes."""

    handles_joins = True

    freq: str | float = "auto"

    def check(self) -> None:
        removal.check_options(self.freq)

    def prepare(self, context: Context) -> _Lines:
        return _Lines(() if isinstance(self.freq, str) else (self.freq,))

    def surveys(self, context: Context) -> int:
        # One finds the frequency. Rows that come in groups need another for their common phase.
        return (self.freq == "auto") + context.in_pieces

    def survey(self, x: Array, context: Context) -> Any:
        if context.plan.freqs:
            return _tracker(context).observe(_as_epochs(x))
        return survey(x, context.sfreq, context.joins)

    def plan(self, summary: Any, context: Context) -> _Lines:
        if context.plan.freqs:
            return replace(context.plan, tracks=_tracker(context).tracks(summary))
        freq = summary.mains(context.recording.line_freq)
        if freq is None:
            raise NotApplicableError(why_no_line(context.sfreq, context.recording.line_freq))
        return _Lines((freq,), summary)

    def apply(self, x: Array, context: Context) -> Result:
        cleaned = _tracker(context).remove(_as_epochs(x), context.plan.tracks)
        return _measured(x, context.xp.reshape(cleaned, x.shape), context)

    def conclude(self, parts: Sequence[Part], context: Context) -> dict[str, Any]:
        before, after = _spectra(parts, context)
        first, *others = (_tracker(context).baseband.harmonics * context.sfreq).round(9).tolist()
        return _line_findings(
            before, after, [first, *(f for f in others if before.evidence(f) > 1)]
        )

    def summarise(self, details: dict[str, Any]) -> str:
        return _falls(details)

    def describe(self, details: dict[str, Any]) -> str:
        return (
            f"Mains noise at {details['lines'][0]['freq']:g} Hz and its harmonics was removed by "
            "tracking the phase common to the channels and subtracting each channel's slowly "
            "varying line (eeggpu's remove_mains, an unpublished method)."
        )


def _tracker(context: Context) -> MainsTracker:
    return MainsTracker(context.sfreq, context.plan.freqs[0], context.n_times, context.joins)


def _as_epochs(x: Array) -> Array:
    return x if x.ndim == 3 else x[None, ...]
