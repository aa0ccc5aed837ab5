"""Stand-ins for the MATLAB originals, with their names, units and indices counted from 1.

``EEG`` is a `eeggpu.Recording` or a dict of EEGLAB's fields. A changed copy is returned.
"""

from eeggpu.compat.eeglab._ar import (
    cullErrors,
    errorsOfWalkForward,
    fitAr,
    markbadsegment,
    modelOrder,
    plotnoise0,
    walkForwardEstimate,
)
from eeggpu.compat.eeglab._cleanline import cleanline, pop_cleanline
from eeggpu.compat.eeglab._filters import butterfilt, robust_locdetrend

__all__ = [
    "butterfilt",
    "cleanline",
    "cullErrors",
    "errorsOfWalkForward",
    "fitAr",
    "markbadsegment",
    "modelOrder",
    "plotnoise0",
    "pop_cleanline",
    "robust_locdetrend",
    "walkForwardEstimate",
]
