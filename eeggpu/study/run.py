"""Cleaning files and folders, with their reports and the study table."""

from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from eeggpu._version import __version__
from eeggpu.algorithms import checks
from eeggpu.backend.devices import check_device_name, listed_gpus, select_device
from eeggpu.backend.tiling import parse_size
from eeggpu.pipeline.recipe import RecipeLike, as_recipe, to_table, with_montage_read
from eeggpu.study import cluster, derivative, planning, search
from eeggpu.study.cleaning import UP_TO_DATE
from eeggpu.study.conditions import may_lack_conditions
from eeggpu.study.copying import copy_side_files
from eeggpu.study.index import read_index, recipe_of
from eeggpu.study.jobs import Job, Outcome
from eeggpu.study.overview import check_tables_closed, write_overview
from eeggpu.study.planning import Planned
from eeggpu.study.review import review_tables, reviewed_recipes
from eeggpu.study.seals import comparable, digest, seal_of, stamp_of
from eeggpu.study.side_files import REPORT
from eeggpu.study.table import table_in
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
    concatenate_runs: bool = False,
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
    concatenate_runs : bool
        Take BIDS recordings that differ only in ``run`` as one, with a boundary between them.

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
    shared = recipe_of(to_table(resolved), __version__)  # one that no file holds is refused now
    cuts = any(step.cuts for step in resolved.steps)
    check_tables_closed(folder)
    known = read_index(folder)
    planned, copies = planning.plan(
        paths, folder, known, file_format, overwrite, resume, bids, cuts, concatenate_runs
    )
    tables = review_tables(folder, _paths(review or ()))
    recipes = reviewed_recipes(resolved, planned, folder, tables, known)
    exact = {id(own): own for own in recipes}
    hashes = {key: digest([comparable(to_table(own)), __version__]) for key, own in exact.items()}
    settings = device, limit, overwrite or resume, resume, report, bids
    held = []
    jobs = []
    for own, own_recipe in zip(planned, recipes, strict=True):
        if resume and (outcome := _if_sealed(own, hashes[id(own_recipe)], folder, report)):
            held.append(outcome)
        else:
            jobs.append(
                _job(
                    own,
                    Job(own.source, own.targets[0], own_recipe, *settings),
                    folder,
                    cuts,
                    overwrite,
                )
            )
    if jobs and may_lack_conditions(planned, resolved):
        jobs = [replace(job, may_lack=True) for job in jobs]
    plan = plan_workers(jobs, workers) if client is None and jobs else None
    if plan and not plan.processes and not plan.gpus and device != "auto":
        select_device(device)
    for source in [own.source for own in planned if own.sidecars][:1]:
        derivative.describe_dataset(source, folder)
    done = {outcome.source: outcome for outcome in held}

    def advance(share: float, outcome: Outcome | None = None) -> None:
        if progress:  # what is up to date is no work, and would spoil the time left
            progress((len(done) - len(held) + share) / len(jobs) if jobs else 1.0, outcome)

    is_study = len(planned) > 1 or search.is_tree(paths[0])
    try:
        for outcome in held:
            advance(0, outcome)
        with closing(_run(jobs, plan, client, advance)) as finishing:
            for outcome in finishing:
                done[outcome.source] = outcome
                advance(0, outcome)
        moves = [(path, done[o.source].target) for o in planned for path in o.runs or [o.source]]
        copy_side_files(copies, moves, bids)
    finally:  # also after Ctrl-C
        is_listed = is_study or (known and table_in(folder).exists())  # a failure gets its row
        if is_listed or any(
            o.provenance or (known and o.status != "failed") for o in done.values()
        ):
            each = zip(planned, recipes, strict=True)
            finished = [(o, done[o.source], hashes[id(r)]) for o, r in each if o.source in done]
            write_overview(finished, folder, shared, is_study, report)
    return [done[own.source] for own in planned]


def _job(own: Planned, job: Job, folder: Path, cuts: bool, overwrite: bool) -> Job:
    return replace(
        job,
        name=own.mirrored.relative_to(folder).with_name(own.source.name).as_posix(),
        names=(own.targets[cuts].name, own.targets[not cuts].name),
        earlier=folder / own.entry.file if own.is_known else None,
        replaces_any=overwrite,
        sidecars=own.sidecars,
        runs=own.runs,
        outdated=tuple(folder / entry.file for entry in own.outdated),
    )


def _if_sealed(own: Planned, recipe: str, folder: Path, report: bool) -> Outcome | None:
    """Return the outcome of a recording whose input, recipe and result no one has touched."""
    entry = own.entry
    result = folder / entry.file
    if not entry.seal or result not in own.targets or own.outdated:
        return None
    if report and result.name + REPORT not in entry.outputs:
        return None
    stamp = stamp_of(own.runs or [own.source], [file["name"] for file in entry.inputs])
    if seal_of(stamp, recipe, result, entry.outputs) != entry.seal:
        return None
    return Outcome(own.source, result, "unchanged", UP_TO_DATE, entry.cells["seconds_recorded"])


def _paths(given: Location | Iterable[Location]) -> list[Path]:
    return [Path(path) for path in ([given] if isinstance(given, str | PathLike) else given)]


def _run(
    jobs: list[Job], plan: WorkerPlan | None, client: Any, progress: Callable[[float], None]
) -> Generator[Outcome, None, None]:
    if not jobs:
        return
    if plan:
        yield from run_locally(jobs, plan, progress)
        return
    with cluster.connected(client) as connection:
        yield from cluster.run_on_cluster(jobs, connection)
