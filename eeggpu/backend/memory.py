"""How much of the host's memory this process may use."""

from contextlib import suppress
from pathlib import Path

import psutil

GROUPS = Path("/sys/fs/cgroup")


def default_memory() -> int:
    """Return half of the free memory, or of what a container or a cluster job may use."""
    return min([psutil.virtual_memory().available, *_group_limits()]) // 2


def _group_limits() -> list[int]:
    """Return the limits of Linux's control groups, of either version, and of their parents."""
    limits = []
    with suppress(OSError):  # not Linux
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            inner = Path(group.lstrip("/"))
            for folder in (inner, *inner.parents):
                with suppress(OSError, ValueError):  # no such file, or no limit
                    limits.append(int((GROUPS / controllers / folder / name).read_text()))
    return limits
