"""One step's turn on one group of rows. Every call into a step's code is made here."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from eeggpu._errors import NotApplicableError, StepError, collect_warnings, one_line
from eeggpu.backend import cuda
from eeggpu.pipeline.findings import StepFindings, plain_values
from eeggpu.pipeline.workspace import Workspace
from eeggpu.steps.base import Step, is_built_in
from eeggpu.steps.calls import BrokenContract, Caller
from eeggpu.steps.components import on_components
from eeggpu.steps.data import Data, Ran, called_by
from eeggpu.steps.found import Found

Key = tuple[int, int]
"""A step's place in the recipe, and that of the rows among the groups of each rate."""


class Failed(Exception):
    """An error whose step is known. It passes through the later step that set the work off."""

    def __init__(self, turn: "Turn", error: Exception) -> None:
        super().__init__(str(error))
        self.key = turn.key
        self.skips = turn.may_skip and isinstance(error, NotApplicableError)
        self.for_user = turn.explained(error)


class Turn(Caller):
    """A step, the rows that it runs on, and what has come of that."""

    def __init__(
        self, key: Key, step: Step, data: Data, workspace: Workspace, required: bool
    ) -> None:
        self.key = key
        self.may_skip = step.optional and not (required and data.is_main)
        self.step = step
        self.trusted = is_built_in(type(step))
        self.warnings: list[str] = []
        self._workspace = workspace
        self._outcome = StepFindings(
            step, data.sfreq, data.names, channels=data.channels, is_main=data.is_main
        )
        if step.components:
            self._outcome = replace(self._outcome, names=(), channels=())
        self._found: Found | Callable[[], Found] = Found()

    def timed(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with self._workspace.clock.timing(self.key), collect_warnings(self.warnings):
            result = function(*arguments)
            self._workspace.device.synchronize()
        return result

    def blamed(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return self.timed(function, *arguments)
        except Failed:
            raise
        except Exception as error:
            if cuda.is_out_of_memory(error):
                raise
            raise Failed(self, error) from error

    def explained(self, error: Exception) -> Exception:
        """Return an error that names the step."""
        name = self.step.name
        if isinstance(error, NotApplicableError):
            rows = f"the channels at {self._outcome.sfreq:g} Hz"
            rows = "components" if self.step.components else rows
            return NotApplicableError(f"{name} cannot apply to {rows}: {error}")
        if isinstance(error, BrokenContract):
            return StepError(f"the step {name} {error}")
        kind = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
        return StepError(f"the step {name} failed: {kind}{one_line(error)}")

    def take(self, data: Data) -> Data:
        """Run the step. Some of its work may be put off."""
        data = called_by(data, self)
        if self.step.components:
            ran, sources = self.blamed(on_components, self._run, self.step.components, data)
            self._outcome = replace(self._outcome, names=sources.names)
        else:
            ran = self.blamed(self._run, data)
        data, self._found = ran
        if not self.step.components:  # it may have changed the channels
            self._outcome = replace(self._outcome, names=data.names, channels=data.channels)
        return data

    def skip(self, reason: str) -> None:
        """Note that the step does not apply, and forget all else of it."""
        self._outcome = replace(self._outcome, skipped=reason)
        self.warnings.clear()

    def _run(self, data: Data) -> Ran:
        result: Any = self.step.run(data)
        match result:
            case Data():
                return result, Found()
            case (Data(), found) if isinstance(found, Found) or callable(found):
                return result[0], found
        raise BrokenContract(f"returned {type(result).__name__}, not Data or Data and Found")

    def findings(self) -> StepFindings:
        """Return what the step found, once all rows have passed."""
        return self._outcome if self._outcome.skipped else self.blamed(self._conclude)

    def _conclude(self) -> StepFindings:
        found = self._found if isinstance(self._found, Found) else self._found()
        if not isinstance(found, Found):
            raise BrokenContract(f"gave {type(found).__name__} as its findings, not Found")
        # A fault in these shows before anything is written.
        plain_values([found.details(), found.columns(), found.summary(), found.methods(self.step)])
        found.pictures()
        found.figures()
        return replace(self._outcome, seconds=self._workspace.clock.seconds[self.key], found=found)
