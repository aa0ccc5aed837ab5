"""The recording: samples, channels and events, with a link to the file they came from."""

import copy
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from eeggpu.algorithms import checks
from eeggpu.backend.arrays import to_host
from eeggpu.recording.channels import CLEANED_TYPES, Channel, channel_type
from eeggpu.recording.events import Event, joins_of, sample_at
from eeggpu.recording.samples import ArraySamples, Samples

MAX_CHANNELS = 20_000
MAX_TIMES = 2**32
Picks = str | int | Sequence[str | int] | None


@dataclass(frozen=True, eq=False)
class Ica:
    """A decomposition of some channels: ``components = unmixing @ data[channels]``.

    Attributes
    ----------
    unmixing : numpy.ndarray, shape (n_components, len(channels))
    mixing : numpy.ndarray, shape (len(channels), n_components)
    channels : tuple of int
        Positions in the recording, counted from 0.
    """

    unmixing: np.ndarray
    mixing: np.ndarray
    channels: tuple[int, ...]


class Origin(ABC):
    """All that a file holds beyond a `Recording`, so that it can be written back whole."""

    suffix: str
    files: tuple[Path, ...]
    as_read: "Recording"

    @abstractmethod
    def write(self, recording: "Recording", path: Path) -> None:
        """Write the file again, with the recording's changed channels and added events."""

    @abstractmethod
    def extras(self) -> str:
        """Name what another format would lose."""

    def changed(self, recording: "Recording") -> list[int]:
        """Return the channels whose samples are no longer the file's."""
        return recording._samples.differing(self.as_read._samples, len(recording.channels))

    def added(self, recording: "Recording") -> list[Event]:
        """Return the events that the file does not have."""
        return list((Counter(recording.events) - Counter(self.as_read.events)).elements())

    def fits(self, recording: "Recording") -> bool:
        """Tell whether the recording differs only in what `write` can carry over."""
        old = self.as_read
        same = all(
            getattr(old, k) == getattr(recording, k) for k in ("channels", "joins", "tmin", "ica")
        )
        return same and not Counter(old.events) - Counter(recording.events)


def check_size(n_channels: int, n_times: float) -> None:
    """Refuse a size that only a damaged header or a transposed array has."""
    if not 0 < n_channels <= MAX_CHANNELS or not 0 < n_times <= MAX_TIMES:
        raise ValueError(
            f"{n_channels} channels of {n_times:.0f} samples is outside the limits of 1 to "
            f"{MAX_CHANNELS} channels and 1 to {MAX_TIMES} samples"
        )


class Recording:
    """Continuous or epoched signals, with their channels and events.

    `read` makes one from a file, and loads samples only when they are asked for.

    Parameters
    ----------
    data : array, shape (n_channels, n_times) or (n_epochs, n_channels, n_times)
    sfreq : float
        Sampling rate in Hz.
    ch_names : sequence of str, optional
        The default is ``E1``, ``E2`` and so on.
    ch_types : str or sequence of str, optional
        See `Channel`. By default they are judged by the names.
    unit : str
        The unit of `data`.
    events : sequence of Event
    joins : sequence of float
        Seconds at which a new stretch begins, besides those that `events` mark.
    tmin : float
        Time of each epoch's first sample in seconds.
    ica : Ica, optional

    Attributes
    ----------
    channels : tuple of Channel
    events : tuple of Event
    joins : tuple of float
    n_epochs : int or None
        None for continuous data.
    tmin : float
    ica : Ica or None
    """

    def __init__(
        self,
        data: Any,
        sfreq: float,
        ch_names: Sequence[str] | None = None,
        *,
        ch_types: str | Sequence[str] | None = None,
        unit: str = "µV",
        events: Iterable[Event] = (),
        joins: Iterable[float] = (),
        tmin: float = 0.0,
        ica: Ica | None = None,
    ) -> None:
        array = checks.real_array("data", to_host(data))
        if array.ndim not in (2, 3):
            raise ValueError(
                f"data has shape {array.shape}; it must be ([n_epochs,] n_channels, n_times)"
            )
        count, n_times = array.shape[-2:]
        check_size(count, n_times)
        names = [f"E{n + 1}" for n in range(count)] if ch_names is None else list(ch_names)
        if ch_types is None:
            ch_types = [channel_type(name, None) for name in names]
        types = [ch_types] * count if isinstance(ch_types, str) else list(ch_types)
        if len(names) != count or len(types) != count:
            raise ValueError(
                f"data has {count} channels, but there are {len(names)} names and {len(types)} "
                "types"
            )
        sfreq = checks.positive("sfreq", sfreq)
        channels = [
            Channel(name, kind, unit, sfreq, n_times)
            for name, kind in zip(names, types, strict=True)
        ]
        n_epochs = len(array) if array.ndim == 3 else None
        self._fill(ArraySamples(array), channels, events, joins, n_epochs, tmin, ica)
        self._in_memory = array

    def _fill(
        self,
        samples: Samples,
        channels: Iterable[Channel],
        events: Iterable[Event],
        joins: Iterable[float] = (),
        n_epochs: int | None = None,
        tmin: float = 0.0,
        ica: Ica | None = None,
    ) -> None:
        self.channels, self.events = tuple(channels), tuple(events)
        self.n_epochs, self.tmin, self.ica = n_epochs, float(tmin), ica
        times = {*joins, *joins_of(e for e in self.events if e.epoch is None)}
        self.joins = tuple(sorted(time for time in times if 0 < time < self.duration))
        self._samples = samples
        self._in_memory = None
        self._origin: Origin | None = None
        self._history: tuple[str, ...] = ()
        self._band: tuple[float, float] = (0.0, np.inf)

    @property
    def ch_names(self) -> list[str]:
        """The names of the channels."""
        return [channel.name for channel in self.channels]

    @property
    def duration(self) -> float:
        """The length in seconds; with epochs, of each."""
        return self.channels[0].n_times / self.channels[0].sfreq

    @property
    def sfreq(self) -> float:
        """The sampling rate in Hz. With mixed rates this raises; see `channels`."""
        return self._common_rate(range(len(self.channels)))

    @property
    def data(self) -> np.ndarray:
        """All samples, ``([n_epochs,] n_channels, n_times)``, in each channel's unit.

        They are loaded on first use. Changes to them are kept, and written by `write`.
        """
        if self._in_memory is None:
            self.data = self.get_data()
        assert self._in_memory is not None
        return self._in_memory

    @data.setter
    def data(self, values: Any) -> None:
        self._common_rate(range(len(self.channels)))
        values, wanted = (
            checks.real_array("data", to_host(values)),
            self._shape(range(len(self.channels))),
        )
        if values.shape != wanted:
            raise ValueError(f"data has shape {values.shape}, but the recording has {wanted}")
        precision, loaded = self._samples.precision, values.dtype == self._samples.dtype
        self._samples, self._in_memory = ArraySamples(values), values
        if loaded:  # looking at the samples must not change how they are cleaned
            self._samples.precision = precision

    def get_data(self, channels: Picks = None) -> np.ndarray:
        """Copy some channels of one rate, ``([n_epochs,] n_picked, n_times)``.

        Parameters
        ----------
        channels : str, int, or a sequence of them, optional
            Names, types or positions. The default is all.
        """
        picks = range(len(self.channels)) if channels is None else pick(self, channels)
        self._common_rate(picks)
        return self._samples.read(picks)

    def copy(self) -> "Recording":
        """Return a recording that shares nothing changeable with this one."""
        twin = copy.copy(self)
        if self._in_memory is not None:
            twin.data = self._in_memory.copy()
        return twin

    def _common_rate(self, picks: Iterable[int]) -> float:
        rates = sorted({self.channels[index].sfreq for index in picks})
        if len(rates) > 1:
            raise ValueError(
                f"the channels have different rates ({', '.join(f'{rate:g}' for rate in rates)} "
                "Hz); "
                "use get_data with channels of one rate"
            )
        return rates[0]

    def _shape(self, picks: Sequence[int]) -> tuple[int, ...]:
        epochs = () if self.n_epochs is None else (self.n_epochs,)
        return (*epochs, len(picks), self.channels[picks[0]].n_times)

    def __repr__(self) -> str:
        rates = "/".join(f"{rate:g}" for rate in sorted({c.sfreq for c in self.channels}))
        epochs = "" if self.n_epochs is None else f"{self.n_epochs} epochs of "
        return (
            f"<Recording: {len(self.channels)} channels, {epochs}{self.duration:g} s at {rates} Hz>"
        )


def assemble(origin: Origin | None, samples: Samples, *args: Any, **kwargs: Any) -> Recording:
    """Make a recording from a store; the other arguments are those of `Recording._fill`."""
    recording = Recording.__new__(Recording)
    recording._fill(samples, *args, **kwargs)
    if origin:
        origin.as_read, recording._origin = copy.copy(recording), origin
    return recording


def with_samples(recording: Recording, samples: Samples) -> Recording:
    """Return the recording over another store."""
    twin = copy.copy(recording)
    twin._samples, twin._in_memory = samples, None
    return twin


def join_samples(recording: Recording, channel: Channel) -> list[int]:
    """Return the joins as sample numbers of a channel."""
    samples = {sample_at(time, channel.sfreq) for time in recording.joins}
    return sorted(sample for sample in samples if 0 < sample < channel.n_times)


def pick(recording: Recording, wanted: Picks) -> list[int]:
    """Return the positions of channels given by name, type or position; by default, the signals."""
    channels = recording.channels
    if wanted is None:
        return [index for index, channel in enumerate(channels) if channel.type in CLEANED_TYPES]
    picks: list[int] = []
    for item in [wanted] if isinstance(wanted, str | int) else wanted:
        if isinstance(item, str):
            found = [index for index, channel in enumerate(channels) if channel.name == item]
            found = found or [
                index for index, channel in enumerate(channels) if channel.type == item
            ]
            if not found and item not in CLEANED_TYPES:
                known = [*recording.ch_names, *{channel.type for channel in channels}]
                raise ValueError(f"there is no channel or type {item!r}{suggestion(item, known)}")
            picks += found
        else:
            picks.append(checks.integer("channel", item, 0, len(channels) - 1))
    if not picks:
        raise ValueError(f"no channel matches {wanted!r}")
    return list(dict.fromkeys(picks))


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return the end of an error message: the nearest known word, or else some of them."""
    by_case = {name.lower(): name for name in known}
    near = get_close_matches(word.lower(), by_case, n=1)
    if near:
        return f"; did you mean {by_case[near[0]]!r}?"
    names = [repr(name) for name in by_case.values()]
    return f"; there are {', '.join(names[:12])}{', ...' * (len(names) > 12)}" if names else ""
