"""Running a step that has `apply`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from eeggpu.backend.arrays import Array, to_host
from eeggpu.steps.calls import Collector, Part, check_samples
from eeggpu.steps.context import Context, Result
from eeggpu.steps.data import Data, Ran, collected
from eeggpu.steps.found import Found


@dataclass(frozen=True)
class Totals(Found):
    """The findings of `apply`, added up over time and epochs, and listed by row."""

    totals: dict[str, Any]

    @staticmethod
    def of(parts: Sequence[Part], n_rows: int) -> "Totals":
        totals: dict[str, np.ndarray] = {}
        for rows, findings in parts:
            count = rows.stop - rows.start
            for key, found in findings.items():
                values = to_host(found)
                if values.shape[-1:] != (count,):
                    raise ValueError(f"the finding {key!r} must have one number for each row")
                values = values.reshape(-1, count).sum(axis=0)
                totals.setdefault(key, np.zeros(n_rows, values.dtype))
                totals[key][rows] += values
        return Totals({key: values.tolist() for key, values in totals.items()})

    def details(self) -> dict[str, Any]:
        return self.totals

    def summary(self) -> str:
        return ", ".join(f"{key} {sum(values):g} in all" for key, values in self.totals.items())


def run_apply(step: Any, data: Data) -> Ran:
    """Map the rows by the step's `apply`, on each continuous segment or on all."""

    def by_segment(x: Array, context: Context) -> Result:
        first = context.times.start
        joins = () if step.handles_joins else context.joins
        segments = []
        parts = []
        changed = False
        for start, stop in pairwise([0, *joins, x.shape[-1]]):
            given = x[..., start:stop] if joins else x
            own = replace(context, joins=(), times=slice(first + start, first + stop))
            result = step.apply(given, own if joins else context)
            if isinstance(result, Result):
                parts.append((context.rows, result.findings))
                result = result.samples
            check_samples(result, given, tuple(given.shape))
            changed |= result is not given
            segments.append(result)
        if joins and changed:
            return Result(context.xp.concat(segments, axis=-1), parts)
        return Result(segments[0] if changed else x, parts)

    collector = Collector(data.shape, by_segment)
    mapped = data.map_channels(collector)
    parts = collected(mapped, collector)
    n_rows = len(data.names)
    return mapped, lambda: Totals.of(parts(), n_rows)
