"""Taking the channels of one rate through the steps."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import groupby

import numpy as np

from eeggpu._errors import DeviceMemoryError, NotApplicableError, StepError
from eeggpu.backend import cuda
from eeggpu.backend.devices import Device
from eeggpu.backend.tiling import DEFAULT_BUDGET, limits
from eeggpu.pipeline.carriers import Carrier, Resident, Streamed
from eeggpu.pipeline.findings import StepFindings
from eeggpu.pipeline.task import DoesNotApply, Task
from eeggpu.pipeline.workspace import DEVICE_COPIES, SCRATCH_SHARE, Piece, Workspace
from eeggpu.recording.ica import Ica
from eeggpu.recording.model import Recording
from eeggpu.recording.rates import at_new_rate, new_edges
from eeggpu.recording.triggers import resample_triggers
from eeggpu.steps import Context, RateStep, Step, SurveyStep


def run_steps(
    steps: Sequence[Step],
    recording: Recording,
    picks: Sequence[int],
    followers: Sequence[int],
    workspace: Workspace,
) -> tuple[Recording, list[StepFindings]]:
    """Run steps on channels of one rate. `followers` are not cleaned, but keep to that rate.

    The run starts again if an optional step proves not to apply only once it has begun, and in
    smaller pieces if the device runs out of memory.
    """
    device, shape = workspace.device, recording.shape_of(picks)
    scratch = min(int(workspace.memory * SCRATCH_SHARE), DEFAULT_BUDGET)
    skipped: dict[int, str] = {}
    growth, clock = _growth(steps, recording.channels[picks[0]].sfreq), workspace.clock
    with device.activate(), ExitStack() as stack:
        # What fits the host is read before the turn on the device, while another recording has it.
        fits, loaded = workspace.bytes_of(shape) <= workspace.sized(growth, None).room, []
        if fits and device.free_bytes() is None:
            with clock.timing("reading"):
                loaded.append(recording.view(picks, dtype=workspace.dtype))
        elif fits:
            loaded.append(_read(recording, picks, Piece.whole(shape), workspace))
        with clock.timing("waiting"):
            stack.enter_context(device.turn())
        stack.enter_context(limits(memory=scratch if device.free_bytes() is None else None))
        workspace = workspace.sized(growth, device.free_bytes())
        while True:
            try:
                return _Run(recording, picks, followers, workspace, loaded).through(steps, skipped)
            except DoesNotApply as late:
                skipped[late.task.number] = late.reason
                continue
            except Exception as error:
                if device.free_bytes() is None or not cuda.is_out_of_memory(error):
                    raise
                needed = getattr(error, "needed", 0)
            device.release_memory()
            row_bytes = workspace.bytes_of(shape) / len(picks)
            if workspace.room < 2 * row_bytes:
                free = device.free_bytes() or 0
                needed = max(DEVICE_COPIES * row_bytes + needed, 2 * free)
                raise DeviceMemoryError(device.name, needed, free)
            workspace = replace(workspace, room=min(workspace.room, workspace.bytes_of(shape)) / 2)


def _read(
    recording: Recording, picks: Sequence[int], piece: Piece, workspace: Workspace
) -> np.ndarray:
    """Read a piece straight into memory that the device can copy from."""
    rows = picks[piece.rows]
    with workspace.clock.timing("reading"):
        out = workspace.device.host_array(
            recording.shape_of(rows, piece.times, piece.epochs), workspace.dtype
        )
        return recording.read(rows, piece.times, epochs=piece.epochs, out=out)


def _growth(steps: Sequence[Step], sfreq: float) -> float:
    """Return how many times as long the rows get at most."""
    rate = highest = sfreq
    for step in steps:
        if isinstance(step, RateStep):
            try:
                rate *= float(step.ratio(rate))
            except Exception:  # it is reported when the step's turn comes
                continue
            highest = max(highest, rate)
    return highest / sfreq


class _Run:
    """One attempt. The recording is kept up to date in all but the samples of the picks."""

    def __init__(
        self,
        recording: Recording,
        picks: Sequence[int],
        followers: Sequence[int],
        workspace: Workspace,
        loaded: list[np.ndarray],
    ) -> None:
        self._loaded = loaded  # the samples, if they are read; taken out so that they can be freed
        self._recording, self._picks, self._followers = recording, list(picks), followers
        self._report = workspace.progress
        self._workspace = replace(workspace, progress=self._advance)
        self._done, self._share, self._count = 0, 0.0, 1

    def through(
        self, steps: Sequence[Step], skipped: Mapping[int, str]
    ) -> tuple[Recording, list[StepFindings]]:
        """Return the cleaned recording and each step's findings."""
        carrier, self._count = self._carrier(), len(steps) + 1
        context, device = self._context(carrier), self._workspace.device
        tasks = [Task(number, step, context, device) for number, step in enumerate(steps)]
        for task in tasks:
            task.skipped = skipped.get(task.number)
        carrier.preview([task for task in tasks if task.previews and not task.step.components])
        for components, group in groupby(tasks, lambda task: task.step.components):
            if components:
                self._on_components(list(group), carrier)
            else:
                for task in group:
                    self._take(task, carrier, self._context(carrier))
        values = carrier.result()
        if values is not None:
            self._recording = self._recording.with_samples(self._picks, values)
        return self._recording, [task.findings() for task in tasks]

    def _advance(self, share: float) -> None:
        self._share = max(self._share, (self._done + share) / self._count)
        self._report(self._share)

    def _carrier(self) -> Carrier:
        recording, picks, workspace = self._recording, self._picks, self._workspace
        shape = recording.shape_of(picks)
        if workspace.bytes_of(shape) > workspace.room:
            self._loaded.clear()
            return Streamed(
                partial(_read, recording, picks, workspace=workspace), shape, picks, workspace
            )
        host = (
            self._loaded.pop()
            if self._loaded
            else _read(recording, picks, Piece.whole(shape), workspace)
        )
        with workspace.clock.timing("transfers"):
            return Resident(workspace.device.upload(host), picks, workspace)

    def _context(self, carrier: Carrier) -> Context:
        recording, picks = self._recording, self._picks
        channel, whole = recording.channels[picks[0]], Piece.whole(recording.shape_of(picks))
        return Context(
            recording,
            tuple(picks),
            tuple(recording.channels[index].name for index in picks),
            channel.sfreq,
            channel.n_times,
            tuple(recording.join_samples(picks[0])),
            in_pieces=carrier.in_pieces,
            **whole._asdict(),
        )

    def _take(
        self, task: Task, carrier: Carrier, context: Context, channels: Carrier | None = None
    ) -> None:
        """Plan a step and hand it to the carrier. `channels` carries them if this does not."""
        task.context = context
        try:
            if not task.skipped:
                self._plan(task, carrier, channels or carrier)
        except DoesNotApply as early:
            if early.task is not task:
                raise
            task.skipped = early.reason
        if not task.skipped:
            self._recording = task.ask(task.step.amend)
            if not isinstance(self._recording, Recording):
                raise StepError(f"the step {task.step.name} must return a Recording from amend")
            carrier.apply(task)
            if task.ratio != 1:
                self._follow(task)
        self._done += 1
        self._advance(0)

    def _plan(self, task: Task, carrier: Carrier, channels: Carrier) -> None:
        step = task.step
        task.find_ratio()
        task.context = replace(task.context, plan=task.ask(step.prepare))
        wanted = task.ask(step.companions)
        if wanted:
            companions = channels.channels(self._recording, wanted)
            task.context = replace(task.context, companions=companions)
        if isinstance(step, SurveyStep):
            for _ in range(task.ask(step.surveys)):
                summary = carrier.survey(task, step.survey)
                task.context = replace(task.context, plan=task.ask(step.plan, summary))

    def _follow(self, task: Task) -> None:
        """Bring events, joins and the channels that are not cleaned to a step's new rate."""
        old, context, ratio = self._recording, task.context, task.ratio
        new = at_new_rate(old, [*self._picks, *self._followers], ratio)
        if self._followers:
            values = self._workspace.allocate(new.shape_of(self._followers), np.float64)
            ends = [0, *context.joins, context.n_times]
            edges = np.array([ends, new_edges(ends, ratio)])
            for row, index in enumerate(self._followers):
                values[..., row : row + 1, :] = _follower(task, old, index, ratio, edges)
            new = new.with_samples(self._followers, values, old.precision)
        self._recording = new

    def _on_components(self, tasks: list[Task], carrier: Carrier) -> None:
        ica, wanted = self._recording.ica, tasks[0].step.components
        for task in tasks:
            task.context = replace(self._context(carrier), channels=(), names=())
            try:
                numbers = task.call(_chosen_components, ica, wanted)
            except DoesNotApply as early:
                task.skipped = early.reason
        if all(task.skipped for task in tasks) or ica is None:
            return
        components = carrier.unmixed(self._recording, ica.channels, ica.unmixing[numbers])
        names = tuple(f"component {number}" for number in numbers)
        context = replace(
            self._context(carrier), channels=(), names=names, rows=slice(0, len(names))
        )
        for task in tasks:
            task.begin_with(context)
        components.preview([task for task in tasks if task.previews])
        for task in tasks:
            self._take(task, components, replace(context, recording=self._recording), carrier)
        mixing = np.zeros((len(self._picks), len(numbers)))
        for place, channel in enumerate(ica.channels):
            if channel in self._picks:
                mixing[self._picks.index(channel)] = ica.mixing[place, numbers]
        carrier.mix_in(components, mixing)


def _follower(
    task: Task, old: Recording, index: int, ratio: Fraction, edges: np.ndarray
) -> np.ndarray:
    """Return one channel at the new rate. A trigger channel is never filtered."""
    values, name = old.read([index], dtype=np.float64), old.channels[index].name
    if old.channels[index].type == "stim":
        return np.apply_along_axis(resample_triggers, -1, values, float(ratio), edges, name)
    context = replace(task.context, channels=(index,), names=(name,), in_pieces=False)
    alone = Task(task.number, task.step, context, Device())
    alone.ratio = ratio
    return alone.apply(values, Piece.whole(values.shape))


def _chosen_components(ica: Ica | None, wanted: bool | tuple[int, ...]) -> list[int]:
    if ica is None:
        raise NotApplicableError("the recording has no ICA decomposition")
    if isinstance(wanted, bool):
        return list(range(len(ica.unmixing)))
    if max(wanted) >= len(ica.unmixing):
        raise NotApplicableError(
            f"there is no component {max(wanted)}; the last is {len(ica.unmixing) - 1}"
        )
    return sorted(set(wanted))
