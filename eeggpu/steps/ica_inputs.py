"""The working copies that the steps of ICA take from a recording."""

from collections.abc import Hashable, Sequence

import numpy as np

from eeggpu.algorithms.components.working_copy import Copying
from eeggpu.backend.arrays import Array, namespace_of, stacked
from eeggpu.recording.spans import merged, users_bad_spans
from eeggpu.steps.context import Context
from eeggpu.steps.data import Data
from eeggpu.steps.rows import take_rows


def copying_of(data: Data, l_freq: float | None, most: int) -> Copying:
    """Plan a working copy of at most so many samples, without the time that users call bad."""
    unwanted = np.round(merged(users_bad_spans(data.recording)) * data.sfreq).astype(int)
    return Copying.of(data.shape, data.sfreq, l_freq, data.context.joins, unwanted, most)


def copy_of(data: Data, copying: Copying, channels: Sequence[int]) -> Array:
    """Return the working copy of any channels of the rows' rate, in their order."""
    wanted = set(channels)
    order = [index for index in data.channels if index in wanted]

    def copied(x: Array, context: Context) -> list[Array]:
        rows = [row for row, index in enumerate(context.channels[context.rows]) if index in wanted]
        if len(rows) == x.shape[-2] or not rows:
            return [copying.copy(x)] if rows else []
        # Where most are wanted, it is the smaller copy from which they are taken.
        if 2 * len(rows) > x.shape[-2]:
            return [_rows(copying.copy(x), rows)]
        return [copying.copy(take_rows(x, rows))]

    parts = data.reduce_channels(copied) if order else []
    if others := [index for index in channels if index not in data.channels]:
        parts.append(copying.copy(data.take(others)))
    whole = stacked(parts)
    return _rows(whole, [[*order, *others].index(index) for index in channels])


def copy_key(copying: Copying, channels: Sequence[int]) -> Hashable:
    """Return what two working copies of the same samples have in common if they are equal."""
    return copying.l_freq, copying.starts.tobytes(), tuple(copying.joins), tuple(channels)


def _rows(copy: Array, rows: list[int]) -> Array:
    xp = namespace_of(copy)
    chosen = take_rows(xp.reshape(copy, (copy.shape[0], -1)), rows)
    return xp.reshape(chosen, (len(rows), *copy.shape[1:]))
