"""Cleaning one file into its output and side files."""

import json
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from eeggpu._errors import DeviceError, FileError, collect_warnings, one_line
from eeggpu.backend.devices import select_device
from eeggpu.backend.tiling import limits
from eeggpu.io.files import read, source_files, write_into
from eeggpu.io.staging import staged
from eeggpu.pipeline.cleaning import clean_recording
from eeggpu.pipeline.findings import Findings
from eeggpu.pipeline.recipe import Recipe, to_table
from eeggpu.recording.model import Recording
from eeggpu.study import side_files
from eeggpu.study.side_files import BAD_SEGMENTS, PROVENANCE, REPORT, beside

Reporter = Callable[[Recording, Recording, Findings, str], str]


@dataclass(frozen=True)
class Job:
    """One file to clean. It holds only paths and settings, so it can travel to a worker."""

    source: Path
    target: Path
    recipe: Recipe
    device: str
    memory: int | None
    resume: bool
    reporter: Reporter | None
    threads: int | None = None


@dataclass(frozen=True)
class Outcome:
    """What became of one file.

    Attributes
    ----------
    source, target : pathlib.Path
    status : {"cleaned", "unchanged", "failed"}
        ``"unchanged"`` means that resuming found the output up to date.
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


def failure(job: Job, error: BaseException) -> Outcome:
    """Return an error as an outcome whose message names the file."""
    logging.getLogger("eeggpu").debug("%s failed", job.source, exc_info=error)
    cause = one_line(error)
    if isinstance(error, DeviceError):
        pass
    elif isinstance(error, MemoryError):
        cause = f"out of memory; try a lower --memory ({cause})"
    elif not isinstance(error, ValueError | OSError):
        cause = f"{type(error).__name__}: {cause}"
    return Outcome(
        job.source,
        job.target,
        "failed",
        cause if isinstance(error, FileError) else f"{job.source}: {cause}",
    )


def load(job: Job) -> tuple[Recording, list[dict[str, Any]]]:
    """Open and hash the input. Hashing also brings the file into the system's cache."""
    recording = read(job.source)
    return recording, side_files.fingerprint(source_files(recording))


def run_job(
    job: Job,
    loaded: Callable[[], tuple[Recording, list[dict[str, Any]]]] | None = None,
    progress: Callable[[float], None] = lambda share: None,
) -> Outcome:
    """Clean one file. Whatever goes wrong with it is an outcome, so that others can go on."""
    try:
        recording, inputs = loaded() if loaded else load(job)
        record = _up_to_date(job, inputs) if job.resume else None
        if record:
            return Outcome(job.source, job.target, "unchanged", "up to date", record)
        with limits(threads=job.threads):
            return _clean(job, recording, inputs, progress)
    except Exception as error:
        return failure(job, error)


def _up_to_date(job: Job, inputs: list[dict[str, Any]]) -> dict[str, Any] | None:
    record = side_files.read_provenance(beside(job.target, PROVENANCE))
    if not record or record.get("inputs") != inputs or record.get("recipe") != to_table(job.recipe):
        return None
    sizes = {job.target.with_name(entry["name"]): entry["bytes"] for entry in record["outputs"]}
    whole = all(path.is_file() and path.stat().st_size == size for path, size in sizes.items())
    return record if whole and (not job.reporter or beside(job.target, REPORT) in sizes) else None


def _clean(
    job: Job, recording: Recording, inputs: list[dict[str, Any]], progress: Callable[[float], None]
) -> Outcome:
    started, target = time.perf_counter(), job.target
    # Large results go to the output's disk; the system's temporary folder may be memory.
    disk = next(folder for folder in target.absolute().parents if folder.exists())
    cleaned, findings, _ = clean_recording(
        recording, job.recipe, select_device(job.device), job.memory, disk, progress
    )
    endings = [beside(target, ending).name for ending in (BAD_SEGMENTS, REPORT, PROVENANCE)]
    with staged(target, source_files(recording), after=endings) as folder:
        with collect_warnings() as losses:
            write_into(folder, cleaned, target)
        findings = replace(findings, warnings=(*findings.warnings, *losses))

        def save(ending: str, text: str) -> None:
            (folder / beside(target, ending).name).write_text(text, "utf-8", "replace", newline="")

        save(BAD_SEGMENTS, side_files.bad_segment_table(findings, recording.n_epochs is not None))
        if job.reporter:
            save(REPORT, job.reporter(recording, cleaned, findings, job.source.name))
        record = side_files.provenance(
            findings,
            inputs,
            folder.iterdir(),
            seconds_recorded=recording.duration * (recording.n_epochs or 1),
            seconds_taken=round(time.perf_counter() - started, 2),
        )
        save(PROVENANCE, json.dumps(record, indent=1, ensure_ascii=False, allow_nan=False))
    return Outcome(job.source, target, "cleaned", str(findings), record)
