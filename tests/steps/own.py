"""Steps of each kind, written as a lab would."""

from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from eeggpu.steps import Result, Step


@dataclass(frozen=True)
class ClipRows(Step):
    limit: float = 100.0

    def apply(self, x, context):
        xp = context.xp
        over = xp.abs(x) > self.limit
        clipped = xp.minimum(xp.maximum(x, -self.limit), self.limit)
        return Result(clipped, {"clipped": xp.count_nonzero(over, axis=-1)})


@dataclass(frozen=True)
class ScaleToPeak(Step):
    def run(self, data):
        def peak(x, context):
            xp = context.xp
            return [float(xp.max(xp.abs(xp.where(xp.isfinite(x), x, xp.zeros_like(x)))))]

        largest = max(data.reduce_channels(peak))
        return data.map_channels(lambda x, context: x / largest)


@dataclass(frozen=True)
class LessMean(Step):
    def run(self, data):
        return data.map_time(lambda x, context: x - context.xp.mean(x, axis=-2, keepdims=True))


@dataclass(frozen=True)
class Thin(Step):
    factor: int = 2

    def run(self, data):
        def thinned(x, context):
            edges = [0, *context.joins, x.shape[-1]]
            parts = [
                x[..., start : stop : self.factor][
                    ..., : -(-stop // self.factor) + -start // self.factor
                ]
                for start, stop in pairwise(edges)
            ]
            return context.xp.concat(parts, axis=-1)

        return data.map_channels(thinned, ratio=Fraction(1, self.factor))
