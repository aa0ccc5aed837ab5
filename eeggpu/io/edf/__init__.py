"""EDF and BDF, record by record, so that files of any size stream and all else is kept."""

from eeggpu.io.edf.creating import create
from eeggpu.io.edf.reading import read

__all__ = ["create", "read"]
