"""Running one job: skipping it, finding it up to date, or cleaning its file."""

import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from eeggpu._errors import DeviceError, collect_warnings
from eeggpu._version import __version__
from eeggpu.backend.cuda import is_out_of_memory
from eeggpu.backend.devices import Device, select_device
from eeggpu.backend.sharing import workers_gpu
from eeggpu.backend.tiling import limits
from eeggpu.io.staging import clear_abandoned
from eeggpu.pipeline.cleaning import clean_recording
from eeggpu.pipeline.clock import Clock
from eeggpu.pipeline.recipe import classes_of, from_table, to_table
from eeggpu.pipeline.warming import is_cold, note_warm, warm_up
from eeggpu.report._sketch import sketch
from eeggpu.study import side_files
from eeggpu.study.conditions import lenient
from eeggpu.study.jobs import Job, Opened, Outcome, failure, open_input
from eeggpu.study.ownership import retire
from eeggpu.study.saving import Work, saved
from eeggpu.study.seals import comparable
from eeggpu.study.side_files import REPORT, beside

UP_TO_DATE = "up to date"


def run_job(
    job: Job,
    opening: Callable[[], Opened] | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Outcome:
    """Clean one file. Whatever goes wrong with it is an outcome, so that others can go on."""
    try:
        if any(decision.action == "skip" for decision in job.recipe.review):
            with collect_warnings(["left out by the review"]) as said:
                retire(job.earlier or job.target, job.overwrite and bool(job.earlier))
                for result in job.outdated:
                    retire(result, job.overwrite)
            return Outcome(job.source, job.target, "skipped", "\n".join(said))
        opened = opening() if opening else open_input(job)
        if opened.watch.changed():  # since it was read ahead
            opened = open_input(job)
        may_be_done = job.resume or (job.again and not job.overwrite)
        for target in map(job.target.with_name, job.names if may_be_done else ()):
            if record := _up_to_date(job, target, opened.inputs.result()):
                clear_abandoned(target)
                status = "unchanged" if job.resume else "cleaned"
                return Outcome.of(job, target, status, UP_TO_DATE, record, opened.stamp)
        with limits(threads=job.threads):
            return _clean(job, opened, progress)
    except Exception as error:
        return failure(job, error)


def _up_to_date(job: Job, target: Path, inputs: list[dict[str, Any]]) -> dict[str, Any] | None:
    record = side_files.read_provenance(target)
    known = classes_of(job.recipe)
    try:
        if (
            not record
            or record["inputs"] != inputs
            or record["versions"]["eeggpu"] != __version__
            or from_table(comparable(record["recipe"]), known)
            != from_table(comparable(to_table(job.recipe)), known)
        ):
            return None
        sizes = {target.with_name(entry["name"]): entry["bytes"] for entry in record["outputs"]}
    except (KeyError, TypeError, ValueError):  # a record that cannot be trusted is redone
        return None
    whole = all(path.is_file() and path.stat().st_size == size for path, size in sizes.items())
    return record if whole and (not job.report or beside(target, REPORT) in sizes) else None


def _device(job: Job) -> Device:
    try:
        device = select_device(job.gpu or job.device)
    except DeviceError as error:
        if job.card and is_out_of_memory(error.__cause__ or error):
            raise MemoryError(str(error)) from error  # it may run once the others have ended
        device = select_device(job.device)
    return device if device.name == "cpu" else workers_gpu(device, job.card)


def _clean(job: Job, opened: Opened, progress: Callable[[float], None]) -> Outcome:
    started = time.perf_counter() - opened.seconds
    clock = Clock()
    clock.seconds["reading"] = opened.seconds
    device = _device(job)
    if job.card and is_cold(device):  # other workers should not wait while kernels compile
        warm_up(job.recipe, device, opened.recording.precision)
    # Large results go to the output's disk; the system's temporary folder may be memory.
    disk = next(folder for folder in job.target.absolute().parents if folder.exists())
    look = sketch if job.report else None
    recipe = lenient(job.recipe, opened.recording) if job.may_lack else job.recipe
    cleaned, findings, sketches = clean_recording(
        opened.recording, recipe, device, job.memory, disk, progress, look, clock
    )
    note_warm(device)
    opened.watch.refuse_changed()
    findings = replace(findings, warnings=(*opened.warnings, *findings.warnings))
    return saved(job, opened, Work(cleaned, findings, sketches, clock, started))
