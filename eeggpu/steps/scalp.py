"""The scalp EEG among a step's rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from eeggpu._errors import NotApplicableError, suggestion
from eeggpu.algorithms.channels.splines import directions, is_lopsided
from eeggpu.backend.arrays import Array, upload
from eeggpu.recording.channels import scales_to
from eeggpu.recording.review import decided
from eeggpu.recording.scalp import scalp_channels, scalp_positions, why_no_common_reference
from eeggpu.steps.data import Data
from eeggpu.steps.rows import as_epochs, take_rows

FEWEST_ON_A_HEAD = 16


@dataclass(frozen=True, eq=False)
class Scalp:
    """The rows that are scalp EEG. Each array has an entry for each of them."""

    rows: np.ndarray
    channels: list[int]
    names: list[str]
    positions: np.ndarray
    bad: np.ndarray
    scales: np.ndarray  # to the unit of the first
    unlike_references: str | None  # why they share no reference
    vouched: np.ndarray  # a reviewer has called it good

    @staticmethod
    def of(data: Data, also: Sequence[int] = ()) -> "Scalp":
        """Return the scalp EEG, with the channels `also` counted among it."""
        recording = data.recording
        on_scalp = {*scalp_channels(recording), *also}
        chosen = [index in on_scalp for index in data.channels]
        if not any(chosen):
            raise NotApplicableError("none of the channels is scalp EEG")
        channels = list(compress(data.channels, chosen))
        names = list(compress(data.names, chosen))
        unlike = why_no_common_reference(names)
        positions = scalp_positions(recording, channels)
        scales = scales_to(recording.channels, 1e-6).ravel()[channels]
        return Scalp(
            np.flatnonzero(chosen),
            channels,
            names,
            np.full_like(positions, np.nan) if unlike else positions,
            np.array([recording.channels[index].bad for index in channels]),
            scales / scales[0],
            unlike,
            np.isin(names, [decision.value for decision in decided(recording, "good_channel")]),
        )

    def require_common_reference(self) -> None:
        """Refuse channels that were not recorded against one reference."""
        if self.unlike_references:
            raise NotApplicableError(self.unlike_references)

    def require_whole_head(self) -> None:
        """Refuse a cap whose average is no zero, and whose splines would bend the maps."""
        cause = f"{len(self.rows)} electrodes, which is under {FEWEST_ON_A_HEAD}"
        if len(self.rows) >= FEWEST_ON_A_HEAD:
            try:
                if not is_lopsided(directions(self.positions)):
                    return
            except NotApplicableError:  # without positions, the count decides
                return
            cause = "its electrodes close together"
        raise NotApplicableError(f"the cap does not cover the head (whole_head): it has {cause}")

    def named(self, option: str, names: Iterable[str]) -> np.ndarray:
        """Mark the channels that an option names."""
        for name in names:
            if name not in self.names:
                hint = suggestion(name, self.names)
                raise ValueError(f"{option}: {name!r} is not among the EEG channels{hint}")
        return np.isin(self.names, list(names))

    def bad_with(self, names: Iterable[str]) -> np.ndarray:
        """Mark the bad channels, and those of a step's option unless a reviewer objects."""
        return np.asarray(self.bad | (self.named("bad", names) & ~self.vouched))

    def names_of(self, mask: np.ndarray) -> list[str]:
        return list(compress(self.names, mask))

    def channels_of(self, mask: np.ndarray) -> list[int]:
        return list(compress(self.channels, mask))

    def samples(self, x: Array) -> Array:
        """Return the EEG of a piece in one unit, (n_epochs, n_channels, n_times)."""
        x = take_rows(as_epochs(x), self.rows.tolist())
        return x if (self.scales == 1).all() else x * upload(self.scales[:, None], x, x.dtype)

    def spread(self, values: np.ndarray, count: int) -> np.ndarray:
        """Put values along the last axis among zeros for `count` rows."""
        wide = np.zeros((*values.shape[:-1], count), values.dtype)
        wide[..., self.rows] = values
        return wide
