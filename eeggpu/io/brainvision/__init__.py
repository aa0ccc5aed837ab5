"""BrainVision: a text header, a text list of markers, and a file of samples."""

from eeggpu.io.brainvision.reading import read
from eeggpu.io.brainvision.writing import create

__all__ = ["create", "read"]
