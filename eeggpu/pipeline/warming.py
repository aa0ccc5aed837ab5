"""A GPU's first run, in which CuPy compiles each kernel and stores it on the disk."""

import os
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from eeggpu._errors import collect_warnings
from eeggpu._version import __version__
from eeggpu.backend.devices import Device, select_device
from eeggpu.pipeline.cleaning import clean_recording
from eeggpu.pipeline.recipe import Recipe
from eeggpu.steps.base import is_built_in

CHANNELS = 32
SECONDS = 60.0
SFREQ = 500.0


def _marker() -> Path:
    """Return a file among CuPy's kernels, so that it goes when they do."""
    folder = os.environ.get("CUPY_CACHE_DIR") or Path.home() / ".cupy" / "kernel_cache"
    return Path(folder, f"eeggpu-{__version__}")


def is_cold(device: Device | None = None) -> bool:
    """Tell whether no cleaning has run on a GPU yet. On the CPU there is nothing to compile."""
    return (device is None or device.name != "cpu") and not _marker().exists()


def note_warm(device: Device) -> None:
    """Remember that a cleaning has run."""
    if is_cold(device):
        with suppress(OSError):  # there is no cache, or it is not ours to write
            _marker().touch()


def warm_up(recipe: Recipe, device: Device, dtype: Any) -> None:
    """Clean a small simulated recording, without waiting for a share of the device."""
    from eeggpu.simulation.task import helmet, simulate_task

    recording = simulate_task(helmet(CHANNELS), SECONDS, SFREQ).recording
    recording.data = recording.data.astype(dtype)
    steps = [replace(step, optional=True) for step in recipe.steps if is_built_in(type(step))]
    with collect_warnings(), suppress(ValueError):  # an option may name a channel that it lacks
        clean_recording(
            recording, Recipe(steps, dtype=recipe.dtype), select_device(device.name), None
        )
    note_warm(device)
