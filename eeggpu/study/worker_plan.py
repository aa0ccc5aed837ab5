"""How many workers a study gets on this machine, and what each of them may use."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from eeggpu._errors import counted, warn
from eeggpu.backend.devices import ListedGpu, listed_gpus, runs
from eeggpu.backend.quotas import default_memory
from eeggpu.backend.sharing import Card
from eeggpu.backend.tiling import thread_count
from eeggpu.io.names import output_files, suffix_of
from eeggpu.pipeline.workspace import HOST_COPIES, SCRATCH_SHARE
from eeggpu.study.jobs import Job

# Work, in seconds of one core.
WORTH_THREADS = 0.1
WORTH_A_PROCESS = 2.0
AROUND_A_SAMPLE = 10e-9  # reading, hashing and writing it
AROUND_A_FILE = 0.01
A_REPORT = 0.05
HOST_SHARE = 0.15  # of the steps' work, when a GPU does the arithmetic

MOST_THREADS = 4  # workers in one process; more would wait for its interpreter lock
FEWEST_ON_A_GPU = 3  # one reads, one computes and one writes
CONTEXT_BYTES = 500 * 10**6  # what CUDA and its libraries take of a GPU for each process
CONTEXTS_SHARE = 0.25  # of a GPU, at most
# Bytes of samples in memory for each byte of a file.
EXPANSION = {".set": 1.0, ".edf": 2.0, ".bdf": 8 / 3, ".vhdr": 2.0, ".fif": 2.0}


@dataclass(frozen=True)
class WorkerPlan:
    """The workers of a study. `gpus` has the bytes of each, by name."""

    count: int
    processes: bool
    threads: int
    memory: int | None
    gpus: dict[str, int] = field(default_factory=dict)

    def threads_of(self, n_jobs: int) -> list[int]:
        """Return each job's threads. A last, short round shares the cores of the idle workers."""
        last = n_jobs % self.count if n_jobs > self.count else 0
        shared = self.threads * self.count // (last or 1)
        return [self.threads] * (n_jobs - last) + [shared] * last

    def place_of(self, worker: int, locks: Path) -> tuple[str | None, Card | None]:
        """Return a worker's GPU, and how that is shared if others have it too."""
        if not self.gpus:
            return None, None
        place = worker % len(self.gpus)
        name, size = list(self.gpus.items())[place]
        sharers = len(range(place, self.count, len(self.gpus)))
        if sharers == 1:
            return name, None
        folder = locks / str(place)
        folder.mkdir(exist_ok=True)
        contexts = CONTEXT_BYTES * (sharers if self.processes else 1)
        return name, Card(folder, max(size - contexts, size // 2))


def _sample_bytes(job: Job) -> float:
    """Estimate the size of a recording in float32, without opening it."""
    size = 0
    for source in job.runs or [job.source]:
        for path in source.rglob("*") if source.is_dir() else output_files(source):
            with suppress(OSError):
                size += path.stat().st_size
    return size * EXPANSION.get(suffix_of(job.source), 4.0)


def _work(job: Job, size: float, on_gpu: bool) -> float:
    """Estimate the seconds that one core spends on a job."""
    steps = 1e-9 * sum(step.effort for step in job.recipe.steps) * (HOST_SHARE if on_gpu else 1)
    return size / 4 * (steps + AROUND_A_SAMPLE) + AROUND_A_FILE + A_REPORT * job.report


def _most_on(gpu: ListedGpu, cores: int) -> int:
    contexts = int(gpu.bytes * CONTEXTS_SHARE // CONTEXT_BYTES)
    return max(min(cores, contexts), FEWEST_ON_A_GPU)


def plan_workers(jobs: list[Job], workers: int | None) -> WorkerPlan:
    """Share out cores, memory and GPUs. A number of `workers` is that many processes.

    A process that has tried a GPU holds memory there until it ends. So this one tries only those
    on which it will work itself.
    """
    cores = thread_count()
    asked = jobs[0].memory
    if len(jobs) == 1 and workers is None:
        return WorkerPlan(1, False, cores, asked)
    gpus = listed_gpus(jobs[0].device)
    cards = {gpu.name: gpu.bytes for gpu in gpus}
    exclusive = any(gpu.exclusive for gpu in gpus)
    if workers is not None:
        count = min(workers, len(jobs))
        if exclusive and count > len(gpus):
            count = len(gpus)
            warn(f"the GPUs admit one process each, so there are {counted(count, 'worker')}")
        memory = asked or default_memory() // count
        return WorkerPlan(count, True, max(cores // count, 1), memory, cards)

    sizes = [_sample_bytes(job) * (1 + (job.recipe.dtype == "float64")) for job in jobs]
    work = sum(_work(job, size, bool(gpus)) for job, size in zip(jobs, sizes, strict=True))
    memory = asked or default_memory()
    most = sum(_most_on(gpu, cores // len(gpus)) for gpu in gpus) or cores
    # More workers must not force a recording to stream that would otherwise fit.
    fitting = memory * (1 - SCRATCH_SHARE) / HOST_COPIES // max(*sizes, 1)
    most = int(min(max(min(most, fitting), len(gpus), 1), len(jobs)))

    # Beside a GPU, a worker runs Python most of the time, so threads would queue for it.
    on_threads = 1 if work <= WORTH_THREADS else min(MOST_THREADS, most)
    on_processes = min(int(work // WORTH_A_PROCESS), most)
    processes = not exclusive and on_processes > (1 if gpus else on_threads)
    count = min(max(on_processes if processes else on_threads, len(gpus)), most)
    if not processes:
        cards = {name: cards[name] for name in islice(filter(runs, cards), count)}
    return WorkerPlan(count, processes, math.ceil(cores / count), memory // count, cards)
