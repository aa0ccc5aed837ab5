"""How precise and how true an average is after each pipeline, on continuous recordings.

A response is planted with signs that no pipeline knows. The error is the standardized measurement
error of the trials that are left, over what is left of that response.
"""

import mne
import numpy as np
from scipy import signal

import eeggpu
from eeggpu.recording.scalp import scalp_channels, scalp_positions
from eeggpu.simulation.head import patches
from tests.benchmarks import usual
from tests.benchmarks.common import print_table
from tests.benchmarks.inputs import recordings_in

EDGES = np.r_[-0.2, np.arange(9) / 10]  # of the baseline and of eight bins, in seconds
APART = 1.2  # seconds between planted trials
FEWEST_EVENTS = 20
# Each wave's latency and width in seconds, its size in µV, and its place on the head.
WAVES = [
    (0.15, 0.025, -6, (0, -1, 0.2)),
    (0.25, 0.035, -6, (0, 0.3, 1)),
    (0.45, 0.1, 8, (0, -0.5, 1)),
    (0.7, 0.04, -6, (0, 1, 0.6)),  # behind the forehead, where the eyes' removal hurts first
]
POP = 70  # µV, fading in a second
POPPED = "P3"
BLINK = 80  # µV at the foremost electrode
FEWEST_BLINKS = 10


def ours(recipe):
    def pipeline(recording):
        cleaned = eeggpu.clean(recording, recipe, device="cpu")[0]
        marks = [e for e in cleaned.events if e.label.split("/")[-1].upper().startswith("BAD")]
        spans = [(event.onset, event.onset + event.duration) for event in marks]
        return cleaned.read(scalp_channels(recording)), spans

    return pipeline


def theirs(recording):
    from autoreject import get_rejection_threshold

    picks = scalp_channels(recording)
    info = mne.create_info([recording.ch_names[index] for index in picks], recording.sfreq, "eeg")
    raw = mne.io.RawArray(1e-6 * recording.read(picks, dtype=float), info)
    raw.annotations.append(recording.joins, 0, "edge")  # MNE filters each side on its own
    raw = usual.cleaned(raw)
    seconds = mne.make_fixed_length_epochs(raw, 1.0, reject_by_annotation=False, preload=True)
    limit = get_rejection_threshold(seconds, random_state=0, verbose=False)["eeg"]
    rejected = np.flatnonzero(np.ptp(seconds.get_data(), axis=2).max(axis=1) > limit)
    return 1e6 * raw.get_data(), [(second, second + 1) for second in rejected]


PIPELINES = {
    "A 0.1 Hz high-pass": ours([eeggpu.steps.Butterworth(0.1)]),
    "`default`": ours("default"),
    "`full`": ours("full"),
    "MNE, pyprep, ICLabel, autoreject": theirs,
    "`auto`": ours("auto"),
}


def scores(x, sfreq, onsets):
    """Return each trial's bins less its baseline, on the average reference."""
    x = x - x.mean(axis=0, dtype=float)
    trials = []
    for edges in np.rint((onsets[:, None] + EDGES) * sfreq).astype(int):
        means = np.add.reduceat(x[:, : edges[-1]], edges[:-1], axis=1) / np.diff(edges)
        trials.append(means[:, 1:] - means[:, :1])
    return np.array(trials)


def clear_of(spans, onsets):
    starts, stops = np.reshape(spans, (-1, 2)).T[:, :, None]
    return ~((starts < onsets + EDGES[-1]) & (stops > onsets + EDGES[0])).any(axis=0)


def planted_response(recording, onsets, signs):
    places = scalp_positions(recording, scalp_channels(recording))
    unit = places / np.linalg.norm(places, axis=1, keepdims=True)
    times = np.arange(recording.channels[0].n_times) / recording.sfreq
    response = 0
    for latency, width, size, middle in WAVES:
        course = sum(
            sign * np.exp(-0.5 * ((times - onset - latency) / width) ** 2)
            for onset, sign in zip(onsets, signs, strict=True)
        )
        response = response + size * patches(unit, np.array([middle], float), 0.5) * course
    return response


def blink_left(before, after, sfreq, row):
    """Return the size that is left of the average around the real blinks."""
    front = eeggpu.butterworth((before - before.mean(axis=0))[row], sfreq, 1, 10)
    half = round(0.4 * sfreq)
    starts = signal.find_peaks(front[half:-half], height=BLINK, distance=2 * half)[0]
    if len(starts) < FEWEST_BLINKS:
        return np.nan
    locked = (x[:, starts[:, None] + np.arange(2 * half)].mean(axis=1) for x in (before, after))
    whole, left = (np.sqrt((x - x.mean(axis=0)).var(axis=1).sum()) for x in locked)
    return left / whole


def alpha_kept(before, after, sfreq):
    """Return the usual channel's share of its power at 8 to 13 Hz, in the calmer seconds."""
    alphas = []
    for x in before, after:
        freqs, _, power = signal.spectrogram(x - np.median(x, axis=0), sfreq, "hann", int(sfreq), 0)
        if x is before:
            slow = power[:, freqs < 8].sum(axis=(0, 1))
        alphas.append(power[:, (freqs >= 8) & (freqs < 13)].sum(axis=1)[:, slow < np.median(slow)])
    return np.median(alphas[1].sum(axis=1) / alphas[0].sum(axis=1))


def pop_left(pipeline, recording, plain, onsets):
    """Return the share that reaches an average, of one electrode's jumps in every tenth trial."""
    row = recording.ch_names.index(POPPED)
    times = np.arange(plain.shape[1]) / recording.sfreq
    jumps = np.zeros(plain.shape)
    jumps[row] = sum(POP * (times > at) * np.exp(-abs(times - at)) for at in onsets[::10] + 0.2)
    popped = recording.copy()
    popped.data[:] += jumps
    x, spans = pipeline(popped)
    kept = onsets[clear_of(spans, onsets)]
    if not len(kept):
        return np.nan
    left = scores(x - plain, recording.sfreq, kept)[:, row, 3:5].mean()
    return abs(left / scores(jumps, recording.sfreq, onsets)[:, row, 3:5].mean())


def measured(recording, labels):
    """Yield each pipeline's error in µV, and the other figures in the order of `SPREADS`."""
    rng = np.random.default_rng(0)
    sfreq = recording.sfreq
    ends = [(time - 0.01, time + 0.01) for time in (0, *recording.joins, recording.duration)]
    trials = np.array([e.onset for e in recording.events if e.label.split("/")[-1] in labels])
    if len(trials) < FEWEST_EVENTS:  # no pipeline knows where trials lie, so all places count
        trials = np.arange(0, recording.duration, 0.1)
    trials = trials[clear_of(ends, trials)]
    onsets = np.arange(0, recording.duration - 1, APART)
    onsets = onsets + rng.uniform(0, 0.2, len(onsets))
    onsets = onsets[clear_of(ends, onsets)]
    signs = rng.choice([-1, 1], len(onsets))
    response = planted_response(recording, onsets, signs)
    truth = scores(response, sfreq, onsets)
    planted = recording.copy()
    planted.data[:] += response
    front = scalp_positions(recording, scalp_channels(recording))[:, 1].argmax()
    before = eeggpu.butterworth(recording.data, sfreq, 0.1, None)
    for pipeline in PIPELINES.values():
        plain, spans = pipeline(recording)
        kept = clear_of(spans, trials)
        seen = clear_of(spans, onsets)
        if min(kept.sum(), seen.sum()) < 3:
            yield np.inf, kept.mean(), *[np.nan] * 5
            continue
        change = scores(pipeline(planted)[0] - plain, sfreq, onsets)
        gain = np.vdot(change[seen], truth[seen]) / np.vdot(truth[seen], truth[seen])
        maps = (np.tensordot(signs[seen], own[seen], 1) for own in (change, truth))
        variance = scores(plain, sfreq, trials[kept]).var(axis=0, ddof=1).mean()
        yield (
            np.sqrt(variance / kept.sum()) / gain,
            kept.mean(),
            gain,
            np.corrcoef([own.ravel() for own in maps])[0, 1],
            alpha_kept(before, plain, sfreq),
            blink_left(before, plain, sfreq, front),
            pop_left(pipeline, recording, plain, onsets),
        )


# Each figure, and which end of it is the worst.
SPREADS = {
    "Error": np.nanmax,
    "Trials kept": np.nanmin,
    "Gain": np.nanmin,
    "Map": np.nanmin,
    "Alpha kept": np.nanmin,
    "Blinks left": np.nanmax,
    "Pops left": np.nanmax,
}


def comparison(folder, labels=()):
    mne.set_log_level("error")
    figures = np.array([list(measured(own, labels)) for own in recordings_in(folder).values()])
    figures[..., 0] /= figures[:, :1, 0]
    rows = [
        [
            name,
            *(f"{np.nanmedian(own):.2f} ({worst(own):.2f})" for own in figures[:, :, place].T),
        ]
        for place, (name, worst) in enumerate(SPREADS.items())
    ]
    print_table([f"Median (worst) of {len(figures)}", *PIPELINES], rows)
    print(f"{np.isfinite(figures[:, 0, 5]).sum()} have {FEWEST_BLINKS} blinks.")
