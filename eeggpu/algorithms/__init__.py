"""Pure functions of arrays. Internal: import them from `eeggpu`."""
