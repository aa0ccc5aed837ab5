"""Steps of each kind, written as a lab would."""

from dataclasses import dataclass
from fractions import Fraction

from eeggpu.steps import AcrossChannelsStep, RateStep, Result, Step, SurveyStep


@dataclass(frozen=True)
class ClipRows(Step):
    limit: float = 100.0

    def apply(self, x, context):
        xp = context.xp
        over = xp.abs(x) > self.limit
        clipped = xp.minimum(xp.maximum(x, -self.limit), self.limit)
        return Result(clipped, {"clipped": xp.count_nonzero(over, axis=-1)})


@dataclass(frozen=True)
class ScaleToPeak(SurveyStep):
    def survey(self, x, context):
        xp = context.xp
        return [float(xp.max(xp.abs(xp.where(xp.isfinite(x), x, xp.zeros_like(x)))))]

    def plan(self, summary, context):
        return max(summary)

    def apply(self, x, context):
        return x / context.plan


@dataclass(frozen=True)
class LessMean(AcrossChannelsStep):
    def apply(self, x, context):
        assert x.shape[-2] == len(context.names)
        return x - context.xp.mean(x, axis=-2, keepdims=True)


@dataclass(frozen=True)
class Thin(RateStep):
    factor: int = 2

    def ratio(self, sfreq):
        return Fraction(1, self.factor)

    def apply(self, x, context):
        return x[..., :: self.factor] * 1
