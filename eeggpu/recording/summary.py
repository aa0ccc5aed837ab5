"""What a recording says of itself. The verdict, the tables and the pages only format this."""

from dataclasses import dataclass

import numpy as np

from eeggpu.algorithms.components.ica import Ica, removed_numbers
from eeggpu.recording.events import Event, is_bad
from eeggpu.recording.model import Recording
from eeggpu.recording.spans import merged, span_of


@dataclass(frozen=True, eq=False)
class Summary:
    """The marked time, bad channels, trials and components of a recording."""

    marked: np.ndarray  # (n, 2) seconds of the uncut recording, or with epochs end to end
    share_marked: float | None  # None if there is no mark, and no step has looked for any
    share_lost: float  # marked for other causes than blinks, which ICA can remove
    in_epochs: bool  # the shares count epochs
    bad_channels: dict[str, tuple[str, ...]]  # with their reasons; interpolated ones too
    trials: int
    trials_kept: int
    ica: Ica | None  # if a step has dealt with it
    removed: list[int]


def summarise(recording: Recording) -> Summary:
    """Gather the facts of a result."""
    uncut = recording.uncut or recording
    own = uncut if uncut.screened or _marks(uncut) else recording
    marks = _marks(own)
    ica = (
        recording.ica
        if recording.ica and (recording.ica.preview or recording.ica.removed)
        else None
    )
    return Summary(
        marked=merged(span_of(uncut, mark) for mark in _marks(uncut)),
        share_marked=_share(own, marks) if marks or own.screened else None,
        share_lost=_share(own, [mark for mark in marks if mark.cause != "blink"]),
        in_epochs=own.n_epochs is not None,
        bad_channels={
            c.name: c.reasons or ("marked",) for c in recording.channels if c.bad or c.interpolated
        },
        trials=len(recording.trials),
        trials_kept=sum(not trial.reason for trial in recording.trials),
        ica=ica,
        removed=removed_numbers(ica) if ica else [],
    )


def _marks(recording: Recording) -> list[Event]:
    return [event for event in recording.events if is_bad(event) and not event.channels]


def _share(recording: Recording, marks: list[Event]) -> float:
    if recording.n_epochs:
        return len({mark.epoch for mark in marks}) / recording.n_epochs
    spans = np.clip(merged(span_of(recording, mark) for mark in marks), 0, recording.duration)
    return float(np.diff(spans).sum() / recording.duration)
