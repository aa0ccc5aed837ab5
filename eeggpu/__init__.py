"""Fast EEG cleaning on the GPU or the CPU.

Arrays have time as their last axis. Times are in seconds and frequencies in Hz.
"""

import importlib as _importlib
import typing as _typing

from eeggpu._errors import (
    CleaningWarning,
    DeviceError,
    FileError,
    NotApplicableError,
    RecipeError,
)
from eeggpu._version import __version__

# Each name is imported on first use, so that `import eeggpu` and `eeggpu --help` answer at once.
_HOMES = {
    "algorithms.artifacts.autoregression": ("ARModel", "fit_ar"),
    "algorithms.artifacts.segments": ("BadSegments", "find_bad_segments"),
    "algorithms.filtering.baseline": ("subtract_baseline",),
    "algorithms.filtering.butterworth": ("butterworth",),
    "algorithms.lines.cleanline": ("cleanline",),
    "algorithms.lines.line_fit": ("LineFit", "f_statistic", "fit_lines"),
    "algorithms.lines.mains.removal": ("MainsFit", "fit_mains", "remove_mains"),
    "algorithms.lines.spectra": ("multitaper_spectrum",),
    "algorithms.trends.local": ("local_detrend",),
    "algorithms.trends.regression": ("Regression", "event_weights", "regress"),
    "algorithms.trends.ringing": ("reduce_ringing",),
    "algorithms.trends.robust": ("TrendFit", "fit_trend", "robust_detrend"),
    "backend.tiling": ("limits",),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(_importlib.import_module(f"eeggpu.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'eeggpu' has no attribute {name!r}")
