"""The step that cuts epochs."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import compress, pairwise
from typing import TypeGuard

import numpy as np

from eeggpu._errors import NotApplicableError, Remark, warn
from eeggpu.algorithms import checks
from eeggpu.algorithms.continuous import suspect_rows
from eeggpu.algorithms.filtering.baseline import subtract_baseline
from eeggpu.backend.arrays import Array, to_host
from eeggpu.recording.averages import measurement_error
from eeggpu.recording.channels import scales_to
from eeggpu.recording.conditions import Condition, sought
from eeggpu.recording.design import Design
from eeggpu.recording.epochs import check_cuttable, with_events_moved, with_events_shifted
from eeggpu.recording.events import is_bad
from eeggpu.recording.selection import Asked, Catalogue
from eeggpu.recording.trials import WINDOW, Trial, reason_for
from eeggpu.steps.base import Step, Table, names, refuse_components
from eeggpu.steps.conditions import checked_conditions, checked_contrasts, design_of, is_pattern
from eeggpu.steps.context import Context
from eeggpu.steps.data import Data, Ran, with_slow_channels_held
from eeggpu.steps.found import Found

OUTSIDE = "outside the recording"
BOUNDARY = "boundary"
GAP = "gap"
LONGEST_TRIAL = 300.0  # seconds
MOST_GROWTH = 200  # the samples of all epochs, over those of the recording
REPEATED = "same time as another trial"
LONGEST_LAG = 5.0  # seconds
ROUNDING = 1e-3  # samples


@dataclass(frozen=True)
class MakeEpochs(Step):
    """Cut trials around events, or windows of one length. All channels and the events follow.

    A trial that leaves the recording or crosses a boundary is dropped.

    Parameters
    ----------
    events : str or sequence of str
        Labels, patterns or trigger codes. ``"*"`` is all events but marks and boundaries.
    tmin, tmax : float
        The first and the last time of a trial, in seconds from its event.
    baseline : bool or (float, float)
        The interval whose mean is subtracted. True is from `tmin` to 0, if `tmin` is negative.
    reject : bool
        Also drop the trials that a ``BAD`` event touches, or that have a gap.
    duration, overlap : float
        Instead of `events`: the seconds of each window, and those that it shares with the next.
        Windows have no baseline, and start again at each boundary.
    conditions : dict, optional
        Instead of `events`: each name with its events, or with a dict of ``events``, ``query``,
        ``followed_by`` and ``within``. A trial is cut once, and may be in several.
    contrasts : dict, optional
        Each name with two conditions, of which the second is subtracted from the first.
    tshift : float
        Seconds that are added to each event, for a screen's lag. Marks and boundaries stay.
    mask : int, optional
        The bits of a trigger channel that make the code.
    stim_channel : str or sequence of str, optional
        The trigger channels whose codes are the only events.
    on_missing : {"raise", "ignore"}
        Whether to refuse a name that finds nothing. In a study, one recording must have it.
    """

    handles_joins = True
    cuts = True

    events: tuple[str, ...] = ()
    tmin: float = -0.2
    tmax: float = 0.8
    baseline: bool | tuple[float, float] = True
    reject: bool = True
    duration: float | None = None
    overlap: float = 0.0
    conditions: Table | None = None
    contrasts: Table | None = None
    tshift: float = 0.0
    mask: int | None = None
    stim_channel: tuple[str, ...] | None = None
    on_missing: str = "raise"

    def check(self) -> None:
        refuse_components(self)
        object.__setattr__(self, "events", names("events", self.events))
        if bool(self.events) + (self.conditions is not None) + (self.duration is not None) != 1:
            raise ValueError(
                "give either events or conditions, for trials, or a duration, for windows"
            )
        self._check_trials()
        checks.interval("(tmin, tmax)", (self.tmin, self.tmax))
        if self.tmax - self.tmin >= LONGEST_TRIAL:
            raise ValueError(
                f"tmin and tmax are in seconds, and a trial must be under {LONGEST_TRIAL:g} s"
            )
        checks.number("overlap", self.overlap, 0)
        if self.duration is None and self.overlap:
            raise ValueError("overlap is for windows; trials lie where their events do")
        if self.duration is not None:
            if self.overlap >= checks.positive("duration", self.duration):
                raise ValueError(f"overlap={self.overlap:g} must be below the duration")
            _check_size(self.duration / (self.duration - self.overlap))
            if (self.tmin, self.tmax) != (MakeEpochs.tmin, MakeEpochs.tmax) or isinstance(
                self.baseline, tuple
            ):
                raise ValueError("tmin, tmax and baseline are for trials; windows have a duration")
        elif not isinstance(self.baseline, bool):
            start, stop = checks.interval("baseline", self.baseline)
            if start < self.tmin or stop > self.tmax:
                raise ValueError(f"baseline={self.baseline} must lie within tmin and tmax")

    def _check_trials(self) -> None:
        if self.conditions is not None:
            object.__setattr__(self, "conditions", checked_conditions(self.conditions))
        if self.contrasts is not None:
            known = self.conditions or [name for name in self.events if not is_pattern(name)]
            object.__setattr__(self, "contrasts", checked_contrasts(self.contrasts, list(known)))
        if self.stim_channel is not None:
            object.__setattr__(self, "stim_channel", names("stim_channel", self.stim_channel))
        if self.mask is not None:
            checks.integer("mask", self.mask, 1, 2**32 - 1)
        checks.choice("on_missing", self.on_missing, ("raise", "ignore"))
        if abs(checks.number("tshift", self.tshift, -np.inf)) > LONGEST_LAG:
            raise ValueError(f"tshift is in seconds, and must be at most {LONGEST_LAG:g} in size")
        if self.duration is not None and (self.tshift or self.mask or self.stim_channel):
            raise ValueError("tshift, mask and stim_channel are for trials; windows have no events")

    def listed_conditions(self) -> list[Condition]:
        """Return the conditions, or one for each of `events`."""
        named = [Condition(name, **own) for name, own in (self.conditions or {}).items()]
        return named or [Condition(None, (name,)) for name in self.events]

    def events_asked(self) -> Asked:
        each = (own.events + own.followed_by for own in self.listed_conditions())
        return Asked(sum(each, ()), self.mask, self.stim_channel or ())

    def run(self, data: Data) -> Ran:
        data = with_slow_channels_held(data)
        check_cuttable(data.recording)
        sfreq = data.sfreq
        design = None
        if self.duration is None:
            first = round(self.tmin * sfreq)
            length = round(self.tmax * sfreq) - first + 1
            if self.tshift:
                data = data.with_recording(with_events_shifted(data.recording, self.tshift))
            design, labels, onsets = self._trials(data)
            samples = _samples(onsets, sfreq)
        else:
            first = 0
            length = checks.to_samples("duration", self.duration, sfreq)
            samples = _window_starts(data, length, self.duration - self.overlap)
            onsets = samples / sfreq
            labels = [(WINDOW,)] * len(samples)
        reasons = _reasons(data, samples + first, length, self.reject)
        _check_size(np.count_nonzero(reasons == "") * length / data.n_times)
        if self.reject:
            data, gapped = _with_gaps_judged(data, (samples + first)[reasons == ""], length)
            reasons[np.flatnonzero(reasons == "")[gapped]] = GAP
        each = zip(labels, (samples / sfreq).tolist(), reasons.tolist(), strict=True)
        trials = tuple(
            Trial("/".join(own), at, why, None, own * (len(own) > 1)) for own, at, why in each
        )
        _check_some_left(trials)
        data = data.cut(
            (samples + first)[reasons == ""].tolist(), length, tmin=first / sfreq, trials=trials
        )
        locked = with_events_moved(data.recording, (samples / sfreq - onsets)[reasons == ""])
        data = data.with_recording(locked.replace(design=design))
        if interval := self.interval(first / sfreq):

            def corrected(x: Array, context: Context) -> Array:
                return subtract_baseline(x, sfreq, interval, tmin=first / sfreq)

            data = data.map_channels(corrected)
            data = data.with_recording(data.recording.replace(baseline=interval))
        after_event = slice(min(max(-first, 0), length - 1), None)

        def amplitudes(x: Array, context: Context) -> list[np.ndarray]:
            return [to_host(context.xp.mean(x[..., after_event], axis=-1))]

        data, means = data.watch_channels(amplitudes)
        channels = [data.recording.channels[index] for index in data.channels]

        def findings() -> Cut:
            microvolts = np.hstack(means()) * scales_to(channels, 1e-6).T
            eeg = microvolts[:, [channel.type == "eeg" and not channel.bad for channel in channels]]
            return Cut.of(trials, eeg[:, :0] if self.overlap else eeg)

        return data, findings

    def _trials(self, data: Data) -> tuple[Design, list[tuple[str, ...]], np.ndarray]:
        """Return the design, and the conditions and the onset of each trial in order of time."""
        conditions = self.listed_conditions()
        catalogue = Catalogue.of(data.recording)
        chosen, missing = sought(conditions, catalogue)
        if missing and (self.on_missing == "raise" or not chosen):
            raise NotApplicableError(next(iter(missing.values())))
        for cause in missing.values():
            warn(Remark(cause.partition(";")[0]))
        found = {name: {own for own, _ in catalogue.find(name)} for name in self.events}
        design = design_of(conditions, self.contrasts, found)
        places = {name: place for place, name in enumerate(design.conditions)}
        chosen = list({(name, id(event)): (name, event) for name, event in chosen}.values())
        onsets = np.array([event.onset for _, event in chosen])
        by_sample = defaultdict(list)
        for (name, event), sample in zip(chosen, _samples(onsets, data.sfreq), strict=True):
            by_sample[sample].append((name, event.onset))
        labels = []
        times = []
        for _, pairs in sorted(by_sample.items()):
            counts = Counter(name for name, _ in pairs)
            for repeat in range(max(counts.values())):  # a name that comes again is dropped later
                labels.append(
                    tuple(sorted((n for n in counts if counts[n] > repeat), key=places.__getitem__))
                )
                times.append(pairs[0][1])
        return design, labels, np.array(times)

    def interval(self, tmin: float) -> tuple[float, float] | None:
        """Return the baseline in seconds, if there is one, given the time of the first sample."""
        if isinstance(self.baseline, tuple):
            return self.baseline
        return (tmin, 0.0) if self.baseline and self.duration is None and tmin < 0 else None


def _check_size(growth: float) -> None:
    if growth > MOST_GROWTH:
        raise ValueError(
            f"epochs would be {growth:.0f} times the recording, over the limit of {MOST_GROWTH}; "
            "check tmin and tmax, or duration and overlap, which are in seconds"
        )


def _with_gaps_judged(data: Data, starts: np.ndarray, length: int) -> tuple[Data, np.ndarray]:
    """Mark the trials with a gap on a sound channel. One that alone lacks most of them is bad."""

    def gapped(x: Array, context: Context) -> list[np.ndarray]:
        marks = np.zeros((x.shape[0], len(starts)), bool)
        for row in np.flatnonzero(suspect_rows(x)).tolist():
            lost = np.flatnonzero(~to_host(context.xp.isfinite(x[row, :])))
            marks[row] = np.searchsorted(lost, starts + length) > np.searchsorted(lost, starts)
        return [marks]

    marks = np.concatenate(data.reduce_channels(gapped))
    marks[[data.recording.channels[index].bad for index in data.channels]] = False
    alone = marks & (2 * marks.sum(axis=0) <= len(marks))
    bad = 2 * alone.sum(axis=1) > len(starts)
    recording = data.recording.with_channels(
        compress(data.channels, bad), bad=True, reasons=("nan",)
    )
    return data.with_recording(recording), marks[~bad].any(axis=0)


def _samples(onsets: np.ndarray, sfreq: float) -> np.ndarray:
    return np.asarray(np.round(np.round(onsets, 6) * sfreq), int)  # as MNE rounds


def _window_starts(data: Data, length: int, seconds_apart: float) -> np.ndarray:
    step = checks.to_samples("duration less overlap", seconds_apart, data.sfreq)
    edges = pairwise([0, *data.context.joins, data.n_times])
    starts = np.concatenate([np.arange(start, stop - length + 1, step) for start, stop in edges])
    if not len(starts):
        raise NotApplicableError(f"no continuous segment lasts {length / data.sfreq:g} s")
    return starts


def _reasons(data: Data, starts: np.ndarray, length: int, reject: bool) -> np.ndarray:
    """Return why each trial is dropped, or an empty text. `starts` are in order."""
    reasons = np.full(len(starts), "", object)
    reasons[1:][np.diff(starts) == 0] = REPEATED
    for event in filter(is_bad, reversed(data.recording.events)) if reject else ():
        onset = event.onset * data.sfreq
        first = np.searchsorted(starts + length, onset + ROUNDING)
        stop = np.searchsorted(starts, onset + event.duration * data.sfreq - ROUNDING)
        reasons[first:stop] = reason_for(event)
    joins = data.context.joins
    reasons[np.searchsorted(joins, starts, "right") < np.searchsorted(joins, starts + length)] = (
        BOUNDARY
    )
    reasons[(starts < 0) | (starts + length > data.n_times)] = OUTSIDE
    return reasons


def _check_some_left(trials: tuple[Trial, ...]) -> None:
    def tally(some: list[Trial]) -> str:
        counts = Counter(trial.reason for trial in some).most_common()
        return ", ".join(f"{count} for {reason!r}" for reason, count in counts)

    kept = {name for trial in trials if not trial.reason for name in trial.names}
    if not kept:
        raise ValueError(f"no trial is left; they were dropped, {tally(list(trials))}")
    for label in dict.fromkeys(
        name for trial in trials for name in trial.names if name not in kept
    ):
        own = [trial for trial in trials if label in trial.names]
        warn(f"no trial of {label!r} is left; they were dropped, {tally(own)}")
    if repeated := sum(trial.reason == REPEATED for trial in trials):
        warn(f"{repeated} of the events lie on the sample of another, and gave no further trial")


def _described(condition: Condition) -> str:
    text = ", ".join(condition.events)
    text += f" where {condition.query}" if condition.query else ""
    if condition.followed_by:
        text += f" followed by {' or '.join(condition.followed_by)}"
        text += " within {:g} to {:g} s".format(*condition.within)
    return f"{condition.name} ({text})" if condition.name else text


@dataclass(frozen=True)
class Cut(Found):
    """The findings of `MakeEpochs`, by label. `sme` is the measurement error in µV."""

    kept: dict[str, int]
    dropped: dict[str, int]
    sme: dict[str, float]
    reasons: dict[str, int]
    trials: int

    @staticmethod
    def of(trials: tuple[Trial, ...], amplitudes: np.ndarray) -> "Cut":
        planned = Counter(name for trial in trials for name in trial.names)
        epochs: dict[str, list[int]] = {name: [] for name in planned}
        for epoch, trial in enumerate(trial for trial in trials if not trial.reason):
            for name in trial.names:
                epochs[name].append(epoch)
        kept = {label: len(own) for label, own in epochs.items()}
        return Cut(
            kept,
            {label: count - kept[label] for label, count in planned.items()},
            {label: measurement_error(amplitudes[own]) for label, own in epochs.items()},
            dict(Counter(trial.reason for trial in trials if trial.reason)),
            len(trials),
        )

    def _counts(self) -> tuple[int, int]:
        return self.trials - sum(self.reasons.values()), self.trials

    def summary(self) -> str:
        why = "".join(f"; {count} dropped ({reason})" for reason, count in self.reasons.items())
        return "kept {} of {} trials".format(*self._counts()) + why

    def methods(self, step: MakeEpochs) -> str:
        if step.duration is None:
            events = "; ".join(map(_described, step.listed_conditions()))
            events += f", each moved by {1000 * step.tshift:+g} ms" if step.tshift else ""
            text = f"Epochs were cut from {step.tmin:g} to {step.tmax:g} s around {events}"
        else:
            text = f"Windows of {step.duration:g} s were cut, overlapping by {step.overlap:g} s"
        if interval := step.interval(step.tmin):
            text += ", and the mean from {:g} to {:g} s was subtracted".format(*interval)
        rejected = " Those that touched marked time were dropped." if step.reject else ""
        return "{}.{} {} of {} were kept.".format(text, rejected, *self._counts())


def required_conditions(steps: Iterable[Step]) -> list[Condition]:
    """Return the conditions without which some steps refuse a recording."""
    return [own for step in filter(_is_strict, steps) for own in step.listed_conditions()]


def admitting_missing(step: Step) -> Step:
    """Return a step that goes on without the conditions that it does not find."""
    return replace(step, on_missing="ignore") if _is_strict(step) else step


def _is_strict(step: Step) -> TypeGuard[MakeEpochs]:
    return isinstance(step, MakeEpochs) and step.on_missing == "raise" and step.duration is None
