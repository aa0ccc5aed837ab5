"""Recordings and their file formats. Internal: import from `eeggpu`."""
