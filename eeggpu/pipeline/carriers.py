"""The two ways for rows to get through steps: staying on the device, or streaming in pieces."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from eeggpu._errors import warn
from eeggpu.backend.arrays import Array, keep_where, namespace_of, to_host, upload
from eeggpu.pipeline.task import Task
from eeggpu.pipeline.workspace import Piece, Shape, Workspace
from eeggpu.recording.model import Recording
from eeggpu.recording.samples import time_chunks


class Carrier(ABC):
    """Some rows on their way through the steps. `picks` are their channels, if they are any."""

    in_pieces: bool

    def __init__(self, picks: Sequence[int], workspace: Workspace) -> None:
        self._rows = {channel: row for row, channel in enumerate(picks)}
        self._workspace = workspace

    @abstractmethod
    def preview(self, tasks: Sequence[Task]) -> None:
        """Show the rows to the tasks before any step has changed them."""

    @abstractmethod
    def survey(self, task: Task, method: Callable[..., Any]) -> Any:
        """Return the joined summaries of all pieces."""

    @abstractmethod
    def apply(self, task: Task) -> None:
        """Run a step, now or before the rows are next needed."""

    @abstractmethod
    def channels(self, recording: Recording, picks: Sequence[int]) -> Array:
        """Return channels as they are now, on the device, whether or not they are these rows."""

    @abstractmethod
    def unmixed(self, recording: Recording, picks: Sequence[int], matrix: np.ndarray) -> "Carrier":
        """Return the carrier of ``matrix @ channels``."""

    @abstractmethod
    def mix_in(self, components: Any, matrix: np.ndarray) -> None:
        """Add ``matrix @ change``, where the change is what steps did to `unmixed` rows."""

    @abstractmethod
    def result(self) -> np.ndarray | None:
        """Return the rows on the host, or None if no step changed them."""


def _mixed_change(before: Array, after: Array, matrix: np.ndarray) -> Array:
    """Project back only the change, so that what lies outside the components is kept."""
    xp = namespace_of(before)
    with np.errstate(invalid="ignore"):
        change = after - before
    finite = xp.isfinite(change)
    if not to_host(xp.all(finite)):
        warn("where any channel of the ICA has a gap, steps on components change no channel")
        change = keep_where(finite, change)
    return upload(matrix, change, change.dtype) @ change


class Resident(Carrier):
    """Rows that go to the device once, and come back after the last step."""

    in_pieces = False

    def __init__(self, x: Array, picks: Sequence[int], workspace: Workspace) -> None:
        super().__init__(picks, workspace)
        self.x, self.changed = x, False
        self.unmixed_from: Array = None

    def preview(self, tasks: Sequence[Task]) -> None:
        for task in tasks:
            task.preview(self.x, Piece.whole(self.x.shape))

    def survey(self, task: Task, method: Callable[..., Any]) -> Any:
        return task.look(method, self.x, Piece.whole(self.x.shape))

    def apply(self, task: Task) -> None:
        result = task.apply(self.x, Piece.whole(self.x.shape))
        self.x, self.changed = result, self.changed or result is not self.x

    def channels(self, recording: Recording, picks: Sequence[int]) -> Array:
        xp, x = namespace_of(self.x), self.x
        outside = [channel for channel in picks if channel not in self._rows]
        rows = self._rows | {channel: x.shape[-2] + k for k, channel in enumerate(outside)}
        if outside:
            others = upload(recording.read(outside, dtype=self._workspace.dtype), x)
            x = xp.concat([x, others], axis=-2)
        return xp.take(x, upload([rows[channel] for channel in picks], x), axis=x.ndim - 2)

    @np.errstate(invalid="ignore")
    def unmixed(self, recording: Recording, picks: Sequence[int], matrix: np.ndarray) -> "Resident":
        values = upload(matrix, self.x, self.x.dtype) @ self.channels(recording, picks)
        components = Resident(values, (), self._workspace)
        components.unmixed_from = values
        return components

    def mix_in(self, components: "Resident", matrix: np.ndarray) -> None:
        if components.changed:
            self.x = self.x + _mixed_change(components.unmixed_from, components.x, matrix)
            self.changed = True

    def result(self) -> np.ndarray | None:
        with self._workspace.clock.timing("transfers"):
            return self._workspace.device.download(self.x) if self.changed else None


class Streamed(Carrier):
    """Rows that pass through the device in pieces, and wait on the host in between.

    Steps wait until the cut changes between rows and time, and then run in one pass. A survey
    runs the waiting steps too and drops their result, which is cheaper than to store it.
    """

    in_pieces = True

    def __init__(
        self,
        read: Callable[[Piece], np.ndarray],
        shape: Shape,
        picks: Sequence[int],
        workspace: Workspace,
    ) -> None:
        super().__init__(picks, workspace)
        self.read_first, self._shape = read, shape
        self._stored: np.ndarray | None = None
        self._waiting: list[Task] = []
        self._previewers: Sequence[Task] = ()

    def preview(self, tasks: Sequence[Task]) -> None:
        self._previewers = tasks

    def survey(self, task: Task, method: Callable[..., Any]) -> Any:
        self._turn_to(task)
        summary = None

        def look(x: Array, piece: Piece) -> None:
            nonlocal summary
            summary = task.added(summary, task.look(method, self._run(x, piece, False), piece))

        for _ in self._sweep([*self._waiting, task], look):
            pass
        return summary

    def apply(self, task: Task) -> None:
        self._turn_to(task)
        self._waiting.append(task)

    def channels(self, recording: Recording, picks: Sequence[int]) -> Array:
        self._store()
        values = self._current(recording, picks, Piece.whole(self._shape))
        return self._workspace.device.upload(values)

    @np.errstate(invalid="ignore")
    def unmixed(self, recording: Recording, picks: Sequence[int], matrix: np.ndarray) -> "Streamed":
        self._store()
        values = self._workspace.allocate((*self._shape[:-2], len(matrix), self._shape[-1]))
        for piece in self._chunks():
            values[..., piece.times] = matrix @ self._current(recording, picks, piece)
        return Streamed(lambda piece: np.array(piece.of(values)), values.shape, (), self._workspace)

    def mix_in(self, components: "Streamed", matrix: np.ndarray) -> None:
        after = components.result()
        if after is None:
            return
        out = self._workspace.allocate(self._shape) if self._stored is None else self._stored
        for piece in self._chunks():
            own = Piece.whole(after.shape)._replace(times=piece.times)
            change = _mixed_change(components.read_first(own), own.of(after), matrix)
            piece.of(out)[...] = self._read(piece) + change
        self._stored = out

    def result(self) -> np.ndarray | None:
        self._store()
        return self._stored

    def _chunks(self) -> Iterator[Piece]:
        whole = Piece.whole(self._shape)
        runs = time_chunks(self._shape[-1], math.prod(self._shape[:-1]))
        return (whole._replace(times=run) for run in runs)

    def _read(self, piece: Piece) -> np.ndarray:
        if self._stored is None:
            return self.read_first(piece)
        return np.ascontiguousarray(piece.of(self._stored))

    def _current(self, recording: Recording, picks: Sequence[int], piece: Piece) -> np.ndarray:
        values = np.empty(recording.shape_of(picks, piece.times), self._workspace.dtype)
        for place, channel in enumerate(picks):
            target, row = values[..., place : place + 1, :], self._rows.get(channel)
            if row is None:
                recording.read([channel], piece.times, out=target)
            else:
                target[...] = self._read(piece._replace(rows=slice(row, row + 1)))
        return values

    def _turn_to(self, task: Task) -> None:
        """Store what waits if this step cuts the other way. Previews always go by rows."""
        across = bool(self._waiting) and self._waiting[0].across
        if across != task.across:
            self._store()

    def _run(self, x: Array, piece: Piece, keep: bool) -> Array:
        for task in self._waiting:
            x = task.apply(x, piece, keep)
        return x

    def _sweep(
        self, tasks: Sequence[Task], work: Callable[[Array, Piece], Array | None]
    ) -> Iterator[tuple[Piece, np.ndarray | None]]:
        """Send each piece up, and bring back what `work` returns for it."""
        workspace, previewers, self._previewers = self._workspace, self._previewers, ()
        if tasks and tasks[0].across:
            blocks = [task.ask(task.step.block) for task in tasks]  # type: ignore[attr-defined]
            pieces = workspace.by_time(self._shape, math.lcm(*blocks))
        else:
            pieces = workspace.by_rows(self._shape)

        def compute(index: int, x: Array) -> Array | None:
            for task in previewers:
                task.preview(x, pieces[index])
            workspace.progress(index / len(pieces))
            return work(x, pieces[index])

        blocks_back = workspace.device.map_blocks(compute, map(self._read, pieces))
        return zip(pieces, blocks_back, strict=True)

    def _store(self) -> None:
        """Run the waiting steps, and keep their result."""
        if not self._waiting and not self._previewers:
            return
        n_times = self._shape[-1]
        for task in self._waiting:
            n_times = math.ceil(n_times * task.ratio)
        shape = (*self._shape[:-1], n_times)
        out = self._stored if shape == self._shape else None
        fresh, unchanged = out is None, []

        def run(x: Array, piece: Piece) -> Array | None:
            result = self._run(x, piece, True)
            return None if result is x else result

        for piece, block in self._sweep(self._waiting, run):
            if block is None:
                unchanged.append(piece)
                continue
            out = self._workspace.allocate(shape) if out is None else out
            times = slice(piece.times.start, piece.times.start + block.shape[-1])
            piece._replace(times=times).of(out)[...] = block
            del block
        if out is not None:
            for piece in unchanged if fresh else ():
                piece.of(out)[...] = self._read(piece)
            self._stored = out
        self._shape, self._waiting = shape, []
