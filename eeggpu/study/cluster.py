"""Running jobs on a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from eeggpu.backend.quotas import default_memory
from eeggpu.study.cleaning import run_job
from eeggpu.study.jobs import Job, Outcome, failure

KILLED = (
    "each worker that tried it was killed, perhaps at its memory limit; Dask counts the mapped "
    "pages of files toward that, so raise it or set it to 0"
)


def _distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise ValueError("clusters need Dask: pip install 'dask[distributed]'") from error
    return distributed


def _run_on_worker(job: Job) -> Outcome:
    """Run a job within this worker's own limit, which its threads share."""
    worker = _distributed().get_worker()
    limit = worker.memory_manager.memory_limit
    if job.memory is None and limit:
        job = replace(job, memory=min(default_memory(), limit // 2) // worker.state.nthreads)
    return run_job(job)


def run_on_cluster(jobs: list[Job], client: Any) -> Iterator[Outcome]:
    """Yield outcomes as they finish. Dask gives the jobs of a lost worker to another."""
    distributed = _distributed()
    futures = {}
    for job in jobs:
        # Workers need not share this process's working folder.
        anywhere = replace(
            job,
            source=job.source.absolute(),
            target=job.target.absolute(),
            earlier=job.earlier and job.earlier.absolute(),
            runs=tuple(path.absolute() for path in job.runs),
            outdated=tuple(path.absolute() for path in job.outdated),
            again=not job.target.exists(),
        )
        futures[client.submit(_run_on_worker, anywhere, pure=False)] = job
    try:
        for future in distributed.as_completed(list(futures), loop=client.loop):
            job = futures.pop(future)
            try:
                outcome = future.result()
                target = job.target.with_name(outcome.target.name)
                outcome = replace(outcome, source=job.source, target=target)
            except distributed.KilledWorker:
                outcome = failure(job, OSError(KILLED))
            except Exception as error:
                outcome = failure(job, error)
            future.release()  # or Dask would redo it when the worker that holds the result dies
            yield outcome
    finally:
        client.cancel(list(futures))


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """Yield a Dask client as it is, or one connected to an address."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        client = _distributed().Client(scheduler, set_as_default=False, timeout=10)
    except OSError as error:
        raise ValueError(f"no Dask scheduler answers at {scheduler}") from error
    with client:
        yield client
