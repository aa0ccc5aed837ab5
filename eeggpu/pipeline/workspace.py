"""Running consecutive steps on rows of one rate, in groups that fit the memory."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, warn
from eeggpu.backend.arrays import Array
from eeggpu.backend.devices import Device
from eeggpu.backend.tiling import DEFAULT_BUDGET, limits
from eeggpu.pipeline.findings import StepFindings
from eeggpu.steps.base import Group, Run, Scope, Step

# Copies of a group at one time: the stage's input, a step's input and output, and one to spare.
# A GPU also holds the group that is arriving and the one that is leaving.
HOST_COPIES, DEVICE_COPIES = 4, 6
SCRATCH_SHARE = 0.25


@dataclass(frozen=True)
class Workspace:
    """Where a cleaning runs, and what it may hold."""

    device: Device
    dtype: Any
    memory: int
    folder: Path | None  # for results that do not fit the memory; None is the system's choice
    progress: Callable[[float], None]

    def groups(self, shape: tuple[int, ...]) -> list[slice]:
        """Cut the channels of ``([n_epochs,] n_channels, n_times)`` into equal groups that fit."""
        count = shape[-2]
        row_bytes = np.prod(shape, dtype=float) / count * np.dtype(self.dtype).itemsize
        free = self.device.free_bytes()
        room = min(self.memory / HOST_COPIES, (free or np.inf) / DEVICE_COPIES) * (
            1 - SCRATCH_SHARE
        )
        if row_bytes > room:
            warn(
                f"one channel needs {row_bytes * HOST_COPIES / 1e6:.3g} MB, so the memory limit "
                "may be passed"
            )
        size = -(-count // -(-count // max(int(room // row_bytes), 1)))
        return [slice(first, min(first + size, count)) for first in range(0, count, size)]

    def allocate(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return room for a result: in memory if it is small, else in a file without a name."""
        size = int(np.prod(shape)) * np.dtype(self.dtype).itemsize
        if size <= self.memory / 8:
            return np.empty(shape, self.dtype)
        with tempfile.TemporaryFile(dir=self.folder) as file:
            # Real zeros, for a full disk would otherwise kill the process at a later write.
            for first in range(0, size, 2**24):
                file.write(bytes(min(2**24, size - first)))
            file.flush()
            return np.asarray(np.memmap(file, self.dtype, "r+", shape=shape))


class _Job:
    """A step on one scope, which an optional step leaves once it proves not to apply."""

    def __init__(self, step: Step, scope: Scope) -> None:
        self.step, self._scope = step, scope
        self.skipped: str | None = None
        self.run = Run(lambda x, _: x)
        with self.attempt():
            self.run = step._start(scope)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        try:
            yield
        except NotApplicableError as error:
            if not self.step.optional:
                raise NotApplicableError(
                    f"{self.step.name} cannot apply to the channels at {self._scope.sfreq:g} Hz: "
                    f"{error}"
                ) from error
            self.skipped, self.run = str(error), Run(lambda x, _: x)

    def survey(self, number: int, x: Array, group: Group) -> None:
        if not self.skipped:
            with self.attempt():
                self.run.surveys[number](x, group)

    def apply(self, x: Array, group: Group) -> Array:
        with self.attempt():
            return self.run.apply(x, group)
        return x

    def findings(self) -> StepFindings:
        scope, marks = self._scope, self.run.marks() if self.run.marks else None
        return StepFindings(
            self.step,
            scope.sfreq,
            scope.names,
            self.skipped,
            self.run.finish(),
            marks,
            scope.channels,
        )


def run_stage(
    steps: Sequence[Step],
    scope: Scope,
    read: Callable[[slice], np.ndarray],
    shape: tuple[int, ...],
    workspace: Workspace,
) -> tuple[np.ndarray | None, list[StepFindings]]:
    """Pass the rows that `read` gives through the steps; return them, or None if none changed.

    Each group goes to the device once, and comes back once. With several groups, a step that
    looks across channels first has them all shown to it, and nothing comes back from that.
    """
    device, jobs = workspace.device, [_Job(step, scope) for step in steps]
    if all(job.skipped for job in jobs):
        return None, [job.findings() for job in jobs]
    scratch = int(workspace.memory * SCRATCH_SHARE)
    with (
        device.activate(),
        limits(memory=None if device.free_bytes() else min(scratch, DEFAULT_BUDGET)),
    ):
        groups = workspace.groups(shape)
        surveys = [(job, number) for job in jobs for number in range(len(job.run.surveys))]
        sweeps = [*(surveys if len(groups) > 1 else []), None]
        result = None
        for done, sweep in enumerate(sweeps):

            def compute(index: int, x: Array, sweep: Any = sweep, done: int = done) -> Array | None:
                group = Group(groups[index], x, final=sweep is None)
                for place, job in enumerate(jobs):
                    if sweep and job is sweep[0]:
                        job.survey(sweep[1], x, group)
                        return None
                    for number in range(len(job.run.surveys) if len(groups) == 1 else 0):
                        job.survey(number, x, group)
                    x = job.apply(x, group)
                    workspace.progress(
                        (done + (index + (place + 1) / len(jobs)) / len(groups)) / len(sweeps)
                    )
                return None if x is group.source else x

            if sweep and sweep[0].skipped:
                continue
            for rows, block in zip(
                groups, device.map_blocks(compute, map(read, groups)), strict=True
            ):
                if block is not None and len(groups) == 1:
                    result = block
                elif block is not None:
                    result = workspace.allocate(shape) if result is None else result
                    result[..., rows, :] = block
                del block
    return result, [job.findings() for job in jobs]
