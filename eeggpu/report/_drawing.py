"""Colours and strokes that the plots and the report share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

BEFORE, AFTER, FIT, BAD, BAD_WHOLE = "#9aa0a6", "#1f5fa8", "#e08a00", "#d62728", "#ffc0cb"
MOST_LABELS = 40


def tidy(axes: Any, x: str = "", y: str = "", title: str = "") -> None:
    """Label axes. Text from files is never read as Matplotlib's maths."""
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)
    axes.set_title(title, loc="left", fontsize="medium", parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)


def label_channels(axis: Any, names: Sequence[str], spacing: float = 1, **style: Any) -> None:
    """Put as many names along an axis as stay readable."""
    places = range(0, len(names), -(-len(names) // MOST_LABELS))
    labels = ["".join(filter(str.isprintable, names[place]))[:16] for place in places]
    axis.set_ticks(
        [place * spacing for place in places], labels, parse_math=False, fontsize=8, **style
    )


def middle(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """Return the median of the finite values along an axis, kept; NaN where there is none."""
    return np.ma.filled(
        np.ma.median(np.ma.masked_invalid(values), axis=axis, keepdims=True), np.nan
    )


def decibels(power: np.ndarray) -> np.ndarray:
    """Return ``10 log10(power)``, and NaN where there is no power."""
    return 10 * np.log10(np.where(power > 0, power, np.nan))


def draw_spectra(
    axes: Any, freqs: np.ndarray, before: np.ndarray, after: np.ndarray, unit: str
) -> None:
    """Draw the median over rows of two sets of power spectra."""
    for power, colour, label in ((before, BEFORE, "before"), (after, AFTER, "after")):
        median = middle(decibels(power.reshape(-1, len(freqs))), axis=0)[0]
        axes.plot(freqs[1:-1], median[1:-1], color=colour, label=label, linewidth=1)
    axes.legend(frameon=False)
    axes.margins(x=0)
    tidy(axes, "Frequency (Hz)", f"Power (dB re 1 {unit}²/Hz)" if unit else "Power (dB)")


def trace_spacing(rows: np.ndarray) -> float:
    """Return a distance at which stacked traces rarely touch."""
    spreads = middle(np.abs(rows - middle(rows)))
    usual = float(middle(np.where(spreads > 0, spreads, np.nan), axis=0)[0, 0])
    return 10 * usual if usual > 0 else 1.0


def stacked(rows: np.ndarray, spacing: float) -> np.ndarray:
    """Centre each row and move it below the one before."""
    return rows - middle(rows) - spacing * np.arange(len(rows))[:, None]
