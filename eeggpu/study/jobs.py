"""Cleaning one file into its output and side files."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from eeggpu._errors import DeviceError, FileError, collect_warnings, one_line, warn
from eeggpu.backend.cuda import is_out_of_memory
from eeggpu.backend.devices import Device, select_device
from eeggpu.backend.sharing import Card, workers_gpu
from eeggpu.backend.tiling import limits
from eeggpu.io import bids
from eeggpu.io.files import read, source_files, write_into
from eeggpu.io.montage import montage_files
from eeggpu.io.staging import clear_abandoned, staged, start_flush
from eeggpu.io.watching import Watch
from eeggpu.pipeline.cleaning import clean_recording
from eeggpu.pipeline.clock import Clock
from eeggpu.pipeline.recipe import Recipe, classes_of, from_table, to_table
from eeggpu.pipeline.warming import is_cold, note_warm, warm_up
from eeggpu.recording.model import Recording
from eeggpu.report._pages import report_of
from eeggpu.report._sketch import sketch
from eeggpu.study import derivative, results, side_files
from eeggpu.study.side_files import BAD_SEGMENTS, ENDINGS, PROVENANCE, REPORT, beside

RESULT_PATIENCE = 5.0  # seconds; two runs should not write one result


@dataclass(frozen=True)
class Job:
    """One file to clean. It holds only paths and settings, so it can travel to a worker."""

    source: Path
    target: Path
    recipe: Recipe
    device: str  # as it was asked for
    memory: int | None
    overwrite: bool
    resume: bool
    report: bool
    bids: bool
    threads: int | None = None
    gpu: str | None = None  # the one that this worker was given
    card: Card | None = None  # how it is shared, if other workers have it too
    name: str = ""  # by which a review knows it
    names: tuple[str, ...] = ()  # of its result, as it was read and cut into epochs
    earlier: Path | None = None  # its result so far, which may have another name
    again: bool = False  # a lost worker may have finished it since the outputs were checked


@dataclass(frozen=True)
class Outcome:
    """What became of one file.

    Attributes
    ----------
    source, target : pathlib.Path
    status : {"cleaned", "unchanged", "skipped", "failed"}
        ``"unchanged"`` means that resuming found the output up to date, and ``"skipped"``
        that a review leaves the recording out.
    message : str
        The summary of the findings, or the error.
    provenance : dict
        The content of the provenance file; empty after a failure.
    """

    source: Path
    target: Path
    status: str
    message: str
    provenance: dict[str, Any] = field(default_factory=dict, repr=False)


@dataclass(frozen=True)
class CrowdedOut(Outcome):
    """A failure for lack of a GPU's memory, of which other workers hold some even while idle."""


def failure(job: Job, error: BaseException) -> Outcome:
    """Return an error as an outcome whose message names the file."""
    logging.getLogger("eeggpu").debug("%s failed", job.source, exc_info=error)
    cause = one_line(error)
    if isinstance(error, MemoryError) and not isinstance(error, DeviceError):
        cause = f"out of memory; try a lower --memory ({cause})"
    elif not isinstance(error, ValueError | OSError | DeviceError):
        cause = f"{type(error).__name__}: {cause}"
    kind = CrowdedOut if job.card and is_out_of_memory(error) else Outcome
    return kind(
        job.source,
        job.target,
        "failed",
        cause if isinstance(error, FileError) else f"{job.source}: {cause}",
    )


@dataclass(frozen=True)
class Opened:
    """An input that is open, and is being hashed."""

    recording: Recording
    warnings: list[str]
    inputs: "Future[list[dict[str, Any]]]"
    watch: Watch
    seconds: float


def open_input(job: Job) -> Opened:
    """Open the input, and hash it on a thread. That also brings it from the disk into memory."""
    started = time.perf_counter()
    with collect_warnings() as warnings:
        recording = read(job.source)
    files = [*source_files(recording), *recording.sidecars, *montage_files(job.recipe.montage)]
    watch = Watch(files)
    hasher = ThreadPoolExecutor(1)
    inputs = hasher.submit(side_files.fingerprint, files)
    hasher.shutdown(wait=False)
    return Opened(recording, warnings, inputs, watch, time.perf_counter() - started)


def run_job(
    job: Job,
    opening: Callable[[], Opened] | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Outcome:
    """Clean one file. Whatever goes wrong with it is an outcome, so that others can go on."""
    if any(decision.action == "skip" for decision in job.recipe.review):
        return Outcome(job.source, job.target, "skipped", "left out by the review")
    try:
        opened = opening() if opening else open_input(job)
        if opened.watch.changed():  # since it was read ahead
            opened = open_input(job)
        may_be_done = job.resume or (job.again and not job.overwrite)
        for target in map(job.target.with_name, job.names if may_be_done else ()):
            if record := _up_to_date(job, target, opened.inputs.result()):
                clear_abandoned(target)
                status = "unchanged" if job.resume else "cleaned"
                return Outcome(job.source, target, status, "up to date", record)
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
            or from_table(record["recipe"], known) != from_table(to_table(job.recipe), known)
        ):
            return None
        sizes = {target.with_name(entry["name"]): entry["bytes"] for entry in record["outputs"]}
    except (KeyError, TypeError, ValueError):  # a record that cannot be trusted is redone
        return None
    whole = all(path.is_file() and path.stat().st_size == size for path, size in sizes.items())
    return record if whole and (not job.report or beside(target, REPORT) in sizes) else None


def _remove_result(result: Path, spared: list[str]) -> None:
    outputs = (side_files.read_provenance(result) or {}).get("outputs", [])
    for name in {entry["name"] for entry in outputs} - set(spared) | {result.name + PROVENANCE}:
        result.with_name(name).unlink(missing_ok=True)


def _device(job: Job) -> Device:
    try:
        device = select_device(job.gpu or job.device)
    except DeviceError as error:
        if job.card and is_out_of_memory(error.__cause__ or error):
            raise MemoryError(str(error)) from error  # it may run once the others have ended
        device = select_device(job.device)
    return device if device.name == "cpu" else workers_gpu(device, job.card)


def _clean(job: Job, opened: Opened, progress: Callable[[float], None]) -> Outcome:
    started = time.perf_counter()
    recording = opened.recording
    clock = Clock()
    clock.seconds["reading"] = opened.seconds
    device = _device(job)
    if job.card and is_cold(device):  # other workers should not wait while kernels compile
        warm_up(job.recipe, device, recording.precision)
    # Large results go to the output's disk; the system's temporary folder may be memory.
    disk = next(folder for folder in job.target.absolute().parents if folder.exists())
    look = sketch if job.report else None
    cleaned, findings, sketches = clean_recording(
        recording, job.recipe, device, job.memory, disk, progress, look, clock
    )
    note_warm(device)
    opened.watch.refuse_changed()
    target = job.target.with_name(job.names[cleaned.uncut is not None])
    last = [*results.bids_names(target), *(beside(target, ending).name for ending in ENDINGS)]
    with staged(target, source_files(recording), last, job.overwrite, RESULT_PATIENCE) as folder:
        with collect_warnings() as losses, clock.timing("writing"):
            has_ica_file = results.write_components(folder, target, cleaned, findings, job.bids)
            write_into(folder, cleaned, target, has_ica_file)
            averages = results.write_trials(folder, target, cleaned)
            if job.bids:
                derivative.write_sidecars(folder, job.source, target, recording, cleaned, findings)
            elif bids.is_recording_name(job.source) and derivative.outdates(recording, cleaned):
                warn("its BIDS sidecars no longer describe it; --bids brings them up to date")
        findings = replace(findings, warnings=(*opened.warnings, *findings.warnings, *losses))
        flushed = start_flush(folder)

        def save(ending: str, text: str) -> None:
            (folder / beside(target, ending).name).write_text(text, "utf-8", "replace", newline="")

        save(BAD_SEGMENTS, side_files.bad_segment_table(cleaned))
        if sketches:
            with clock.timing("report"):
                titles = job.source.name, job.name or target.name
                save(
                    REPORT,
                    report_of(recording, cleaned, findings, sketches, *titles, averages).html,
                )
        with clock.timing("reading"):
            inputs = opened.inputs.result()
        with clock.timing("writing"):
            flushed.result()
        clock.seconds["steps"] += sum(item.seconds for item in findings.steps)
        record = side_files.provenance(
            findings,
            inputs,
            folder.iterdir(),
            device_asked=job.device,
            seconds_recorded=recording.duration * (recording.n_epochs or 1),
            seconds_taken=round(time.perf_counter() - started + opened.seconds, 2),
            seconds={name: round(clock.seconds[name], 3) for name in side_files.ACTIVITIES},
        )
        record["columns"] |= results.columns(averages)
        save(PROVENANCE, side_files.json_text(record))
        opened.watch.refuse_changed()
    if job.earlier and job.earlier != target and job.overwrite:
        _remove_result(job.earlier, [entry["name"] for entry in record["outputs"]])
    return Outcome(job.source, target, "cleaned", str(findings), record)
