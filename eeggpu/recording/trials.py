"""The trials that were meant to become epochs, and what became of each."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

from eeggpu.recording.events import Event, is_bad

WINDOW = "window"  # the label of trials that have no event


@dataclass(frozen=True)
class Trial:
    """A trial, with the time in seconds of its event.

    It is in the averages unless it has a `reason`. `epoch` is None if it was never cut.
    """

    label: str
    onset: float
    reason: str = ""
    epoch: int | None = None
    conditions: tuple[str, ...] = ()  # if it has several, which `label` then joins by "/"

    @property
    def names(self) -> tuple[str, ...]:
        """The conditions in whose averages it is."""
        return self.conditions or (self.label,)


def of_epochs(trials: Iterable[Trial]) -> list[Trial]:
    """Return the trial of each epoch."""
    return [trial for trial in trials if trial.epoch is not None]


def reason_for(mark: Event) -> str:
    """Return what a trial is dropped for, if a mark touches it."""
    return mark.names[0].rpartition("/")[2]


def as_marked(
    trials: tuple[Trial, ...], old: Iterable[Event], new: Iterable[Event]
) -> tuple[Trial, ...]:
    """Give a reason to the trials whose epochs gained a mark, and clear it where that has gone."""
    before, after = (
        Counter((e.epoch, reason_for(e), e.duration) for e in own if is_bad(e) and not e.channels)
        for own in (old, new)
    )
    gained = {epoch: reason for epoch, reason, _ in after - before}
    marked = {epoch for epoch, _, _ in after}
    return tuple(
        trial
        if trial.epoch is None
        else replace(
            trial, reason=(trial.epoch in marked) * (trial.reason or gained.get(trial.epoch, ""))
        )
        for trial in trials
    )
