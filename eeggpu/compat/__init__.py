"""The original tools' names and conventions: `eeggpu.compat.meegkit` and `eeggpu.compat.eeglab`."""
