"""Fast EEG cleaning on the GPU or the CPU.

Arrays have time as their last axis. Times are in seconds and frequencies in Hz.
"""

import lazy_loader as _lazy_loader

from eeggpu._version import __version__ as __version__

# The public names are listed in __init__.pyi. Each is imported on first use, so that
# `import eeggpu` and `eeggpu --help` answer at once.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
