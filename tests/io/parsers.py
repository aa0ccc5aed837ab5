"""A sound sample for each of our own parsers, and the rule for any damaged copy of it."""

import warnings
from contextlib import suppress

import numpy as np

import eeggpu
from tests.files import make_bids, make_file, make_set
from tests.signals import eeg

PARSERS = ("edf", "bdf", "vhdr", "vmrk", "set", "toml", "channels", "electrodes", "json")


def sample(kind, folder):
    """Write the files, and return the one to damage and the one to open."""
    if kind == "toml":
        eeggpu.Recipe.load("full").save(folder / "a.toml")
        return folder / "a.toml", folder / "a.toml"
    if kind in ("channels", "electrodes", "json"):
        source = make_bids(folder, eeg(4, 400))
        return next(source.parent.glob("*_eeg.json" if kind == "json" else f"*_{kind}.tsv")), source
    if kind == "set":
        make_set(
            folder / "a.set", eeg(4, 400), version="v6", events=[{"type": "go", "latency": 9.0}]
        )
        return folder / "a.set", folder / "a.set"
    source = make_file(folder / f"a.{kind.replace('vmrk', 'vhdr')}", eeg(4, 400))
    return source.with_suffix(f".{kind}"), source


def open_or_refuse(source):
    """Open, change and write a file. Only our own errors may come of it."""
    with warnings.catch_warnings(action="ignore"), suppress(eeggpu.RecipeError):
        if source.suffix == ".toml":
            eeggpu.Recipe.load(source).to_toml()
            return
        try:
            recording = eeggpu.read(source)
        except eeggpu.FileError as error:
            # Anything but a ValueError is a parser's fault, which `read` only dresses up.
            assert isinstance(error.__cause__, ValueError | OSError | None), error
            return
        assert all(0 < c.sfreq < np.inf and c.n_times > 0 for c in recording.channels)
        assert all(np.isfinite([e.onset, e.duration]).all() for e in recording.events)
        changed = recording.with_samples([0], 2 * recording.read([0]))
        with suppress(eeggpu.FileError):
            eeggpu.write(changed, source.with_stem("written"), overwrite=True)
            assert eeggpu.read(source.with_stem("written")).ch_names == recording.ch_names
