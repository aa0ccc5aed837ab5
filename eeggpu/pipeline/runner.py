"""Taking a recording through the steps: each gets it as the one before left it."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from eeggpu._errors import DeviceMemoryError, warn
from eeggpu._progress import listening
from eeggpu.backend import cuda
from eeggpu.backend.blas import single_threaded_blas
from eeggpu.backend.buffers import allocating_by, reusing_buffers
from eeggpu.backend.tiling import DEFAULT_BUDGET, limits
from eeggpu.pipeline.findings import StepFindings
from eeggpu.pipeline.streaming import Resident, Streamed
from eeggpu.pipeline.turn import Failed, Key, Turn
from eeggpu.pipeline.workspace import (
    DEVICE_COPIES,
    LASTING_SHARE,
    SCRATCH_SHARE,
    Workspace,
    device_need,
)
from eeggpu.recording.model import Recording
from eeggpu.steps.base import Step
from eeggpu.steps.calls import Caller
from eeggpu.steps.data import (
    Data,
    OfPiece,
    called_by,
    inspect_channels,
    stands_alone,
    with_final_samples,
)
from eeggpu.steps.preparing import with_dropouts
from eeggpu.steps.rows import Rows

Group = tuple[int, ...]


@dataclass(frozen=True)
class Job:
    """Steps, and the channels to run them on. `look` sees the main rows before and after."""

    steps: Sequence[Step]
    recording: Recording
    picks: Sequence[int]
    look: OfPiece[Any] | None = None
    progress: Callable[[float], None] = lambda share: None
    required: Sequence[str] = ()  # steps that are not skipped, though optional


@dataclass(frozen=True)
class Cleaned:
    """What a run gives."""

    recording: Recording
    picks: list[int]
    findings: list[StepFindings]
    looks: tuple[Any, Any] | None


def rate_groups(recording: Recording, picks: Sequence[int]) -> list[Group]:
    """Sort channels by their rate."""
    by_rate = defaultdict(list)
    for index in sorted(picks):
        by_rate[recording.channels[index].sfreq].append(index)
    return list(map(tuple, by_rate.values()))


@single_threaded_blas()  # its rounding must not depend on what other workers are doing
def run_steps(job: Job, workspace: Workspace) -> Cleaned:
    """Run the steps on the device.

    The run starts again if an optional step proves not to apply only once later ones have begun,
    and if the device runs out of memory: first without other workers, then in smaller pieces.
    """
    device = workspace.device
    groups = rate_groups(job.recording, job.picks)
    size = _bytes_of(job.recording, groups, workspace)
    skipped: dict[Key, str] = {}
    with device.activate(), ExitStack() as stack:
        # What fits the host is read before any wait for the device.
        fits = size <= workspace.sized(None).room
        if fits and not device.is_gpu:
            stack.enter_context(reusing_buffers())
        if not fits:
            stack.enter_context(allocating_by(partial(workspace.allocate, share=LASTING_SHARE)))
        loaded = {group: _load(job.recording, group, workspace) for group in groups if fits}
        with workspace.clock.timing("waiting"):
            stack.enter_context(device.share(device_need(size)))
        if not device.is_gpu:
            scratch = min(int(workspace.memory * SCRATCH_SHARE), DEFAULT_BUDGET)
            stack.enter_context(limits(memory=scratch))
        stack.callback(workspace.spare_files.clear)
        workspace = workspace.sized(device.bytes_to_try())
        while True:
            try:
                return _Run(job, workspace, loaded, skipped).through()
            except Failed as failure:
                if not failure.skips:
                    raise failure.for_user from failure.__cause__
                skipped[failure.key] = str(failure)
                continue
            except Exception as error:
                if not device.is_gpu or not cuda.is_out_of_memory(error):
                    raise
                needed = getattr(error, "needed", 0)
            with workspace.clock.timing("waiting"):
                was_shared = device.take_over()
            if was_shared:
                workspace = workspace.sized(device.bytes_to_try())
            else:
                workspace = _halved(workspace, size, size / len(job.picks), needed)


def _halved(workspace: Workspace, size: float, row_bytes: float, needed: float) -> Workspace:
    """Return a workspace for smaller pieces, or say that the device is too small for any."""
    device = workspace.device
    device.release_memory()
    if workspace.room < 2 * row_bytes:
        free = device.free_bytes() or 0
        raise DeviceMemoryError(
            device.name, max(DEVICE_COPIES * row_bytes + needed, 2 * free), free
        )
    return replace(workspace, room=min(workspace.room, size) / 2)


def _bytes_of(recording: Recording, groups: list[Group], workspace: Workspace) -> int:
    return sum(workspace.bytes_of(recording.shape_of(group)) for group in groups)


def _load(recording: Recording, picks: Group, workspace: Workspace) -> np.ndarray:
    """Read channels straight into memory that the device can copy from."""
    with workspace.clock.timing("reading"):
        if not workspace.device.is_gpu:
            return recording.view(picks, dtype=workspace.dtype)
        out = workspace.device.host_array(recording.shape_of(picks), workspace.dtype)
        return recording.read(picks, out=out)


class _Run:
    """One attempt. `recording` is up to date in all but the samples of the `groups`."""

    def __init__(
        self,
        job: Job,
        workspace: Workspace,
        loaded: dict[Group, np.ndarray],
        skipped: dict[Key, str],
    ) -> None:
        self._job = job
        self._workspace = workspace
        self._loaded = loaded  # each is taken out when used, so that it can be freed
        self._skipped = skipped
        self._recording = job.recording
        self._groups = self._open(job.picks)
        self._turns: list[Turn] = []
        self._share = 0.0

    def through(self) -> Cleaned:
        """Take all steps."""
        job = self._job
        before = self._look()
        self._note_dropouts()
        for number, step in enumerate(job.steps):
            kind = "continuous" if self._recording.n_epochs is None else "epochs"
            with listening(lambda share, done=number: self._advance(done + share)):  # type: ignore[misc]
                for place in self._groups_for(step) if step.only in (None, kind) else ():
                    self._take(number, step, place)
                    if stands_alone(self._groups[place]):
                        self._groups = [self._groups[place]]
                        break
            self._regroup()
            self._advance(number + 1)
        with listening(lambda share: self._advance(len(job.steps) + share)):
            after = self._look() if job.steps else before
            self._close()
        findings = [turn.findings() for turn in self._turns]
        for turn in self._turns:
            for message in turn.warnings:
                warn(message)
        return Cleaned(self._recording, self._picks(), findings, job.look and (before, after))

    def _take(self, number: int, step: Step, place: int) -> None:
        data = self._groups[place].with_recording(self._recording)
        turn = Turn((number, place), step, data, self._workspace, step.name in self._job.required)
        self._turns.append(turn)
        if turn.key in self._skipped:
            turn.skip(self._skipped[turn.key])
            return
        try:
            data = turn.take(data)
        except Failed as failure:
            if not failure.skips or failure.key != turn.key:
                raise
            turn.skip(str(failure))
        else:
            self._groups[place] = data
            self._recording = data.recording

    def _advance(self, steps_done: float) -> None:
        self._share = max(self._share, steps_done / (len(self._job.steps) + 1))
        self._job.progress(self._share)

    def _picks(self) -> list[int]:
        return sorted(index for data in self._groups for index in data.channels)

    def _open(self, picks: Sequence[int]) -> list[Data]:
        """Return the data of each rate, the main first. All stays on the device, or all streams."""
        recording = self._recording
        groups = rate_groups(recording, picks)
        fits = _bytes_of(recording, groups, self._workspace) <= self._workspace.room
        left = sorted(set(range(len(recording.channels))) - set(picks))
        opened: list[Data] = []
        for group in sorted(groups, key=len, reverse=True):
            rate = recording.channels[group[0]].sfreq
            followers = tuple(index for index in left if recording.channels[index].sfreq == rate)
            rows = self._rows(group, fits)
            data = Data(
                recording, group, rows, group[0], followers, tuple(left), is_main=not opened
            )
            opened.append(data)
        return opened

    def _rows(self, group: Group, fits: bool) -> Rows:
        workspace = self._workspace
        if not fits:
            self._loaded.clear()
            return Streamed.of(self._recording, group, workspace)
        host = self._loaded.pop(group, None)
        host = _load(self._recording, group, workspace) if host is None else host
        with workspace.clock.timing("transfers"):
            return Resident(workspace.device.upload(host), workspace)

    def _close(self) -> None:
        for data in self._groups:
            self._recording = with_final_samples(self._recording, data)

    def _regroup(self) -> None:
        """Join the groups that a step has brought to one rate."""
        if len(rate_groups(self._recording, self._picks())) < len(self._groups):
            self._close()
            self._groups = self._open(self._picks())

    def _groups_for(self, step: Step) -> list[int]:
        """Return the groups that a step is for. If it is for none, the first hears why."""
        recording = self._recording

        def suits(data: Data) -> bool:
            channels = [recording.channels[index] for index in data.channels]
            if step.components:
                ica = recording.ica
                return bool(ica and recording.channels[ica.channels[0]].sfreq == channels[0].sfreq)
            return not step.channel_types or any(c.type in step.channel_types for c in channels)

        return [place for place, data in enumerate(self._groups) if suits(data)] or [0]

    def _note_dropouts(self) -> None:
        """Note the input's dropouts on its channels, before filters smear their fits into them."""
        if any(step.needs_dropouts for step in self._job.steps):
            for data in self._groups:
                with self._workspace.clock.timing("steps"):
                    self._recording = with_dropouts(data.with_recording(self._recording))

    def _look(self) -> Any:
        if self._job.look is None:
            return None
        data = called_by(self._groups[0].with_recording(self._recording), Caller())
        with self._workspace.clock.timing("report"):
            return inspect_channels(data, self._job.look)
