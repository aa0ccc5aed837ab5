"""The working copies that the steps of ICA take from a recording."""

from collections.abc import Sequence

import numpy as np

from eeggpu._errors import Remark, warn
from eeggpu.algorithms.components.working_copy import AMPLE_SAMPLES, Copying
from eeggpu.backend.arrays import Array, namespace_of
from eeggpu.backend.tiling import scratch_budget
from eeggpu.recording.spans import merged, users_bad_spans
from eeggpu.steps.context import Context
from eeggpu.steps.data import Data
from eeggpu.steps.rows import take_rows


def copying_of(data: Data, l_freq: float | None, n_rows: int, most: int) -> Copying:
    """Plan a working copy without the time that users call bad, and within the memory."""
    spans = merged(users_bad_spans(data.recording)) * data.sfreq
    room = most
    if data.context.in_pieces:
        room = max(scratch_budget(data.take(times=slice(1))) // (4 * n_rows), AMPLE_SAMPLES)
    unwanted = np.round(spans).astype(int)
    copying = Copying.of(
        data.shape, data.sfreq, l_freq, data.context.joins, unwanted, min(most, room)
    )
    if copying.thinned and room < most:
        warn(Remark(f"ICA was fitted to {room} samples, for more do not fit the memory limit"))
    return copying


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
    whole = namespace_of(parts[0]).concat(parts, axis=0) if len(parts) > 1 else parts[0]
    return _rows(whole, [[*order, *others].index(index) for index in channels])


def _rows(copy: Array, rows: list[int]) -> Array:
    xp = namespace_of(copy)
    chosen = take_rows(xp.reshape(copy, (copy.shape[0], -1)), rows)
    return xp.reshape(chosen, (len(rows), *copy.shape[1:]))
