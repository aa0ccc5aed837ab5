"""Steps, recipes, and cleaning one recording or many. Internal: import from `eeggpu`."""
