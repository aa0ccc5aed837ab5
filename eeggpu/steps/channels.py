"""The steps that find bad channels and interpolate them."""

from dataclasses import dataclass

import numpy as np

from eeggpu._errors import NotApplicableError, listed, warn
from eeggpu.algorithms.channels import interpolation
from eeggpu.backend.arrays import Array
from eeggpu.recording.mixing import without_ica
from eeggpu.steps import citations
from eeggpu.steps.base import Step, names
from eeggpu.steps.context import Context
from eeggpu.steps.data import Data, Ran
from eeggpu.steps.found import Applied
from eeggpu.steps.rows import as_epochs
from eeggpu.steps.scalp import Scalp
from eeggpu.steps.search import check_search, search


@dataclass(frozen=True)
class FindBadChannels(Step):
    """Apply `eeggpu.find_bad_channels` to the EEG, and mark what it finds. No sample is changed.

    Time under a ``BAD`` event other than ``BAD_segment`` does not count against a channel.

    Parameters
    ----------
    bad, keep : str or sequence of str
        Channels that are bad besides those that the file marks, and channels never to flag.
    """

    handles_joins = True
    channel_types = ("eeg",)
    citations = (citations.PREP,)
    needs_dropouts = True

    bad: tuple[str, ...] = ()
    keep: tuple[str, ...] = ()

    def check(self) -> None:
        check_search(self)

    def run(self, data: Data) -> Ran:
        return search(self, data)


@dataclass(frozen=True)
class InterpolateChannels(Step):
    """Apply `eeggpu.interpolate_channels` to the EEG channels that are marked as bad.

    Parameters
    ----------
    bad : str or sequence of str
        Further channels to interpolate.
    force : bool
        Interpolate even if over half of the channels are bad.
    whole_head : bool
        Interpolate only if the cap covers the head, or `bad` or `force` is given.
    """

    handles_joins = True
    channel_types = ("eeg",)
    citations = (citations.PERRIN,)

    bad: tuple[str, ...] = ()
    force: bool = False
    whole_head: bool = False

    def check(self) -> None:
        object.__setattr__(self, "bad", names("bad", self.bad))

    def run(self, data: Data) -> Ran:
        scalp = Scalp.of(data)
        scalp.require_common_reference()
        bad = scalp.bad_with(self.bad)
        if self.whole_head and bad.any() and not (self.bad or self.force):
            scalp.require_whole_head()
        interpolation.check_share(bad, self.force)
        targets = self._placed(scalp, bad)
        recording = data.recording.with_channels(scalp.channels_of(bad), bad=True)
        if not targets.any():
            return data.with_recording(recording), _interpolated([])

        matrix = interpolation.spline_matrix(scalp.positions, targets, bad)
        matrix = scalp.spread(matrix * scalp.scales / scalp.scales[targets, None], len(data.names))
        rows = scalp.spread(targets, len(data.names))

        def repaired(x: Array, context: Context) -> Array:
            return context.xp.reshape(
                interpolation.replace_rows(as_epochs(x), rows, matrix), x.shape
            )

        rebuilt = scalp.channels_of(targets)
        if recording.ica and set(rebuilt) & set(recording.ica.channels):
            recording = without_ica(recording, "interpolation")
        recording = recording.with_channels(rebuilt, bad=False, interpolated=True, dropouts=())
        found = _interpolated(scalp.names_of(targets))
        return data.map_time(repaired).with_recording(recording), found

    def _placed(self, scalp: Scalp, bad: np.ndarray) -> np.ndarray:
        """Return the bad channels that have a position. An optional step makes do with those."""
        placed = np.isfinite(scalp.positions[:, 0])
        if (bad & ~placed).any():
            lacking = listed(scalp.names_of(bad & ~placed))
            cause = f"no position is known for {lacking}; give a montage"
            if not (self.optional and (bad & placed).any()):
                raise NotApplicableError(cause)
            warn(f"not interpolated: {cause}")
        return np.asarray(bad & placed)


def _interpolated(names: list[str]) -> Applied:
    sentence = (
        f"Bad channels ({', '.join(names)}) were replaced by spherical splines of order 4 through "
        "the good ones (Perrin et al., 1989)."
    )
    sentence = sentence if names else "No channel was interpolated."
    return Applied(f"interpolated {listed(names) or 'nothing'}", sentence, {"interpolated": names})
