"""Steps that remove line noise, and measure how much went."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, warn
from eeggpu.algorithms.lines import cleanline
from eeggpu.algorithms.lines.detection import Survey, survey, why_no_line
from eeggpu.algorithms.lines.mains import removal
from eeggpu.algorithms.lines.mains.tracker import MainsTracker
from eeggpu.backend.arrays import Array, namespace_of
from eeggpu.steps.base import Group, Run, Scope, Step

PEAK_LEFT_DB = 6.0


class _Spectra:
    """Quick spectra of each group, before and after a step."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._before: dict[int, Survey] = {}
        self._after: dict[int, Survey] = {}

    def look(self, x: Array, group: Group) -> None:
        if group.rows.start not in self._before:
            self._before[group.rows.start] = survey(x, self._scope.sfreq, self._scope.joins)

    @property
    def before(self) -> Survey:
        return Survey.merge(list(self._before.values()))

    def measuring(self, remove: Callable[[Array], Array]) -> Callable[[Array, Group], Array]:
        """Wrap a removal so that it is measured."""

        def apply(x: Array, group: Group) -> Array:
            cleaned = remove(x)
            if group.final:
                self.look(x, group)
                self._after[group.rows.start] = survey(
                    cleaned, self._scope.sfreq, self._scope.joins
                )
            return cleaned

        return apply

    def findings(self, lines: list[float]) -> dict[str, Any]:
        """Return, for each line and channel, the fall of the peak and what is left of it."""
        before, after = self.before, Survey.merge(list(self._after.values()))
        found = []
        for freq in lines:
            live = before.floor(freq) > 0
            with np.errstate(divide="ignore", invalid="ignore"):
                ratios = before.peak(freq) / after.peak(freq), after.peak(freq) / before.floor(freq)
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


def _rounded(value: Any) -> float | None:
    return round(float(value), 2) if np.isfinite(value) else None


def _listed(details: dict[str, Any]) -> str:
    return ", ".join(f"{line['freq']:g}" for line in details["lines"])


@dataclass(frozen=True)
class CleanLine(Step):
    """Apply `eeggpu.cleanline`, whose parameters it takes."""

    name = "cleanline"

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

    def _check(self) -> None:
        cleanline.check_options(**self._options("detrend"))

    def _start(self, scope: Scope) -> Run:
        spectra = _Spectra(scope)
        lines = (
            [] if isinstance(self.freqs, str) else cleanline.named_lines(self.freqs, scope.sfreq)
        )
        if not lines and not isinstance(self.freqs, str):
            raise NotApplicableError(
                f"no line lies below the Nyquist frequency, {scope.sfreq / 2:g} Hz"
            )

        def remove(x: Array) -> Array:
            if self.freqs == "auto" and not lines:
                lines.extend(spectra.before.mains_lines())
                if not lines:
                    raise NotApplicableError(why_no_line(scope.sfreq))
            return cleanline.cleanline(
                x, scope.sfreq, lines or "all", joins=scope.joins, **self._options("freqs")
            )

        def finish() -> dict[str, Any]:
            found = spectra.findings(lines or spectra.before.mains_lines())
            for line in found["lines"]:
                if (line["median_left_db"] or 0) > PEAK_LEFT_DB:
                    warn(
                        f"CleanLine left a peak of {line['median_left_db']:.0f} dB at "
                        f"{line['freq']:g} Hz; --track-mains (the remove_mains step) "
                        "usually leaves less"
                    )
            return found

        return Run(spectra.measuring(remove), [spectra.look] * (self.freqs == "auto"), finish)

    def _describe(self, details: dict[str, Any]) -> str:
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
            f"width {self.scan_width:g} Hz, p < {self.alpha:g}, up to {self.max_iter} passes)."
        )


@dataclass(frozen=True)
class RemoveMains(Step):
    """Apply `eeggpu.remove_mains`, whose parameters it takes."""

    name = "remove_mains"

    freq: str | float = "auto"

    def _check(self) -> None:
        removal.check_options(self.freq)

    def _start(self, scope: Scope) -> Run:
        spectra = _Spectra(scope)
        made: list[MainsTracker] = []

        def tracker() -> MainsTracker:
            if not made:
                freq = spectra.before.mains() if isinstance(self.freq, str) else self.freq
                if freq is None:
                    raise NotApplicableError(why_no_line(scope.sfreq))
                made.append(MainsTracker(scope.sfreq, freq, scope.n_times, scope.joins))
            return made[0]

        def epochs(x: Array) -> Array:
            return x if x.ndim == 3 else x[None, ...]

        def observe(x: Array, group: Group) -> None:
            if group.rows.stop - group.rows.start < len(scope.names):
                tracker().observe(epochs(x))

        def finish() -> dict[str, Any]:
            first, *others = (tracker().baseband.harmonics * scope.sfreq).round(9).tolist()
            return spectra.findings([first, *(f for f in others if spectra.before.evidence(f) > 1)])

        apply = spectra.measuring(
            lambda x: namespace_of(x).reshape(tracker().remove(epochs(x)), x.shape)
        )
        return Run(apply, [spectra.look, observe] if self.freq == "auto" else [observe], finish)

    def _describe(self, details: dict[str, Any]) -> str:
        return (
            f"Mains noise at {details['lines'][0]['freq']:g} Hz and its harmonics was removed by "
            "tracking "
            "the phase common to the channels and subtracting each channel's slowly varying line "
            "(eeggpu's remove_mains, an unpublished method)."
        )
