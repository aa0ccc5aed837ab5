"""Running many jobs: in this process, or on a Dask cluster."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from eeggpu.backend.devices import working_gpus
from eeggpu.backend.memory import default_memory
from eeggpu.backend.tiling import thread_count
from eeggpu.study.jobs import Job, Outcome, failure, load, run_job


def run_here(jobs: list[Job], progress: Callable[[float], None]) -> Iterator[Outcome]:
    """Clean the files in turn, reading the next while cleaning this one."""
    with ThreadPoolExecutor(1) as reader:
        loading = reader.submit(load, jobs[0])
        for index, job in enumerate(jobs):
            loaded = loading
            if index + 1 < len(jobs):
                loading = reader.submit(load, jobs[index + 1])
            yield run_job(job, loaded.result, progress)


def _distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise ValueError(
            "workers and clusters need Dask: pip install 'dask[distributed]'"
        ) from error
    return distributed


def _run_on_worker(job: Job, gpus: int) -> Outcome:
    """Run a job, on the GPU that goes with this worker's number if the cluster is our own."""
    if gpus:
        job = replace(job, device=f"cuda:{int(_distributed().get_worker().name) % gpus}")
    return run_job(job)


def run_on_cluster(jobs: list[Job], client: Any, gpus: int = 0) -> Iterator[Outcome]:
    """Yield outcomes as they finish. Dask gives the jobs of a lost worker to another."""
    futures = {}
    for job in jobs:
        # Workers need not share this process's working folder.
        anywhere = replace(job, source=job.source.absolute(), target=job.target.absolute())
        futures[client.submit(_run_on_worker, anywhere, gpus, pure=False)] = job
    try:
        for future in _distributed().as_completed(list(futures), loop=client.loop):
            job = futures.pop(future)
            try:
                outcome = replace(future.result(), source=job.source, target=job.target)
            except Exception as error:  # such as a file that kills every worker that tries it
                outcome = failure(job, error)
            future.release()  # or Dask would redo it when the worker that holds the result dies
            yield outcome
    finally:
        client.cancel(list(futures))


def run_on_workers(jobs: list[Job], workers: int) -> Iterator[Outcome]:
    """Start a local cluster, with at most one worker for each GPU, and share out the machine."""
    gpus = len(list(working_gpus())) if jobs[0].device in ("auto", "cuda") else 0
    count = min(workers, gpus or workers, len(jobs))
    memory, threads = default_memory() // count, max(thread_count() // count, 1)
    jobs = [replace(job, memory=job.memory or memory, threads=threads) for job in jobs]
    distributed = _distributed()
    with (
        distributed.LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            memory_limit=0,  # Dask would count mapped files as used memory
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs="CRITICAL",
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield from run_on_cluster(jobs, client, gpus)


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
