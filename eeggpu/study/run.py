"""Cleaning files and folders, with their reports and the study table."""

import shutil
from collections.abc import Callable, Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from eeggpu.algorithms import checks
from eeggpu.backend.devices import check_device_name, select_device
from eeggpu.backend.tiling import parse_size
from eeggpu.io.staging import staged, write_text
from eeggpu.pipeline.recipe import RecipeLike, as_recipe
from eeggpu.report._pages import recording_page, study_page
from eeggpu.study import planning, runners
from eeggpu.study.jobs import Job, Outcome
from eeggpu.study.side_files import REPORT, csv_text
from eeggpu.study.table import COLUMNS, study_rows

Location = str | PathLike[str]
STUDY_TABLE, STUDY_PAGE = "study.csv", "study.html"


def clean_files(
    inputs: Location | Iterable[Location],
    output: Location,
    recipe: RecipeLike = None,
    *,
    device: str = "auto",
    memory: int | str | None = None,
    file_format: str = "same",
    report: bool = True,
    overwrite: bool = False,
    resume: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: Callable[[float, Outcome | None], None] | None = None,
) -> list[Outcome]:
    """Clean files and folders, as ``eeggpu clean`` does. One bad file does not stop the rest.

    Parameters
    ----------
    inputs : path-like, or several
        Recordings, and folders to search, whose tree is mirrored.
    output : path-like
        The folder for the cleaned recordings and their side files. With a folder or several
        files as input, it also gets ``study.csv`` and ``study.html``.
    recipe, device, memory
        As for `clean`. The memory limit is for each worker.
    file_format : {"same", "set", "edf", "bdf", "vhdr", "fif"}
        The format of the outputs. ``"same"`` is the input's, or FIF if that cannot be written.
    report : bool
        Write the HTML pages.
    overwrite : bool
        Replace existing outputs.
    resume : bool
        Skip outputs whose input and recipe are unchanged, and replace the others.
    workers : int, optional
        Start a local Dask cluster of this many processes, at most one for each GPU.
    client : distributed.Client or str, optional
        Use this Dask client, or the scheduler at this address. Workers must see the same files.
    progress : callable, optional
        Called with the share of the work that is done, and with the outcome when a file finishes.

    Returns
    -------
    list of Outcome
        One for each recording, in the order of the inputs.

    Raises
    ------
    FileError, RecipeError, DeviceError
        Before any work, if the call as a whole cannot succeed.
    """
    resolved, folder = as_recipe(recipe), Path(output)
    paths = [Path(path) for path in ([inputs] if isinstance(inputs, str | PathLike) else inputs)]
    if not paths:
        raise ValueError("inputs is empty; give at least one file or folder")
    if workers is not None and client is not None:
        raise ValueError("give either a number of workers or a scheduler, not both")
    if workers is not None:
        checks.integer("workers", workers, 1, 1024)
    check_device_name(device)
    if client is None and device != "auto":
        select_device(device)
    limit = None if memory is None else parse_size(memory)
    checks.choice("file_format", file_format, planning.FORMATS)
    pairs, side_files = planning.plan(paths, folder, file_format, overwrite or resume)
    reporter = recording_page if report else None
    jobs = [
        Job(source, target, resolved, device, limit, resume, reporter) for source, target in pairs
    ]
    done: dict[Path, Outcome] = {}

    def advance(share: float, outcome: Outcome | None = None) -> None:
        if progress:
            progress((len(done) + share) / len(jobs), outcome)

    for outcome in _run(jobs, workers, client, advance):
        done[outcome.target] = outcome
        advance(0, outcome)
    for source, target in side_files:
        with staged(target, [source]) as staging:
            shutil.copyfile(source, staging / target.name)
    outcomes = [done[job.target] for job in jobs]
    if len(jobs) > 1 or planning.is_tree(paths[0]):
        rows = study_rows(outcomes, folder)
        write_text(
            folder / STUDY_TABLE,
            csv_text(COLUMNS, ([row[name] for name in COLUMNS] for row in rows)),
        )
        if report:
            write_text(folder / STUDY_PAGE, study_page(rows, REPORT))
    return outcomes


def _run(
    jobs: list[Job], workers: int | None, client: Any, progress: Callable[[float], None]
) -> Iterator[Outcome]:
    if client is not None:
        with runners.connected(client) as connection:
            yield from runners.run_on_cluster(jobs, connection)
    elif workers is not None:
        yield from runners.run_on_workers(jobs, workers)
    else:
        yield from runners.run_here(jobs, progress)
