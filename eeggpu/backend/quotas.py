"""How much of the host's memory, and how many of its cores, this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

GROUPS = Path("/sys/fs/cgroup")
OWN_GROUPS = Path("/proc/self/cgroup")
# The cores that Slurm, Grid Engine and PBS give a job. They need not bind it to them.
JOB_CORES = ("SLURM_CPUS_PER_TASK", "NSLOTS", "NCPUS")


def default_memory() -> int:
    """Return half of the free memory, or of what a container or a cluster job may use."""
    limits = [psutil.virtual_memory().available]
    for folder, unified in _groups("memory"):
        with suppress(OSError, ValueError):  # no such file, or no limit
            name = "memory.max" if unified else "memory.limit_in_bytes"
            limits.append(int((folder / name).read_text()))
    return min(limits) // 2


def usable_cores() -> int:
    """Count the cores that this process is bound to, within a container's or a job's quota."""
    bound = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min([bound or 1, *_core_quotas()])


@cache
def _core_quotas() -> list[int]:
    quotas = [int(text) for name in JOB_CORES if (text := os.environ.get(name, "")).isdecimal()]
    for folder, unified in _groups("cpu"):
        with suppress(OSError, ValueError):  # no such file, or no limit
            names = ["cpu.max"] if unified else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
            allowed, period = " ".join((folder / name).read_text() for name in names).split()
            quotas.append(math.ceil(int(allowed) / int(period)))
    return [quota for quota in quotas if quota > 0]


def _groups(controller: str) -> Iterator[tuple[Path, bool]]:
    """Yield this process's control groups and their parents, and if each is of version 2."""
    with suppress(OSError):  # not Linux
        for line in OWN_GROUPS.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                inner = Path(group.lstrip("/"))
                for folder in (inner, *inner.parents):
                    yield GROUPS / controllers / folder, not controllers
