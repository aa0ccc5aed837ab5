"""Running jobs on this machine: in turn, on threads, or in processes."""

import os
import queue
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from contextvars import copy_context
from dataclasses import replace
from pathlib import Path
from typing import Any

from eeggpu.backend.blas import single_threaded_blas
from eeggpu.backend.sharing import leave_gpu
from eeggpu.io.staging import clear_abandoned
from eeggpu.study.cleaning import run_job
from eeggpu.study.jobs import CrowdedOut, Job, Outcome, failure, open_input
from eeggpu.study.worker_plan import WorkerPlan

POLL = 0.1  # seconds
ATTEMPTS = 2  # at a file whose worker is killed


class _Stopped(BaseException):
    """Ends a job on a thread, past its handlers of errors."""


def run_locally(
    jobs: list[Job], plan: WorkerPlan, progress: Callable[[float], None]
) -> Iterator[Outcome]:
    """Yield outcomes as they finish. `progress` gets the share of a file that is done."""
    each = zip(jobs, plan.threads_of(len(jobs)), strict=True)
    jobs = [replace(job, memory=plan.memory, threads=threads) for job, threads in each]
    if plan.count == 1 and not plan.processes:
        yield from _in_turn(
            [replace(job, gpu=next(iter(plan.gpus), None)) for job in jobs], progress
        )
        return
    crowded = set()
    with closing(_side_by_side(jobs, plan)) as outcomes:
        for outcome in outcomes:
            if isinstance(outcome, CrowdedOut):
                crowded.add(outcome.source)
            else:
                yield outcome
    if again := [job for job in jobs if job.source in crowded]:
        count = min(len(plan.gpus), len(again))
        yield from _side_by_side(again, replace(plan, count=count))


def _side_by_side(jobs: list[Job], plan: WorkerPlan) -> Generator[Outcome, None, None]:
    waiting = jobs[::-1]
    stop = threading.Event()
    finished: queue.SimpleQueue[Outcome | BaseException] = queue.SimpleQueue()
    workers = [(_Process if plan.processes else _Thread)(stop) for _ in range(plan.count)]
    firsts = [waiting.pop() for _ in workers]

    def work(number: int, locks: Path) -> None:
        job = firsts[number]
        try:
            gpu, card = plan.place_of(number, locks)
            while not stop.is_set():
                finished.put(workers[number].run(replace(job, gpu=gpu, card=card)))
                try:
                    job = waiting.pop()
                except IndexError:
                    return
        except BaseException as error:
            finished.put(error)
        finally:
            workers[number].close()
            clear_abandoned(job.target)

    with (
        single_threaded_blas(),  # this thread may be the only one that is allowed to say so
        tempfile.TemporaryDirectory() as locks,
        ThreadPoolExecutor(plan.count) as pool,
    ):
        try:
            for number in range(plan.count):
                pool.submit(copy_context().run, work, number, Path(locks))
            for _ in jobs:
                result = _next_of(finished)
                if isinstance(result, BaseException):
                    raise result
                yield result
        finally:
            stop.set()


def _next_of(finished: "queue.SimpleQueue[Outcome | BaseException]") -> Outcome | BaseException:
    while True:  # on Windows, Ctrl-C does not end a wait that has no timeout
        with suppress(queue.Empty):
            return finished.get(timeout=POLL)


def _in_turn(jobs: list[Job], progress: Callable[[float], None]) -> Iterator[Outcome]:
    """Clean the files one by one, reading the next while cleaning this one."""
    with ThreadPoolExecutor(1) as reader, ExitStack() as stack:
        stack.callback(leave_gpu)
        following = None
        for job, later in zip(jobs, [*jobs[1:], None], strict=True):
            opening = following
            following = reader.submit(open_input, later) if later else None
            yield run_job(job, opening.result if opening else None, progress)


class _Thread:
    """A worker in this process."""

    def __init__(self, stop: threading.Event) -> None:
        self._stop = stop

    def run(self, job: Job) -> Outcome:
        return run_job(job, progress=self._check)

    def _check(self, share: float) -> None:
        if self._stop.is_set():
            raise _Stopped

    def close(self) -> None:
        leave_gpu()


class _Process:
    """A worker in a process of its own. loky starts it without running the user's script again."""

    def __init__(self, stop: threading.Event) -> None:
        self._stop = stop
        self._pool: Any = None

    def run(self, job: Job) -> Outcome:
        import loky

        for _ in range(ATTEMPTS):
            self._pool = self._pool or loky.ProcessPoolExecutor(
                1, initializer=_follow, initargs=(os.getpid(),)
            )
            # A new process inherits this until it can ignore the signal.
            if hasattr(signal, "pthread_sigmask"):
                signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            try:
                return self._wait_for(self._pool.submit(run_job, job))
            except loky.BrokenProcessPool:
                self.close()
                clear_abandoned(job.target)
                job = replace(job, again=True)
            except Exception as error:  # such as a step that cannot be pickled
                return failure(job, error)
        return failure(
            job, OSError("its worker was killed, perhaps for lack of memory; try a lower --memory")
        )

    def _wait_for(self, future: Any) -> Outcome:
        while not self._stop.is_set():
            try:
                return future.result(timeout=POLL)
            except TimeoutError:
                continue
        raise _Stopped

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(kill_workers=True)
        self._pool = None


def _follow(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end when it does, even if it is killed."""
    import psutil

    def watch() -> None:
        with suppress(psutil.Error):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(5 * POLL)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
