"""One file to clean, its input, and what became of it."""

import json
import logging
import time
import zlib
from collections.abc import Callable, Sequence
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
from eeggpu.recording.joining import joined
from eeggpu.recording.model import Recording
from eeggpu.study import side_files
from eeggpu.study.seals import stamp_of

Record = dict[str, Any]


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
    runs: tuple[Path, ...] = ()  # if `source` names a session, and so no file
    outdated: tuple[Path, ...] = ()  # the results of its runs, or of its session
    may_lack: bool = False  # conditions, since other recordings have them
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
    seconds_recorded : float
        The length of its EEG; 0 if it has no result.
    """

    source: Path
    target: Path
    status: str
    message: str
    seconds_recorded: float = field(default=0.0, repr=False)
    _stamp: str = field(default="", repr=False)  # of the input, as it was read
    _record: bytes = field(default=b"", repr=False)  # packed, for a corpus has many

    @staticmethod
    def of(
        job: Job, target: Path, status: str, message: str, record: Record, stamp: str
    ) -> "Outcome":
        """Return the outcome of a job that has a result."""
        packed = zlib.compress(json.dumps(record).encode(), 1)
        return Outcome(
            job.source, target, status, message, record["seconds_recorded"], stamp, packed
        )

    @property
    def provenance(self) -> Record:
        """The content of the provenance file; empty after a failure."""
        if self._record:
            return dict(json.loads(zlib.decompress(self._record)))
        return (self.status == "unchanged" and side_files.read_provenance(self.target)) or {}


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
    files: tuple[Path, ...]  # its own, without the sidecars
    stamp: str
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


def recording_of(paths: Sequence[Path]) -> tuple[Recording, tuple[Path, ...]]:
    """Return one recording, or several runs end to end; and the files that were read."""
    runs = {path.name: read(path) for path in paths}
    files = tuple(path for run in runs.values() for path in source_files(run))
    return joined(runs) if len(runs) > 1 else runs.popitem()[1], files


def open_input(job: Job) -> Opened:
    """Open the input, and hash it on a thread. That also brings it from the disk into memory."""
    started = time.perf_counter()
    with collect_warnings() as warnings:
        recording, own = recording_of(job.runs or [job.source])
    files = [*own, *recording.sidecars]
    watch = Watch(files)
    stamp = stamp_of(job.runs or [job.source], [path.name for path in files])
    inputs = in_background(side_files.fingerprint, files)
    return Opened(recording, own, stamp, warnings, inputs, watch, time.perf_counter() - started)
