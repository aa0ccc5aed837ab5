"""One step at work on one set of rows. Every call into a step's code is made and checked here."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError, StepError, one_line
from eeggpu.algorithms.artifacts.segments import BadSegments
from eeggpu.backend import cuda
from eeggpu.backend.arrays import Array, is_array, namespace_of
from eeggpu.backend.devices import Device
from eeggpu.pipeline.findings import StepFindings, plain_values
from eeggpu.pipeline.workspace import Piece
from eeggpu.recording.rates import new_edges
from eeggpu.steps import AcrossChannelsStep, Context, Part, RateStep, Result, Step
from eeggpu.steps.base import is_built_in


class DoesNotApply(Exception):
    """An optional step proved not to apply."""

    def __init__(self, task: "Task", reason: str) -> None:
        super().__init__(reason)
        self.task, self.reason = task, reason


class Task:
    """A step, its context, and what it has returned so far."""

    def __init__(self, number: int, step: Step, context: Context, device: Device) -> None:
        self.number, self.step, self.context = number, step, context
        self.across = isinstance(step, AcrossChannelsStep)
        self.skipped: str | None = None
        self.ratio = Fraction(1)
        self._first_context, self._device = context, device
        self._parts: list[Part] = []
        self._preview: Any = None
        self._seconds = 0.0

    @property
    def previews(self) -> bool:
        return not self.skipped and type(self.step).preview is not Step.preview

    def begin_with(self, context: Context) -> None:
        """Set the rows that the step previews and runs on."""
        self.context = self._first_context = context

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Run some of the step's code, and name the step in whatever it raises."""
        started, name = time.perf_counter(), self.step.name
        try:
            result = function(*arguments)
            self._device.synchronize()
        except NotApplicableError as error:
            if self.step.optional:
                raise DoesNotApply(self, str(error)) from error
            rows = f"the channels at {self.context.sfreq:g} Hz"
            rows = "components" if self.step.components else rows
            raise NotApplicableError(f"{name} cannot apply to {rows}: {error}") from error
        except Exception as error:
            if cuda.is_out_of_memory(error):
                raise
            kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
            raise StepError(f"the step {name} failed: {kind}{one_line(error)}") from error
        finally:
            self._seconds += time.perf_counter() - started
        return result

    def ask(self, method: Callable[..., Any], *arguments: Any) -> Any:
        """Call a method of the step that takes the context of all rows last."""
        return self.call(method, *arguments, replace(self.context, preview=self._preview))

    def added(self, total: Any, summary: Any) -> Any:
        """Join a summary to those before it."""
        return summary if total is None else self.call(lambda: total + summary)

    def look(self, method: Callable[..., Any], x: Array, piece: Piece) -> Any:
        """Call a method of the step on a piece."""
        return self.call(method, _read_only(x), _placed(self.context, x, piece))

    def preview(self, x: Array, piece: Piece) -> None:
        context = _placed(self._first_context, x, piece)
        summary = self.call(self.step.preview, _read_only(x), context)
        self._preview = self.added(self._preview, summary)

    def apply(self, x: Array, piece: Piece, keep: bool = True) -> Array:
        """Return the new samples of a piece, or `x` itself if there are none.

        Findings are dropped unless `keep`, as when the piece will come again.
        """
        piece = piece if self.across else piece._replace(times=slice(0, x.shape[-1]))
        joins, first = _placed(self.context, x, piece).joins, piece.times.start
        if self.step.handles_joins or not joins:
            return self._apply(x, piece, keep)
        edges, parts, changed = [0, *joins, x.shape[-1]], [], False
        for (start, stop), (begin, end) in zip(
            pairwise(edges), pairwise(new_edges(edges, self.ratio)), strict=True
        ):
            part = x[..., start:stop]
            result = self._apply(
                part, piece._replace(times=slice(first + start, first + stop)), keep
            )
            changed |= result is not part
            parts.append(result[..., : end - begin])
        return namespace_of(x).concat(parts, axis=-1) if changed else x

    def _apply(self, x: Array, piece: Piece, keep: bool) -> Array:
        given = _read_only(x)
        result = self.call(self.step.apply, given, _placed(self.context, x, piece))
        if isinstance(result, Result):
            if keep:
                self._parts.append(Part(piece.rows, piece.times, piece.epochs, result.findings))
            result = result.samples
        self._check(result, x)
        if result is not given:
            return result
        # Only NumPy can forbid writing, so elsewhere a user's step may have changed its input.
        return x if given is not x or is_built_in(type(self.step)) else x[...]

    def _check(self, result: Any, x: Array) -> None:
        shape = (*x.shape[:-1], math.ceil(x.shape[-1] * self.ratio))
        if not is_array(result):
            fault = f"{type(result).__name__}, not an array"
        elif type(result) is not type(x) or result.device != x.device:
            fault = f"an array on {_place(result)}, not on {_place(x)}"
        elif tuple(result.shape) != shape:
            fault = f"the shape {tuple(result.shape)}, not {shape}"
        elif result.dtype != x.dtype:
            fault = f"the dtype {result.dtype}, not {x.dtype}"
        else:
            return
        raise StepError(f"the step {self.step.name} returned {fault}")

    def find_ratio(self) -> None:
        """Ask a step that changes the rate by how much."""
        if isinstance(self.step, RateStep):
            self.ratio = self.call(self.step.ratio, self.context.sfreq)
            if not isinstance(self.ratio, Fraction) or self.ratio <= 0:
                raise StepError(f"the step {self.step.name} must give a Fraction above 0 as ratio")

    def findings(self) -> StepFindings:
        """Return what the step found in all pieces."""
        context, step = self.context, self.step
        found = StepFindings(step, context.sfreq, context.names, channels=context.channels)
        if self.skipped:
            return replace(found, skipped=self.skipped)
        details = dict(self.call(dict, self.ask(step.conclude, self._parts)))
        marks = details.pop("marks") if isinstance(details.get("marks"), BadSegments) else None
        if step.name:  # an observer's findings go into no file
            details = self.call(plain_values, details)
        for wording in (step.summarise, step.describe):  # a fault shows before anything is written
            self.call(wording, details)
        return replace(found, details=details, bad_segments=marks, seconds=self._seconds)


def _placed(context: Context, x: Array, piece: Piece) -> Context:
    start = piece.times.start
    stop = start + x.shape[-1]
    return replace(
        context,
        joins=tuple(join - start for join in context.joins if start < join < stop),
        rows=piece.rows,
        times=slice(start, stop),
        epochs=piece.epochs,
        xp=namespace_of(x),
    )


def _read_only(x: Array) -> Array:
    if isinstance(x, np.ndarray):
        x = x.view()
        x.flags.writeable = False
    return x


def _place(x: Array) -> str:
    return f"{x.device} ({type(x).__module__.partition('.')[0]})"
