"""Cleaning files and folders, with their reports and the study table."""

from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

from eeggpu._version import __version__
from eeggpu.algorithms import checks
from eeggpu.backend.devices import check_device_name, listed_gpus, select_device
from eeggpu.backend.tiling import parse_size
from eeggpu.pipeline.recipe import RecipeLike, as_recipe, to_table, with_montage_read
from eeggpu.study import cluster, derivative, planning, search
from eeggpu.study.copying import copy_side_files
from eeggpu.study.index import read_index, recipe_of
from eeggpu.study.jobs import Job, Outcome
from eeggpu.study.overview import write_overview
from eeggpu.study.review import review_tables, reviewed_recipes
from eeggpu.study.worker_plan import WorkerPlan, plan_workers
from eeggpu.study.workers import run_locally

Location = str | PathLike[str]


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
    bids: bool = False,
    review: Location | Iterable[Location] = (),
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
        As for `clean`. The memory limit is for the whole call, or for each of `workers`.
    file_format : {"same", "set", "edf", "bdf", "vhdr", "fif"}
        The format of the outputs. ``"same"`` is the input's, or FIF if that cannot be written.
    report : bool
        Write the HTML pages.
    overwrite : bool
        Replace existing outputs.
    resume : bool
        Skip outputs whose input and recipe are unchanged, and replace the others.
    workers : int, optional
        Clean in this many processes, which share the GPUs. By default the number follows
        from the cores, the memory, the GPUs and the work that the recipe and the files make.
    client : distributed.Client or str, optional
        Use this Dask client, or the scheduler at this address. Workers must see the same files.
    progress : callable, optional
        Called with the share of the work that is done, and with the outcome when a file finishes.
    bids : bool
        Write a BIDS derivative, with the marks in ``events.tsv``. The inputs must be BIDS.
    review : path-like, or several
        Tables of a reviewer's decisions, or folders of them, besides those in `output`.

    Returns
    -------
    list of Outcome
        One for each recording, in the order of the inputs.

    Raises
    ------
    FileError, RecipeError, DeviceError
        Before any work, if the call as a whole cannot succeed.
    """
    resolved = as_recipe(recipe)
    folder = Path(output)
    paths = _paths(inputs)
    if not paths:
        raise ValueError("inputs is empty; give at least one file or folder")
    if workers is not None and client is not None:
        raise ValueError("give either a number of workers or a scheduler, not both")
    if workers is not None:
        checks.integer("workers", workers, 1, 1024)
    check_device_name(device)
    if client is None and device != "auto":
        listed_gpus(device)
    limit = None if memory is None else parse_size(memory)
    checks.choice("file_format", file_format, planning.FORMATS)
    resolved = with_montage_read(resolved)
    shared = recipe_of(
        to_table(resolved), __version__
    )  # one that no file could hold is refused now
    replacing = overwrite or resume
    cuts = any(step.cuts for step in resolved.steps)
    known = read_index(folder)
    planned, copies = planning.plan(
        paths, folder, known, file_format, overwrite, resume, bids, cuts
    )
    recipes = reviewed_recipes(
        resolved, planned, folder, review_tables(folder, _paths(review or ())), known
    )
    settings = device, limit, replacing, resume, report, bids
    jobs = [
        Job(
            own.source, own.targets[0], own_recipe, *settings,
            name=own.mirrored.relative_to(folder).with_name(own.source.name).as_posix(),
            names=(own.targets[cuts].name, own.targets[not cuts].name),
            earlier=folder / own.entry.file if own.is_known else None,
            replaces_any=overwrite,
            sidecars=own.sidecars,
        )
        for own, own_recipe in zip(planned, recipes, strict=True)
    ]  # fmt: skip
    plan = plan_workers(jobs, workers) if client is None else None
    if plan and not plan.processes and not plan.gpus and device != "auto":
        select_device(device)
    for source in [own.source for own in planned if own.sidecars][:1]:
        derivative.describe_dataset(source, folder)
    done: dict[Path, Outcome] = {}

    def advance(share: float, outcome: Outcome | None = None) -> None:
        if progress:
            progress((len(done) + share) / len(jobs), outcome)

    is_study = len(jobs) > 1 or search.is_tree(paths[0])
    try:
        with closing(_run(jobs, plan, client, advance)) as finishing:
            for outcome in finishing:
                done[outcome.source] = outcome
                advance(0, outcome)
        copy_side_files(copies, [(o.source, o.target) for o in done.values()], bids)
    finally:  # also after Ctrl-C
        if is_study or known or any(outcome.provenance for outcome in done.values()):
            finished = [(own, done[own.source]) for own in planned if own.source in done]
            write_overview(finished, folder, shared, is_study, report)
    return [done[job.source] for job in jobs]


def _paths(given: Location | Iterable[Location]) -> list[Path]:
    return [Path(path) for path in ([given] if isinstance(given, str | PathLike) else given)]


def _run(
    jobs: list[Job], plan: WorkerPlan | None, client: Any, progress: Callable[[float], None]
) -> Generator[Outcome, None, None]:
    if plan:
        yield from run_locally(jobs, plan, progress)
        return
    with cluster.connected(client) as connection:
        yield from cluster.run_on_cluster(jobs, connection)
