"""EEGLAB sets, as files and as dicts of their fields, which all come back as they were."""

from eeggpu.io.eeglab.sets import create, read

__all__ = ["create", "read"]
