"""One file to clean, its input, and what became of it."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from eeggpu._errors import DeviceError, FileError, collect_warnings, one_line
from eeggpu.backend.cuda import is_out_of_memory
from eeggpu.backend.sharing import Card
from eeggpu.io.files import read, source_files
from eeggpu.io.watching import Watch
from eeggpu.pipeline.recipe import Recipe
from eeggpu.recording.model import Recording
from eeggpu.study import side_files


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
    replaces_any: bool = False  # as with --overwrite, whoever wrote it
    sidecars: bool = False  # it gets BIDS sidecars of its own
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


def in_background(work: Callable[..., Any], *arguments: Any) -> "Future[Any]":
    """Begin some work on a thread of its own."""
    pool = ThreadPoolExecutor(1)
    future = pool.submit(work, *arguments)
    pool.shutdown(wait=False)
    return future


def open_input(job: Job) -> Opened:
    """Open the input, and hash it on a thread. That also brings it from the disk into memory."""
    started = time.perf_counter()
    with collect_warnings() as warnings:
        recording = read(job.source)
    files = [*source_files(recording), *recording.sidecars]
    watch = Watch(files)
    inputs = in_background(side_files.fingerprint, files)
    return Opened(recording, warnings, inputs, watch, time.perf_counter() - started)
