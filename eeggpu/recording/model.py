"""The recording: samples, channels and events, whatever file they came from."""

import copy
import dataclasses
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from eeggpu._errors import suggestion
from eeggpu.algorithms import checks
from eeggpu.algorithms.components.ica import Ica
from eeggpu.backend.arrays import to_host
from eeggpu.backend.buffers import host_empty
from eeggpu.recording.channel_types import channel_types
from eeggpu.recording.channels import CLEANED_TYPES, Channel, cleaned_by_default
from eeggpu.recording.decisions import Decision
from eeggpu.recording.design import Design, Measure
from eeggpu.recording.events import Event, joins_of, sample_at
from eeggpu.recording.samples import ALL, ArraySamples, MixedSamples, PatchedSamples, Samples
from eeggpu.recording.trials import Trial

MAX_CHANNELS = 20_000
MAX_TIMES = 2**32
Picks = str | int | Sequence[str | int] | None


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
        An array on a GPU is copied to the host.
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
        Boundaries in seconds, besides those that `events` mark.
    tmin : float
        Time of each epoch's first sample in seconds.
    ica : Ica, optional
    positions : array, shape (n_channels, 3), optional
        See `Channel`.

    Attributes
    ----------
    channels : tuple of Channel
    events : tuple of Event
    n_epochs : int or None
        None for continuous data.
    tmin : float
    ica : Ica or None
    subject : str or None
    started : datetime.datetime or None
        The subject's code and the start of the recording, if the file gives them.
    line_freq : float or None
        The mains frequency in Hz, if a BIDS sidecar gives it.
    reference : tuple of str
        The reference that eeggpu applied: ``("average",)``, or the names of channels.
    sidecars : tuple of pathlib.Path
        The files beside the recording's own that were read with it.
    montage : dict of str to numpy.ndarray, or None
        All positions of the montage or table that placed the channels, for any that is added.
    review, waiting : tuple
        A reviewer's decisions that are in force, and those on channels that have yet to be named.
    notes : tuple of Event
        Marks that a step made for inspection only, such as those of single channels.
    screened : bool
        Whether a step has looked for time to mark.
    projectors : tuple of str
        MNE's projectors for the EEG that have not been applied, other than its average.
    baseline : (float, float) or None
        The interval in seconds whose mean was subtracted from each epoch.
    anonymous : bool
        Whether a file of it may name the person by `subject` alone.
    triggers : tuple of Event, or None
        During a cleaning, the codes on trigger channels that are not among the events.
    weights : numpy.ndarray or None
        If a cleaning changed the list of channels: how they follow from those of its input.
    uncut : Recording or None
        If a cleaning cut the epochs: the continuous recording at that time, without samples.
    trials : tuple
        If eeggpu cut the epochs: each trial's ``label``, ``onset`` in the continuous recording,
        ``epoch`` if it was cut, and the ``reason`` for which it is in no average, if there is one.
    design : object or None
        If those lie at events: the ``conditions`` and the ``contrasts`` that the recipe names.
    measures : tuple
        Each measure's ``label``, ``picks``, ``tmin``, ``tmax`` and ``scores``, one for each epoch.
    history : tuple of str
        A line for each cleaning since the recording was read.
    origin : object
        What the file held beyond all this. Only its format's writer looks inside.
    """

    channels: tuple[Channel, ...]
    events: tuple[Event, ...]
    n_epochs: int | None = None
    tmin: float = 0.0
    ica: Ica | None = None
    subject: str | None = None
    started: datetime | None = None
    line_freq: float | None = None
    reference: tuple[str, ...] = ()
    sidecars: tuple[Path, ...] = ()
    montage: dict[str, np.ndarray] | None = None
    review: tuple[Decision, ...] = ()
    waiting: tuple[Decision, ...] = ()
    notes: tuple[Event, ...] = ()
    screened: bool = False
    projectors: tuple[str, ...] = ()
    baseline: tuple[float, float] | None = None
    anonymous: bool = False
    triggers: tuple[Event, ...] | None = None
    weights: np.ndarray | None = None
    uncut: "Recording | None" = None
    trials: tuple[Trial, ...] = ()
    design: Design | None = None
    measures: tuple[Measure, ...] = ()
    history: tuple[str, ...] = ()
    origin: Any = None
    _joins_of: tuple[tuple[Event, ...], set[float]] = (), set()  # the events last looked through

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
        positions: Any = None,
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
            ch_types = channel_types(names)
        types = [ch_types] * count if isinstance(ch_types, str) else list(ch_types)
        if len(names) != count or len(types) != count:
            raise ValueError(
                f"data has {count} channels, but there are {len(names)} names and {len(types)} "
                "types"
            )
        sfreq = checks.positive("sfreq", sfreq)
        places = checks.positions(positions, count).tolist()
        channels = [
            Channel(name, kind, unit, sfreq, n_times, tuple(place))
            for name, kind, place in zip(names, types, places, strict=True)
        ]
        self.n_epochs = len(array) if array.ndim == 3 else None
        self.tmin = float(tmin)
        self.ica = ica
        self._fill(ArraySamples(array), channels, events, joins)
        self._in_memory: np.ndarray | None = array

    @classmethod
    def from_store(
        cls,
        samples: Samples,
        channels: Iterable[Channel],
        events: Iterable[Event] = (),
        joins: Iterable[float] = (),
        **attributes: Any,
    ) -> "Recording":
        """Make a recording whose samples stay where they are, as readers do.

        Parameters
        ----------
        samples : Samples
            What reads them.
        channels, events, joins, **attributes
            The attributes of the recording.
        """
        recording = cls.__new__(cls)
        recording._fill(samples, channels, events, joins)
        return recording.replace(**attributes)

    def _fill(
        self,
        samples: Samples,
        channels: Iterable[Channel],
        events: Iterable[Event],
        joins: Iterable[float],
    ) -> None:
        self.channels = tuple(dataclasses.replace(c, source=k) for k, c in enumerate(channels))
        self.events = tuple(events)
        self._unmarked_joins = set(joins)
        self._samples = samples
        self._in_memory = None

    @property
    def joins(self) -> tuple[float, ...]:
        """The boundaries in seconds: those that events mark, and those that were given besides."""
        times = self._unmarked_joins | self._marked_joins()
        duration = self.duration
        return tuple(sorted(time for time in times if 0 < time < duration))

    @joins.setter
    def joins(self, times: Iterable[float]) -> None:
        self._unmarked_joins = set(times) - self._marked_joins()

    def _marked_joins(self) -> set[float]:
        events = tuple(self.events)
        if self._joins_of[0] is not events:
            self._joins_of = events, set(joins_of(e for e in events if e.epoch is None))
        return self._joins_of[1]

    @property
    def interpolated(self) -> tuple[str, ...]:
        """The names of the channels that eeggpu interpolated."""
        return tuple(channel.name for channel in self.channels if channel.interpolated)

    @property
    def ch_names(self) -> list[str]:
        """The names of the channels."""
        return [channel.name for channel in self.channels]

    @property
    def positions(self) -> np.ndarray:
        """The positions of the channels, (n_channels, 3); see `Channel`."""
        return np.array([channel.position for channel in self.channels], float)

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
        values = checks.real_array("data", to_host(values))
        wanted = self.shape_of(range(len(self.channels)))
        if values.shape != wanted:
            raise ValueError(f"data has shape {values.shape}, but the recording has {wanted}")
        precision = self._samples.precision
        loaded = values.dtype == self._samples.dtype
        self._samples = ArraySamples(values)
        self._in_memory = values
        if loaded:  # looking at the samples must not change how they are cleaned
            self._samples.precision = precision

    @property
    def precision(self) -> Any:
        """The float dtype that is enough to clean the stored samples in."""
        return self._samples.precision

    def get_data(self, channels: Picks = None) -> np.ndarray:
        """Copy some channels of one rate, ``([n_epochs,] n_picked, n_times)``.

        Parameters
        ----------
        channels : str, int, or a sequence of them, optional
            Names, types or indices. The default is all.
        """
        picks = range(len(self.channels)) if channels is None else self.pick(channels)
        self._common_rate(picks)
        return self.read(picks)

    def read(
        self,
        picks: Sequence[int],
        times: slice = ALL,
        dtype: Any = None,
        *,
        epochs: slice = ALL,
        out: np.ndarray | None = None,
    ) -> np.ndarray:
        """Copy a part of the samples, ``([n_epochs,] len(picks), n_times)``, and load no others.

        Parameters
        ----------
        picks : sequence of int
            Indices of channels of one rate.
        times, epochs : slice
            The samples and the epochs to read.
        dtype : dtype, optional
            The default holds the stored values without loss.
        out : numpy.ndarray, optional
            Where to put them.
        """
        if out is None:
            out = host_empty(self.shape_of(picks, times, epochs), dtype or self._samples.dtype)
        if out.size:
            self._samples.guard()
            self._samples.fill(out, list(picks), times, epochs)
        return out

    def view(self, picks: Sequence[int], times: slice = ALL, dtype: Any = None) -> np.ndarray:
        """Return what `read` does, but read-only, and without a copy where that can be."""
        self._samples.guard()
        values = self._samples.view(list(picks), times)
        if values is None or values.dtype != (dtype or values.dtype):
            values = self.read(picks, times, dtype)
        values.flags.writeable = False
        return values

    def shape_of(
        self, picks: Sequence[int], times: slice = ALL, epochs: slice = ALL
    ) -> tuple[int, ...]:
        """Return the shape of what `read` gives."""
        leading = () if self.n_epochs is None else (len(range(self.n_epochs)[epochs]),)
        return (*leading, len(picks), len(range(self.channels[picks[0]].n_times)[times]))

    def pick(self, wanted: Picks = None) -> list[int]:
        """Return the indices of channels given by name, type or index.

        The default is the channels that are cleaned: brain signals and other voltages, less
        those that are sampled too slowly to hold a waveform.
        """
        numbered = list(enumerate(self.channels))
        if wanted is None:
            return cleaned_by_default(self.channels)
        picks: list[int] = []
        for item in [wanted] if isinstance(wanted, str | int) else wanted:
            if not isinstance(item, str):
                picks.append(checks.integer("channel", item, 0, len(numbered) - 1))
                continue
            found = [index for index, channel in numbered if channel.name == item]
            found = found or [index for index, channel in numbered if channel.type == item]
            if not found and item not in CLEANED_TYPES:
                known = [*self.ch_names, *{channel.type for channel in self.channels}]
                raise ValueError(f"there is no channel or type {item!r}{suggestion(item, known)}")
            picks += found
        if not picks:
            raise ValueError(f"no channel matches {wanted!r}")
        return list(dict.fromkeys(picks))

    def join_samples(self, pick: int) -> list[int]:
        """Return the boundaries as sample numbers of the channel at an index."""
        channel = self.channels[pick]
        samples = {sample_at(time, channel.sfreq) for time in self.joins}
        return sorted(sample for sample in samples if 0 < sample < channel.n_times)

    def changed_since(self, earlier: "Recording") -> list[int]:
        """Return the indices of the channels whose samples are not those of `earlier`."""
        replaced, base = self._samples.replaced()
        changed = replaced | set(range(len(earlier.channels), len(self.channels)))
        if base is not earlier._samples:
            changed |= {
                index
                for index in set(range(len(self.channels))) - changed
                if not np.array_equal(self.read([index]), earlier.read([index]), equal_nan=True)
            }
        return sorted(changed)

    def copy(self) -> "Recording":
        """Return a recording that shares nothing changeable with this one."""
        twin = copy.copy(self)
        if self._in_memory is not None:
            twin.data = self._in_memory.copy()
        return twin

    def replace(self, **attributes: Any) -> "Recording":
        """Return the recording with other attributes. Like each ``with_``, it shares samples."""
        twin = copy.copy(self)
        known = [*(name for name in Recording.__annotations__ if name[0] != "_"), "joins"]
        for name in sorted(attributes, key="joins".__eq__):  # they depend on the events
            if name not in known:
                raise TypeError(f"a recording has no attribute {name!r}{suggestion(name, known)}")
            setattr(twin, name, attributes[name])
        return twin

    def with_samples(
        self, picks: Sequence[int], values: np.ndarray, precision: Any = None
    ) -> "Recording":
        """Return the recording with `values`, shaped as `read` gives them, at some channels.

        `precision` is their dtype unless it is given.
        """
        if values.shape != self.shape_of(picks):
            raise ValueError(f"values have shape {values.shape}, not {self.shape_of(picks)}")
        twin = copy.copy(self)
        twin._samples = PatchedSamples(self._samples, picks, values, precision or values.dtype)
        twin._in_memory = None
        return twin

    def with_samples_of(self, other: "Recording | None", weights: Any = None) -> "Recording":
        """Return the recording with the samples ``weights @ other.data``, or with none at all."""
        twin = copy.copy(self) if other else self.replace(origin=None)
        twin._samples = MixedSamples(other._samples, weights) if other else Samples()
        twin._in_memory = None
        return twin

    def with_channels(self, picks: Iterable[int], **fields: Any) -> "Recording":
        """Return the recording with other fields of `Channel`, such as ``bad=True``, at some."""
        channels = list(self.channels)
        for index in picks:
            channels[index] = dataclasses.replace(channels[index], **fields)
        return self.replace(channels=tuple(channels))

    def with_positions(self, positions: Any) -> "Recording":
        """Return the recording with positions, (n_channels, 3), wherever those are not NaN."""
        places = checks.positions(positions, len(self.channels)).tolist()
        channels = (
            channel if np.isnan(place[0]) else dataclasses.replace(channel, position=tuple(place))
            for channel, place in zip(self.channels, places, strict=True)
        )
        return self.replace(channels=tuple(channels))

    def with_band(self, picks: Iterable[int], low: float | None, high: float | None) -> "Recording":
        """Return the recording with a note that some channels were filtered to a band, in Hz."""
        channels = list(self.channels)
        for index in picks:
            lowest, highest = channels[index].band
            band = max(lowest, low or 0.0), min(highest, high or np.inf)
            channels[index] = dataclasses.replace(channels[index], band=band)
        return self.replace(channels=tuple(channels))

    def _common_rate(self, picks: Iterable[int]) -> float:
        rates = sorted({self.channels[index].sfreq for index in picks})
        if len(rates) > 1:
            raise ValueError(
                f"the channels have different rates ({', '.join(f'{rate:g}' for rate in rates)} "
                "Hz); use get_data with channels of one rate"
            )
        return rates[0]

    def __repr__(self) -> str:
        rates = "/".join(f"{rate:g}" for rate in sorted({c.sfreq for c in self.channels}))
        epochs = "" if self.n_epochs is None else f"{self.n_epochs} epochs of "
        return (
            f"<Recording: {len(self.channels)} channels, {epochs}{self.duration:g} s at {rates} Hz>"
        )


def is_multiplexed(recording: Recording) -> bool:
    """Tell whether reading a few channels costs about as much as reading them all."""
    return recording._samples.multiplexed


def guard_samples(recording: Recording, guard: Callable[[], None]) -> None:
    """Have a function called before each reading of the stored samples."""
    recording._samples.guard = guard
