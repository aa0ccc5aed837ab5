"""The pieces of a step's data, with the context that frames need at their ends."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from eeggpu.algorithms.targeted.frames import Excerpt, Frames, in_shape
from eeggpu.algorithms.targeted.tally import Tally
from eeggpu.backend.arrays import Array
from eeggpu.steps.calls import Collector
from eeggpu.steps.context import Context, Result
from eeggpu.steps.data import Data, channels_of, collected, settled


@dataclass(frozen=True, eq=False)
class Subtracted:
    """A picture for the report: where a gate took how much, in µV² and on the step's rows."""

    title: str
    tally: Tally = field(repr=False)
    freqs: np.ndarray = field(repr=False)
    seconds: float  # of the data, with epochs end to end


class Excerpts:
    """The rows of some data, and after them any other channels of their rate."""

    def __init__(self, data: Data, others: Sequence[int] = ()) -> None:
        self._data = settled(data)
        self._channels = [*data.channels, *others]
        self.frames = Frames(data.shape, data.sfreq, data.context.joins)

    def survey(self, look: Callable[[Excerpt], list[Any]]) -> list[Any]:
        """Call a function on each excerpt, and join its lists."""
        return self._data.reduce_time(lambda x, context: look(self._excerpt(x, context)))

    def mapped(self, change: Callable[[Excerpt], tuple[Array, Any]]) -> tuple[Data, Any]:
        """Replace the rows by a function's samples, and add up its accounts."""

        def changed(x: Array, context: Context) -> Result:
            rows, account = change(self._excerpt(x, context))
            return Result(in_shape(rows[: x.shape[-2], :], x.shape), [(context.rows, account)])

        collector = Collector(self._data.shape, changed)
        mapped = self._data.map_time(collector)
        return mapped, reduce(add, (account for _, account in collected(mapped, collector)()))

    def picture(self, title: str, tally: Tally) -> Subtracted:
        """Return what the report draws of an account."""
        return Subtracted(title, tally, self.frames.freqs, self.frames.total / self.frames.sfreq)

    def _excerpt(self, x: Array, context: Context) -> Excerpt:
        x = channels_of(x, context, self._channels)
        if x.ndim == 3:
            return Excerpt.of(x, context.epochs.start * context.n_times)
        own = range(context.times.start, context.times.stop)
        first = max(own.start - self.frames.reach, 0)
        stop = min(own.stop + self.frames.reach, context.n_times)
        before, after = (
            [self._data.take(self._channels, slice(*ends))] if ends[0] < ends[1] else []
            for ends in ((first, own.start), (own.stop, stop))
        )
        wider = context.xp.concat([*before, x, *after], axis=1) if before or after else x
        return Excerpt(wider, first, own)
