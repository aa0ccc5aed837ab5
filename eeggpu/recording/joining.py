"""The runs of a session as one recording, with a boundary between them."""

from dataclasses import replace
from itertools import accumulate

from eeggpu._errors import listed, warn
from eeggpu.recording.channels import volts_in
from eeggpu.recording.model import Recording
from eeggpu.recording.samples import JoinedSamples


def joined(runs: dict[str, Recording]) -> Recording:
    """Lay named runs end to end. A channel that is bad in one is bad in all."""
    first = next(iter(runs.values()))
    orders = [_order(name, run, first) for name, run in runs.items()]
    parts = list(zip(runs.values(), orders, strict=True))
    channels = []
    for index, channel in enumerate(first.channels):
        own = [run.channels[order[index]] for run, order in parts]
        bad, interpolated = any(c.bad for c in own), any(c.interpolated for c in own)
        n_times = sum(c.n_times for c in own)
        channels.append(replace(channel, n_times=n_times, bad=bad, interpolated=interpolated))
    starts = [0.0, *accumulate(run.duration for run in runs.values())]
    events = []
    joins = starts[1:-1]
    for (run, order), start in zip(parts, starts, strict=False):
        joins += [start + time for time in run.joins]
        for event in run.events:
            if 0 <= event.onset < run.duration:  # or it would fall into another run
                rows = tuple(map(order.index, event.channels))
                duration = min(event.duration, run.duration - event.onset)
                moved = replace(event, onset=start + event.onset, duration=duration)
                events.append(replace(moved, channels=rows, row=None))
    _check_tables(runs)
    if any(run.ica for run in runs.values()):
        warn("the ICA of single runs does not fit the session, and was dropped")
    stores = [(run._samples, own, [run.channels[k].n_times for k in own]) for run, own in parts]
    shared = ("subject", "started", "line_freq", "reference", "montage")
    return Recording.from_store(
        JoinedSamples(stores),
        channels,
        events,
        joins,
        sidecars=tuple(dict.fromkeys(path for run in runs.values() for path in run.sidecars)),
        projectors=tuple(name for run in runs.values() for name in run.projectors),
        **{name: getattr(first, name) for name in shared},
    )


def _order(name: str, run: Recording, first: Recording) -> list[int]:
    """Return where a run has each of the first run's channels. Refuse one that differs."""
    if run.n_epochs is not None:
        raise ValueError(f"{name} holds epochs, and only continuous runs are joined")
    if run.reference != first.reference:
        raise ValueError(f"{name} has another reference than the first run")
    old, new = first.ch_names, run.ch_names
    if sorted(old) != sorted(new):
        others = listed(sorted(set(old) ^ set(new))) or "their number"
        raise ValueError(f"{name} has other channels than the first run; they differ in {others}")
    order = list(range(len(old))) if old == new else list(map(new.index, old))
    for channel, own in zip(first.channels, map(run.channels.__getitem__, order), strict=True):
        if own.sfreq != channel.sfreq:
            raise ValueError(f"{name} has a rate of {own.sfreq:g} Hz, not {channel.sfreq:g}")
        if (own.type, volts_in(own)) != (channel.type, volts_in(channel)):
            raise ValueError(f"{name} has {own.name} in another unit or type than the first run")
    return order


def _check_tables(runs: dict[str, Recording]) -> None:
    """Refuse runs of which only some have a table, since that overrules all trigger codes."""
    bare = [name for name, run in runs.items() if all(e.table_row is None for e in run.events)]
    if 0 < len(bare) < len(runs) and any(c.type == "stim" for c in runs[bare[0]].channels):
        raise ValueError(f"{listed(bare)} has no events.tsv, and other runs have one")
