"""The EEG among a step's rows."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress

import numpy as np

from eeggpu._errors import NotApplicableError, suggestion
from eeggpu.backend.arrays import Array, namespace_of, upload
from eeggpu.io.conversion import scales_to
from eeggpu.recording.channel_types import depth_contacts
from eeggpu.recording.electrodes import is_bipolar, scalp_positions
from eeggpu.recording.model import Recording
from eeggpu.steps.context import Context


def scalp_channels(recording: Recording) -> list[int]:
    """Return the EEG, less contacts that are numbered along shafts and have no position."""
    pairs = zip(recording.channels, depth_contacts(recording.ch_names), strict=True)
    return [
        index
        for index, (channel, deep) in enumerate(pairs)
        if channel.type == "eeg" and not (deep and np.isnan(channel.position[0]))
    ]


@dataclass(frozen=True, eq=False)
class Scalp:
    """The rows that are EEG. Each array has an entry for each of them."""

    rows: np.ndarray
    channels: list[int]
    names: list[str]
    positions: np.ndarray
    bad: np.ndarray
    scales: np.ndarray  # to the unit of the first
    bipolar: bool

    @staticmethod
    def of(context: Context) -> "Scalp":
        recording = context.recording
        scalp = set(scalp_channels(recording))
        is_eeg = [index in scalp for index in context.channels]
        if not any(is_eeg):
            raise NotApplicableError("none of the channels is scalp EEG")
        channels, names = (
            list(compress(context.channels, is_eeg)),
            list(compress(context.names, is_eeg)),
        )
        bipolar, positions = is_bipolar(names), scalp_positions(recording, channels)
        scales = scales_to(recording, 1e-6).ravel()[channels]
        return Scalp(
            np.flatnonzero(is_eeg),
            channels,
            names,
            np.full_like(positions, np.nan) if bipolar else positions,
            np.array([recording.channels[index].bad for index in channels]),
            scales / scales[0],
            bipolar,
        )

    def refuse_bipolar(self) -> None:
        """Refuse what needs one reference for all channels."""
        if self.bipolar:
            raise NotApplicableError(
                f"the channels are bipolar, such as {self.names[0]}, and share no reference"
            )

    def named(self, option: str, names: Iterable[str]) -> np.ndarray:
        """Mark the channels that an option names."""
        for name in names:
            if name not in self.names:
                hint = suggestion(name, self.names)
                raise ValueError(f"{option}: {name!r} is not among the EEG channels{hint}")
        return np.isin(self.names, list(names))

    def names_of(self, mask: np.ndarray) -> list[str]:
        return list(compress(self.names, mask))

    def samples(self, x: Array) -> Array:
        """Return the EEG of a piece in one unit, (n_epochs, n_channels, n_times)."""
        xp, x = namespace_of(x), as_epochs(x)
        if self.rows[-1] - self.rows[0] + 1 == len(self.rows):
            x = x[:, int(self.rows[0]) : int(self.rows[-1]) + 1, :]
        else:
            x = xp.take(x, upload(self.rows, x), axis=1)
        return x if (self.scales == 1).all() else x * upload(self.scales[:, None], x, x.dtype)

    def spread(self, values: np.ndarray, count: int) -> np.ndarray:
        """Put values along the last axis among zeros for `count` rows."""
        wide = np.zeros((*values.shape[:-1], count), values.dtype)
        wide[..., self.rows] = values
        return wide


def as_epochs(x: Array) -> Array:
    """Give a continuous piece a first axis of one epoch."""
    return x if x.ndim == 3 else x[None, ...]
