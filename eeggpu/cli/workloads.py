"""One call of each method, and the recommended recipe, for the self-test and the benchmark."""

import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eeggpu.algorithms.artifacts.autoregression import fit_ar
from eeggpu.algorithms.artifacts.costly import find_costly_segments
from eeggpu.algorithms.artifacts.segments import find_bad_segments
from eeggpu.algorithms.channels.interpolation import interpolate_channels
from eeggpu.algorithms.channels.reference import rereference
from eeggpu.algorithms.components.fitting import fit_ica
from eeggpu.algorithms.filtering.butterworth import butterworth
from eeggpu.algorithms.filtering.resampling import resample
from eeggpu.algorithms.lines.cleanline import cleanline
from eeggpu.algorithms.lines.mains.removal import remove_mains
from eeggpu.algorithms.trends.local import local_detrend
from eeggpu.algorithms.trends.regression import regress
from eeggpu.algorithms.trends.ringing import reduce_ringing
from eeggpu.algorithms.trends.robust import robust_detrend
from eeggpu.backend.arrays import Array, upload
from eeggpu.backend.devices import Device
from eeggpu.io.files import write
from eeggpu.pipeline.recipe import Recipe
from eeggpu.simulation.signals import simulate
from eeggpu.simulation.task import helmet, simulate_task
from eeggpu.study.run import clean_files

SFREQ = 500.0
# Rounding can tip a single decision on an outlier or a line, so float32 gets much room.
TOLERANCES = {"float64": 1e-5, "float32": 1e-2}
ACROSS_CHANNELS = ("interpolate_channels", "rereference")  # these need 4 channels and 3 s
ON_A_HEAD = ("find_costly_segments", "fit_ica")  # these need sources and blinks
IN_FLOAT32 = ("fit_ica",)  # whatever the input is
LEAST_FOR_ICA = 8  # channels
RUNS = 3  # the first designs plans and compiles kernels


def _strongest_map(x: Array) -> Array:
    return upload(fit_ica(x, SFREQ, n_components="auto").mixing[:, 0], x)


METHODS: dict[str, Callable[[Array], Array]] = {
    "butterworth": lambda x: butterworth(x, SFREQ, 0.1, 40),
    "robust_detrend": lambda x: robust_detrend(x, 10),
    "local_detrend": lambda x: local_detrend(x, SFREQ, window=4, step=4),
    "regress": lambda x: regress(x, x[:2, :]).fitted,
    "reduce_ringing": lambda x: reduce_ringing(x, list(range(1000, x.shape[1] - 100, 5000))),
    "cleanline": lambda x: cleanline(x, SFREQ, [50, 100, 150]),
    "remove_mains": lambda x: remove_mains(x, SFREQ, 50),
    "fit_ar": lambda x: fit_ar(x, 16).errors(x),
    "find_bad_segments": lambda x: find_bad_segments(x, SFREQ).by_channel,
    "slow_artifacts": lambda x: find_bad_segments(x, SFREQ, slow=True).by_channel,
    "interpolate_channels": lambda x: interpolate_channels(x, [1], helmet(x.shape[0])),
    "rereference": lambda x: rereference(x, SFREQ, positions=helmet(x.shape[0])),
    "resample": lambda x: resample(x, SFREQ, 256),
    "find_costly_segments": lambda x: find_costly_segments(x, SFREQ).whole,
    "fit_ica": _strongest_map,
}


def _round_trip(device: Device, method: Callable[[Array], Array], x: np.ndarray) -> np.ndarray:
    (result,) = device.map_blocks(lambda _, block: method(block), [x])
    assert result is not None
    return result


def self_test(device: Device) -> Iterator[tuple[str, str, float | str]]:
    """Yield method, dtype, and the relative error against the CPU or else what went wrong."""
    plain = simulate(8, 20, SFREQ, drift=20, artifact_share=0.05).data
    on_head = simulate_task(helmet(8), 60, SFREQ).recording.data.astype(float)
    on_head[:, 5000:6000] *= 10  # to be marked
    for name, method in METHODS.items():
        x = on_head if name in ON_A_HEAD else plain
        expected = method(x).astype(float)
        for dtype in ["float32"] if device.name == "cpu" or name in IN_FLOAT32 else TOLERANCES:
            try:
                with device.activate():
                    got = _round_trip(device, method, x.astype(dtype))
            except Exception as error:  # each method should get its turn
                yield name, dtype, f"{type(error).__name__}: {error}"
            else:
                yield name, dtype, float(np.linalg.norm(got - expected) / np.linalg.norm(expected))


def _best_time(device: Device, call: Callable[..., Any], *arguments: Any) -> float:
    times = []
    for _ in range(RUNS):
        start = time.perf_counter()
        call(*arguments)
        device.synchronize()
        times.append(time.perf_counter() - start)
    return min(times)


def benchmark(
    device: Device, channels: int, seconds: float, dtype: str
) -> Iterator[dict[str, Any]]:
    """Yield each method's best time in seconds; those of the device are None if it is the CPU."""
    plain = simulate(max(channels, 2), seconds, SFREQ).data.astype(dtype)
    on_head = simulate_task(helmet(channels), seconds, SFREQ).recording.data.astype(dtype)
    for name, method in METHODS.items():
        if name in ACROSS_CHANNELS and (channels < 4 or seconds < 3):
            continue
        if name in ON_A_HEAD and channels < LEAST_FOR_ICA:
            continue
        x = on_head if name in ON_A_HEAD else plain
        row = {
            "method": name,
            "cpu": _best_time(Device(), method, x),
            "resident": None,
            "with_transfers": None,
        }
        if device.name != "cpu":
            with device.activate():
                row["resident"] = _best_time(device, method, device.upload(x))
                row["with_transfers"] = _best_time(device, _round_trip, device, method, x)
        yield row


def recipe_benchmark(
    device: Device, channels: int, seconds: float, dtype: str
) -> list[dict[str, Any]]:
    """Return the seconds of each part of `auto`, file to file, on the CPU and on the device."""
    recipe = replace(Recipe.load("auto"), dtype=dtype)
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "bench.set")
        write(simulate_task(helmet(channels), seconds, SFREQ).recording, source)
        cpu = _recipe_seconds(source, recipe, "cpu")
        gpu = {} if device.name == "cpu" else _recipe_seconds(source, recipe, device.name)
    return [{"part": part, "cpu": time, "gpu": gpu.get(part)} for part, time in cpu.items()]


def study_benchmark(
    device: Device, channels: int, seconds: float, dtype: str, files: int
) -> dict[str, Any]:
    """Return the hours of EEG that `auto` cleans in a second, on the cores alone and on the GPU.

    The time is that of a whole study, with the start of its workers and with its reports.
    """
    recipe = replace(Recipe.load("auto"), dtype=dtype)
    recording = simulate_task(helmet(channels), seconds, SFREQ).recording
    with tempfile.TemporaryDirectory() as folder:
        for number in range(files):
            write(recording, Path(folder, "raw", f"{number}.set"))

        def pace(name: str) -> float:
            with tempfile.TemporaryDirectory(dir=folder) as output:
                start = time.perf_counter()
                outcomes = clean_files(Path(folder, "raw"), output, recipe, device=name)
                taken = time.perf_counter() - start
            for outcome in outcomes:
                if outcome.status == "failed":
                    raise ValueError(outcome.message)
            return files * recording.duration / 3600 / taken

        gpu = None if device.name == "cpu" else pace(device.name)
        return {"files": files, "cpu": pace("cpu"), "gpu": gpu}


def _recipe_seconds(source: Path, recipe: Recipe, device: str) -> dict[str, float]:
    """Return the times that provenance gives for the quickest run."""
    records = []
    for _ in range(RUNS):
        (outcome,) = clean_files(
            source, source.parent / "out", recipe, device=device, overwrite=True
        )
        if outcome.status == "failed":
            raise ValueError(outcome.message)
        records.append(outcome.provenance)
    best = min(records, key=lambda record: record["seconds_taken"])
    steps = {step["name"]: step["seconds"] for step in best["steps"] if not step["skipped"]}
    around = {name: best["seconds"][name] for name in ("reading", "transfers", "writing", "report")}
    return steps | around | {"whole file": best["seconds_taken"]}
