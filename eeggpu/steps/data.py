"""The data that a step calls: a recording with its present samples."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property, reduce
from operator import add
from typing import Any, TypeVar

import numpy as np

from eeggpu.algorithms.channels.interpolation import mix_rows
from eeggpu.algorithms.windows import cut_epochs
from eeggpu.backend.arrays import Array, namespace_of, pad_zeros, to_host, upload
from eeggpu.recording.channels import Channel
from eeggpu.recording.epochs import as_cut
from eeggpu.recording.mixing import made_of, mixed, standing_alone
from eeggpu.recording.model import Recording
from eeggpu.recording.rates import at_new_rate, new_edges
from eeggpu.recording.review import with_channels_reviewed
from eeggpu.recording.samples import ALL
from eeggpu.recording.selection import with_lost_triggers_kept
from eeggpu.recording.trials import Trial, as_marked
from eeggpu.recording.triggers import resample_triggers
from eeggpu.steps.calls import Caller, Collector, Part, checked, read_only
from eeggpu.steps.context import Context, Result
from eeggpu.steps.found import Found
from eeggpu.steps.rows import Operation, Piece, Rows, Shape, as_epochs, take_rows

T = TypeVar("T")
OfPiece = Callable[[Array, Context], T]
Ran = tuple["Data", Found | Callable[[], Found]]
"""What `run` returns: the new data, and its findings or a function that gives them at the end."""


@dataclass(frozen=True, eq=False)
class Data:
    """The channels of one rate that a step runs on, as the steps before left them.

    It never changes: each method that maps returns a new one. The samples may be on a GPU, or
    too large for it, so a step reaches them through functions ``f(x, context)`` of a piece. `x`
    has shape ``([n_epochs,] n_rows, n_times)``, and `f` must leave it as it is.

    Attributes
    ----------
    recording : Recording
        Its channels, events and ICA are up to date. The samples of these rows are not.
    channels : tuple of int
        The index of each row in the recording; empty for components.
    is_main : bool
        Whether these rows speak for the recording, as the largest group of one rate does.
    """

    recording: Recording
    channels: tuple[int, ...]
    _rows: Rows = field(repr=False)
    _anchor: int = field(repr=False)  # a channel that has the rate of the rows
    _followers: tuple[int, ...] = field(default=(), repr=False)  # of that rate, and not cleaned
    _left: tuple[int, ...] = field(default=(), repr=False)  # of any rate, and not cleaned
    _caller: Caller = field(default=Caller(), repr=False)
    _components: tuple[int, ...] = field(default=(), repr=False)
    _alone: bool = field(default=False, repr=False)
    is_main: bool = True

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The name of each row."""
        own = tuple(self.recording.channels[index].name for index in self.channels)
        return own or tuple(f"component {number}" for number in self._components)

    @property
    def sfreq(self) -> float:
        """The sampling rate in Hz."""
        return self.recording.channels[self._anchor].sfreq

    @property
    def n_times(self) -> int:
        """The samples in a row; with epochs, in each."""
        return self._rows.shape[-1]

    @property
    def shape(self) -> Shape:
        """The shape of all rows together, ``([n_epochs,] n_rows, n_times)``."""
        return self._rows.shape

    @cached_property
    def context(self) -> Context:
        """What a function would be told of a piece that holds everything."""
        joins = self.recording.join_samples(self._anchor)
        return Context(
            self.recording,
            self.channels,
            self.names,
            self.sfreq,
            self.n_times,
            tuple(joins),
            in_pieces=self._rows.in_pieces,
            **Piece.whole(self.shape)._asdict(),
        )

    def with_recording(self, recording: Recording) -> "Data":
        """Return the same samples with other events, ICA or facts of the channels."""
        old = self.recording
        if old.n_epochs and recording.trials and recording.events is not old.events:
            trials = as_marked(recording.trials, old.events, recording.events)
            recording = recording.replace(trials=trials)
        if recording.waiting:
            recording = with_channels_reviewed(recording)
        return replace(self, recording=recording)

    def map_channels(self, f: OfPiece[Array], *, ratio: Fraction | int = 1) -> "Data":
        """Replace the samples by `f` of whole rows, in any grouping. This may be put off.

        Parameters
        ----------
        f : callable
            It returns the dtype and the shape of `x`, but with ``ceil(n_times * ratio)`` samples.
        ratio : Fraction
            The new rate over the old. Events, boundaries and the other channels follow.
        """
        shape = (*self.shape[:-1], math.ceil(self.n_times * ratio))
        mapped = self._mapped(f, shape)
        return mapped if ratio == 1 else mapped.with_recording(self._followed(f, Fraction(ratio)))

    def map_time(self, f: OfPiece[Array], *, block: int = 1) -> "Data":
        """Replace the samples by `f` of all rows, in any chunks. This may be put off.

        Parameters
        ----------
        f : callable
            It returns the dtype and the shape of `x`.
        block : int
            Chunks of continuous data begin at multiples of this. Epochs are never cut.
        """
        return self._mapped(f, self.shape, across=True, block=block)

    def reduce_channels(self, f: OfPiece[T]) -> T:
        """Call `f` on groups of whole rows, and join its results by ``+``, in order."""
        return reduce(add, self._rows.reduced(self._looking(f)))

    def reduce_time(self, f: OfPiece[T], *, block: int = 1) -> T:
        """Call `f` on chunks, as `map_time` does, and join its results by ``+``, in order."""
        return reduce(add, self._rows.reduced(self._looking(f, across=True, block=block)))

    def watch_channels(self, f: OfPiece[T]) -> tuple["Data", Callable[[], T]]:
        """Do as `reduce_channels`, but only when the rows next pass, which spares a pass.

        Returns
        -------
        data : Data
            The same samples. Go on with these.
        result : callable
            It gives the sum. Call it inside a function that `run` returns as its findings.
        """
        collector = Collector(
            self.shape, lambda x, context: Result(x, [(context.rows, f(x, context))])
        )
        watched = replace(self, _caller=self._caller.trusting()).map_channels(collector)
        parts = collected(watched, collector)
        data = replace(watched, _caller=self._caller)
        return data, lambda: reduce(add, (found for _, found in parts()))

    def take(
        self, channels: Sequence[int] | None = None, times: slice = ALL, epochs: slice = ALL
    ) -> Array:
        """Return one array on the device, ``([n_epochs,] len(channels), n_times)``.

        Parameters
        ----------
        channels : sequence of int, optional
            Indices in the recording, also of channels that are not cleaned. By default all rows.
        times, epochs : slice
        """
        if channels is None:
            return read_only(self._rows.take(range(len(self.names)), times, epochs))
        own = tuple(channel for channel in self.channels if channel in set(channels))
        x = self._rows.take([self.channels.index(channel) for channel in own], times, epochs)
        context = replace(self.context, channels=own, times=times, epochs=epochs)
        return read_only(channels_of(x, context, channels))

    def cut(
        self,
        starts: Sequence[int],
        n_times: int,
        *,
        tmin: float = 0.0,
        trials: Sequence[Trial] = (),
    ) -> "Data":
        """Cut continuous data into epochs. The other channels and the events follow.

        Parameters
        ----------
        starts : sequence of int
            The first sample of each epoch.
        n_times : int
            The samples in each.
        tmin : float
            The time of the first sample, in seconds.
        trials : sequence, optional
            As in `Recording`. Those without a reason are the epochs. The default is windows.
        """
        firsts = np.asarray(starts, int)
        if (held := with_slow_channels_held(self)) is not self:
            return held.cut(starts, n_times, tmin=tmin, trials=trials)
        recording = as_cut(self.recording, firsts, n_times, tmin, trials)
        if self._followers:
            values = self._rows.allocate(recording.shape_of(self._followers), np.float64)
            for row, index in enumerate(self._followers):
                values[:, row : row + 1] = cut_epochs(self.recording.read([index]), firsts, n_times)
            recording = recording.with_samples(self._followers, values, self.recording.precision)
        shape = len(firsts), len(self.names), n_times
        mapped = self._mapped(lambda x, context: cut_epochs(x, firsts, n_times), shape)
        return mapped.with_recording(recording)

    def mix_channels(self, weights: Any, channels: Sequence[Channel]) -> "Data":
        """Replace all channels of the recording, of whatever rate, by sums of the rows.

        Events of single channels follow the weights, trigger codes become events, and an ICA goes.

        Parameters
        ----------
        weights : array, shape (len(channels), n_rows)
            The new samples are ``weights @ x``. A gap in a row without weight does not spread.
        channels : sequence of Channel
            Their rate, length, band and `source` are filled in.
        """
        matrix = np.asarray(to_host(weights), float)
        wanted = len(channels), len(self.channels)
        if matrix.shape != wanted or not matrix.size or not np.isfinite(matrix).all():
            raise ValueError(f"weights must be finite and of shape {wanted}, not {matrix.shape}")
        old = standing_alone(self.recording)
        wide = matrix @ np.equal.outer(self.channels, range(len(old.channels)))
        like = old.channels[self._anchor]
        new = [made_of(old, own, c, like) for own, c in zip(wide, channels, strict=True)]

        def mix(x: Array, context: Context) -> Array:
            return context.xp.reshape(mix_rows(as_epochs(x), matrix), (*x.shape[:-2], len(new), -1))

        rows = with_rows(self, mix, len(new))._rows
        alone = Data(old, tuple(range(len(new))), rows, 0, _caller=self._caller, _alone=True)
        return alone.with_recording(mixed(old, wide, new))

    def _mapped(
        self, f: OfPiece[Array], shape: Shape, across: bool = False, block: int = 1
    ) -> "Data":
        context = self.context
        caller = self._caller

        def function(x: Array, piece: Piece) -> Array:
            # The axis along which pieces are cut keeps its length.
            cut_axis = -2 if not across else 0 if x.ndim == 3 else -1
            wanted = list(shape)
            wanted[cut_axis] = x.shape[cut_axis]
            placed = _placed(context, x, piece)
            return caller.blamed(checked, f, x, placed, tuple(wanted), caller.trusted)

        return replace(self, _rows=self._rows.mapped(Operation(function, shape, across, block)))

    def _looking(self, f: OfPiece[Any], across: bool = False, block: int = 1) -> Operation:
        def function(x: Array, piece: Piece) -> Any:
            return self._caller.timed(f, read_only(x), _placed(self.context, x, piece))

        return Operation(function, self.shape, across, block)

    def _followed(self, f: OfPiece[Array], ratio: Fraction) -> Recording:
        """Return the recording at a new rate. A trigger channel is never filtered."""
        old = self.recording
        new = at_new_rate(old, [*self.channels, *self._followers], ratio)
        if not self._followers:
            return new
        values = self._rows.allocate(new.shape_of(self._followers), np.float64)
        ends = [0, *self.context.joins, self.n_times]
        edges = np.array([ends, new_edges(ends, ratio)])
        for row, index in enumerate(self._followers):
            x = old.read([index], dtype=np.float64)
            name = old.channels[index].name
            if old.channels[index].type == "stim":
                moved = np.apply_along_axis(resample_triggers, -1, x, float(ratio), edges)
            else:
                alone = {"channels": (index,), "names": (name,), "rows": slice(0, 1)}
                moved = f(x, replace(self.context, in_pieces=False, **alone))  # type: ignore[arg-type]
            values[..., row : row + 1, :] = moved
        return with_lost_triggers_kept(new.with_samples(self._followers, values, old.precision))


def _placed(context: Context, x: Array, piece: Piece) -> Context:
    start, stop = piece.times.start, piece.times.stop
    inside = context.joins[bisect_right(context.joins, start) : bisect_left(context.joins, stop)]
    joins = tuple(join - start for join in inside)
    return replace(context, joins=joins, xp=namespace_of(x), **piece._asdict())


def channels_of(x: Array, context: Context, channels: Sequence[int]) -> Array:
    """Return any channels over the time of a piece that holds all its rows."""
    rows = {channel: row for row, channel in enumerate(context.channels)}
    others = [channel for channel in channels if channel not in rows]
    if others:
        rows |= {channel: x.shape[-2] + number for number, channel in enumerate(others)}
        values = context.recording.read(others, context.times, epochs=context.epochs)
        x = namespace_of(x).concat([x, upload(values, x, x.dtype)], axis=-2)
    return take_rows(x, [rows[channel] for channel in channels])


# What follows is for the pipeline and the built-in steps, and is not public.


def collected(data: Data, collector: Collector) -> Callable[[], list[Part]]:
    """Return what gives the parts that the map which made `data` has collected."""
    collector.wait_for(data._rows)
    return collector.parts


def reusing(data: Data, f: OfPiece[T]) -> OfPiece[T]:
    """Return a function that gives what `f` does for a group of rows, but computes it only once."""
    shelf = data._rows.shelf()
    if shelf is None:
        return f

    def remembering(x: Array, context: Context) -> T:
        group = context.rows.start, context.rows.stop
        result: T | None = shelf.get(group)
        if result is None:
            result = shelf[group] = f(x, context)
        return result

    return remembering


def leave_for_next(data: Data, key: Hashable, value: Any) -> None:
    """Keep what was made of these samples, until they change or `left_for` is asked."""
    data._rows.left_for_next = key, value


def left_for(data: Data, key: Hashable) -> Any:
    """Return what an earlier step has left under a key, or None. Either way it is let go."""
    left, data._rows.left_for_next = data._rows.left_for_next, None
    return left[1] if left and left[0] == key else None


def called_by(data: Data, caller: Caller) -> Data:
    """Return the data for the turn of another step."""
    return replace(data, _caller=caller)


def settled(data: Data) -> Data:
    """Return the data with no work put off, for use in more than one way."""
    data._rows.settle()
    return data


def inspect_channels(data: Data, f: OfPiece[T]) -> T:
    """Do as `Data.reduce_channels`, wherever the samples are at present."""
    return reduce(add, data._rows.inspected(data._looking(f)))


def with_rows(data: Data, f: OfPiece[Array], count: int) -> Data:
    """Do as `Data.map_time`, for a function that returns `count` other rows than it gets."""
    return data._mapped(f, (*data.shape[:-2], count, data.n_times), across=True)


def as_components(data: Data, unmix: OfPiece[Array], numbers: Sequence[int]) -> Data:
    """Return the components that `unmix` makes of the rows."""
    return replace(with_rows(data, unmix, len(numbers)), channels=(), _components=tuple(numbers))


def stands_alone(data: Data) -> bool:
    """Tell whether the rows have replaced all channels, of whatever rate."""
    return data._alone


def with_zero_channel(data: Data, channel: Channel) -> Data:
    """Add a channel of zeros, as the last of the recording and of the rows."""
    old = data.recording
    weights = np.eye(len(old.channels) + 1, len(old.channels))
    added = made_of(old, weights[-1], channel, old.channels[data._anchor])
    wider = with_rows(data, lambda x, context: pad_zeros(x, 0, 1, axis=-2), len(data.names) + 1)
    new = mixed(old, weights, [*old.channels, added])
    return replace(wider, channels=(*data.channels, len(old.channels))).with_recording(new)


def with_slow_channels_held(data: Data) -> Data:
    """Bring slower channels that are not cleaned to the rows' rate, by holding each value."""
    old = data.recording
    slow = [index for index in data._left if old.channels[index].sfreq < data.sfreq]
    if not slow or old.n_epochs:
        return data
    values = data._rows.allocate((len(slow), data.n_times), np.float64)
    for row, index in enumerate(slow):
        places = np.arange(data.n_times) * old.channels[index].sfreq // data.sfreq
        values[row] = old.read([index])[0].take(places.astype(int), mode="clip")
    new = old.with_channels(slow, sfreq=data.sfreq, n_times=data.n_times)
    new = new.with_samples(slow, values, old.precision)
    return replace(data, _followers=(*data._followers, *slow)).with_recording(new)


def has_samples_of(data: Data, other: Data) -> bool:
    """Tell whether no map has been made between the two."""
    return data._rows is other._rows


def with_final_samples(recording: Recording, data: Data) -> Recording:
    """Return the recording with the samples of the rows, if any step has changed them."""
    values = data._rows.result()
    return recording if values is None else recording.with_samples(data.channels, values)
