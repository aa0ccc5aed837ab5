"""Pictures of each method, and the HTML report. Matplotlib is loaded on first use."""

from eeggpu.report._pages import Report, make_report
from eeggpu.report._plots import (
    plot_ar_errors,
    plot_bad_segments,
    plot_f_statistic,
    plot_local_detrend,
    plot_mains,
    plot_overlap,
    plot_spectra,
    plot_trend,
)

__all__ = [
    "Report",
    "make_report",
    "plot_ar_errors",
    "plot_bad_segments",
    "plot_f_statistic",
    "plot_local_detrend",
    "plot_mains",
    "plot_overlap",
    "plot_spectra",
    "plot_trend",
]
