from . import report, steps
from ._errors import (
    CleaningWarning,
    DeviceError,
    FileError,
    NotApplicableError,
    RecipeError,
    StepError,
)
from ._version import __version__
from .algorithms.artifacts.autoregression import ARModel, fit_ar
from .algorithms.artifacts.costly import find_costly_segments
from .algorithms.artifacts.segments import BadSegments, find_bad_segments
from .algorithms.channels.detection import BadChannels, find_bad_channels
from .algorithms.channels.interpolation import interpolate_channels
from .algorithms.channels.reference import rereference
from .algorithms.components.fitting import fit_ica
from .algorithms.components.ica import Ica
from .algorithms.components.labelling import label_components
from .algorithms.components.removal import remove_components
from .algorithms.filtering.baseline import subtract_baseline
from .algorithms.filtering.butterworth import butterworth
from .algorithms.filtering.resampling import resample
from .algorithms.lines.cleanline import cleanline
from .algorithms.lines.line_fit import LineFit, f_statistic, fit_lines
from .algorithms.lines.mains.removal import MainsFit, fit_mains, remove_mains
from .algorithms.lines.spectra import multitaper_spectrum
from .algorithms.targeted.pops import repair_pops
from .algorithms.trends.local import local_detrend
from .algorithms.trends.regression import Regression, event_weights, regress
from .algorithms.trends.ringing import reduce_ringing
from .algorithms.trends.robust import TrendFit, fit_trend, robust_detrend
from .backend.tiling import limits
from .corpus.windows import Windows
from .io.files import read, write
from .io.mne_ica import to_mne_ica
from .pipeline.cleaning import clean
from .pipeline.conformance import check_step
from .pipeline.findings import Findings, StepFindings
from .pipeline.recipe import Recipe
from .recording.channels import Channel
from .recording.events import Event
from .recording.model import Recording
from .simulation.signals import Simulation, simulate
from .study.jobs import Outcome
from .study.run import clean_files

__all__ = [
    "ARModel",
    "BadChannels",
    "BadSegments",
    "Channel",
    "CleaningWarning",
    "DeviceError",
    "Event",
    "FileError",
    "Findings",
    "Ica",
    "LineFit",
    "MainsFit",
    "NotApplicableError",
    "Outcome",
    "Recipe",
    "RecipeError",
    "Recording",
    "Regression",
    "Simulation",
    "StepError",
    "StepFindings",
    "TrendFit",
    "Windows",
    "__version__",
    "butterworth",
    "check_step",
    "clean",
    "clean_files",
    "cleanline",
    "event_weights",
    "f_statistic",
    "find_bad_channels",
    "find_bad_segments",
    "find_costly_segments",
    "fit_ar",
    "fit_ica",
    "fit_lines",
    "fit_mains",
    "fit_trend",
    "interpolate_channels",
    "label_components",
    "limits",
    "local_detrend",
    "multitaper_spectrum",
    "read",
    "reduce_ringing",
    "regress",
    "remove_components",
    "remove_mains",
    "repair_pops",
    "report",
    "rereference",
    "resample",
    "robust_detrend",
    "simulate",
    "steps",
    "subtract_baseline",
    "to_mne_ica",
    "write",
]
