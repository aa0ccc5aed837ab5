"""The commands about this machine: ``doctor`` and ``bench``."""

import json
from pathlib import Path

import click

from eeggpu._errors import DeviceError
from eeggpu._version import __version__
from eeggpu.cli.messages import COMPILING, device_option, say

FILES_PER_CORE = 4


@click.command()
@device_option
def doctor(device: str) -> int:
    """Say which device would be used and why, test every method on it, and compile its kernels."""
    from eeggpu.backend import cuda
    from eeggpu.backend.devices import check_device_name, select_device
    from eeggpu.backend.tiling import thread_count
    from eeggpu.cli.workloads import TOLERANCES, self_test
    from eeggpu.pipeline.recipe import Recipe
    from eeggpu.pipeline.warming import is_cold, warm_up

    check_device_name(device)
    say(f"eeggpu {__version__}, with {thread_count()} CPU threads")
    try:
        count = 0 if device == "cpu" else cuda.device_count()
        for index in [int(device.partition(":")[2])] if ":" in device else range(count):
            say(f"GPU cuda:{index}: {cuda.probe(index)}")
    except DeviceError as error:
        say(f"GPU: {error}")
    chosen = select_device(device)
    say(f"device used: {chosen.name}")
    if is_cold(chosen):
        say(COMPILING)
    say("self-test, as the error against float64 on the CPU:")
    failures = 0
    for name, dtype, distance in self_test(chosen):
        passed = isinstance(distance, float) and distance <= TOLERANCES[dtype]
        failures += not passed
        result = f"{distance:.1e}" if isinstance(distance, float) else distance
        say(f"  {'ok  ' if passed else 'FAIL'} {name:20} {dtype:8} {result}")
    if chosen.name != "cpu" and not failures:
        warm_up(Recipe.load("auto"), chosen, "float32")
        say("the kernels of the recipe auto are compiled")
    say(
        f"{failures} checks failed; do not trust results from this device"
        if failures
        else "all checks passed"
    )
    return int(failures > 0)


@click.command()
@device_option
@click.option("--channels", type=click.IntRange(1), default=64, show_default=True)
@click.option(
    "--seconds", type=click.FloatRange(10), default=300, show_default=True, help="Length at 500 Hz."
)
@click.option(
    "--dtype", type=click.Choice(["float32", "float64"]), default="float32", show_default=True
)
@click.option(
    "--files",
    type=click.IntRange(0),
    help="Recordings in the timed study; 0 leaves it out.  [default: 4 for each core]",
)
@click.option("--json", "target", type=Path, metavar="FILE", help="Save the figures too.")
def bench(
    device: str, channels: int, seconds: float, dtype: str, files: int | None, target: Path | None
) -> None:
    """Time every method, the recipe auto and a study, on this machine's cores and its GPU."""
    from eeggpu.backend.devices import select_device
    from eeggpu.backend.tiling import thread_count
    from eeggpu.cli.workloads import LEAST_FOR_ICA, benchmark, recipe_benchmark, study_benchmark
    from eeggpu.io.staging import write_text

    chosen = select_device(device)
    say(
        f"{channels} channels of {seconds:g} s in {dtype}; {thread_count()} CPU threads; "
        f"device: {chosen}"
    )
    say(f"{'milliseconds':20}{'CPU':>9}{'GPU, resident':>22}{'GPU, with transfers':>22}")
    rows = []
    for row in benchmark(chosen, channels, seconds, dtype):
        rows.append(row)
        others = (row["resident"], row["with_transfers"])
        cells = [
            f"{1000 * time:.1f} ({row['cpu'] / time:.1f}x)" if time else "-" for time in others
        ]
        say(f"{row['method']:20}{1000 * row['cpu']:9.1f}{cells[0]:>22}{cells[1]:>22}")
    parts = recipe_benchmark(chosen, channels, seconds, dtype) if channels >= LEAST_FOR_ICA else []
    if parts:
        say(f"\n{'auto, file to file':20}{'CPU':>9}{'GPU':>22}")
    for part in parts:
        cpu, gpu = part["cpu"], part["gpu"]
        cell = f"{1000 * gpu:.0f} ({cpu / gpu:.1f}x)" if gpu else "-"
        say(f"{part['part']:20}{1000 * cpu:9.0f}{cell:>22}")
    study = None
    files = FILES_PER_CORE * thread_count() if files is None else files
    if parts and files:
        study = study_benchmark(chosen, channels, seconds, dtype, files)
        cpu, gpu = study["cpu"], study["gpu"]
        cell = f"{gpu:.3g} ({gpu / cpu:.1f}x)" if gpu else "-"
        say(f"\n{f'study of {files} files':20}{'cores':>9}{'GPU':>22}")
        say(f"{'hours of EEG / s':20}{cpu:9.3g}{cell:>22}")
    if target:
        setting = {
            "device": str(chosen),
            "threads": thread_count(),
            "channels": channels,
            "seconds": seconds,
            "dtype": dtype,
        }
        document = {
            "format": "eeggpu-bench",
            "version": 1,
            "eeggpu": __version__,
            **setting,
            "times": rows,
            "auto": parts,
            "study": study,
        }
        write_text(target, json.dumps(document, indent=1))
