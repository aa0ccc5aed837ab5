"""The figures of a report. Each reads a bounded part of the samples, however long the file."""

import base64
import io
import warnings
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from eeggpu._errors import NotApplicableError
from eeggpu.algorithms.artifacts.segments import BadSegments
from eeggpu.algorithms.lines.detection import evenly, survey, survey_windows
from eeggpu.algorithms.stretches import join_edges
from eeggpu.pipeline.findings import Findings, StepFindings
from eeggpu.recording.model import Recording
from eeggpu.report import _drawing as draw
from eeggpu.report._drawing import AFTER, BAD, BAD_WHOLE, BEFORE, tidy

MOST_CHANNELS, DRIFT_POINTS, MAP_COLUMNS = 64, 200, 800
WORST_STRETCHES, TRACES = 3, 8


@dataclass(frozen=True)
class Panel:
    """A titled figure, as a PNG in base 64."""

    title: str
    caption: str
    png: str


def _axes(height: float, columns: int = 1, bottom: float = 0.5, left: float = 0.09) -> Any:
    from matplotlib.figure import Figure

    figure = Figure((10, height), dpi=96)
    figure.subplots_adjust(left, bottom / height, 0.99, 1 - 0.3 / height, wspace=0.3)
    return figure.subplots(1, columns, squeeze=False)[0]


def _panel(axes: Any, title: str, caption: str) -> Panel:
    from PIL import Image

    drawn, picture = io.BytesIO(), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # names in any script
        axes.figure.savefig(drawn, format="png", pil_kwargs={"compress_level": 0})
    # A palette makes the page about a third of the size.
    colours = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    colours.save(picture, "png")
    return Panel(title, caption, base64.b64encode(picture.getvalue()).decode())


def panels(before: Recording, after: Recording, findings: Findings) -> Iterator[Panel]:
    """Yield the figures that apply to this cleaning."""
    alike = defaultdict(list)
    for index, channel in enumerate(before.channels):
        if channel.name in findings.cleaned:
            alike[channel.sfreq, channel.unit].append(index)
    main = max(alike.values(), key=len)
    shown = [main[place] for place in evenly(len(main), MOST_CHANNELS)]
    yield from _spectra(before, after, shown)
    yield from (_lines(step) for step in findings.steps if step.details.get("lines"))
    yield _drift(before, after, shown)
    marked = [step for step in findings.steps if step.bad_segments]
    yield from (_map(step, before.n_epochs is not None) for step in marked)
    on_channels = [step for step in marked if step.channels]
    yield _worst(before, after, max(on_channels, key=lambda s: len(s.names), default=None), shown)


def _spectra(before: Recording, after: Recording, shown: list[int]) -> Iterator[Panel]:
    channel = before.channels[shown[0]]
    try:
        starts, length = survey_windows(
            join_edges(before.join_samples(shown[0]), channel.n_times), channel.sfreq, 60
        )
    except NotApplicableError:
        return
    found = []
    for recording in (before, after):
        windows = [recording.read(shown, slice(start, start + length)) for start in starts]
        found.append(survey(np.reshape(windows, (-1, len(shown), length)), channel.sfreq))
    (axes,) = _axes(3.2)
    draw.draw_spectra(axes, found[0].freqs, found[0].power, found[1].power, channel.unit)
    caption = (
        f"Median of {len(shown)} channels, from windows of {length / channel.sfreq:.3g} s spread "
        "over the recording."
    )
    yield _panel(axes, "Spectra", caption)


def _lines(step: StepFindings) -> Panel:
    (axes,) = _axes(3.2, bottom=0.9)
    for line in step.details["lines"][:4]:
        axes.plot(
            np.array(line["removed_db"], float), "o", markersize=4, label=f"{line['freq']:g} Hz"
        )
    axes.axhline(0, color=BEFORE, linewidth=0.8)
    axes.legend(frameon=False, ncols=4, loc="lower right", bbox_to_anchor=(1, 0.98))
    draw.label_channels(axes.xaxis, step.names, rotation=90)
    tidy(axes, "", "Fall of the peak (dB)")
    return _panel(
        axes,
        "Line removed per channel",
        f"How far {step.step.name} lowered the highest power within 0.5 Hz of each line.",
    )


def _drift(before: Recording, after: Recording, shown: list[int]) -> Panel:
    channel = before.channels[shown[0]]
    width = min(max(round(channel.sfreq / 5), 1), channel.n_times)  # whole cycles of 50 and 60 Hz
    starts = evenly(channel.n_times - width + 1, DRIFT_POINTS if before.n_epochs is None else 20)
    spans = [slice(start, start + width) for start in starts]
    with np.errstate(invalid="ignore"):
        means = [(before.read(shown, s) - after.read(shown, s)).mean(axis=-1) for s in spans]
    removed = draw.middle(np.reshape(means, (len(spans), -1, len(shown))), axis=1)[:, 0]
    (axes,) = _axes(2.8)
    axes.plot(
        before.tmin + (starts + width / 2) / channel.sfreq,
        removed - draw.middle(removed, axis=0),
        linewidth=0.7,
    )
    axes.margins(x=0)
    tidy(axes, "Time (s)", channel.unit)
    caption = "Input less output in each channel, averaged over 0.2 s and without its offset"
    return _panel(
        axes, "Removed drift", caption + ("; median over epochs." if before.n_epochs else ".")
    )


def _map(step: StepFindings, epoched: bool) -> Panel:
    from matplotlib.colors import ListedColormap

    bad = step.bad_segments
    assert bad is not None
    firsts = np.arange(0, len(bad.whole), -(-len(bad.whole) // MAP_COLUMNS))
    levels = np.maximum.reduceat(np.maximum(2 * bad.by_channel, bad.whole), firsts, axis=1)
    end = len(bad.whole) if epoched else bad.onsets[-1] + bad.durations[0]
    (axes,) = _axes(float(np.clip(1 + 0.13 * len(levels), 2, 6.5)), left=0.11)
    colours = ListedColormap(["#f3f4f6", BAD_WHOLE, BAD])
    axes.imshow(
        levels,
        aspect="auto",
        cmap=colours,
        vmin=0,
        vmax=2,
        interpolation="nearest",
        extent=(0, end, len(levels) - 0.5, -0.5),
    )
    draw.label_channels(axes.yaxis, step.names)
    tidy(axes, "Epoch" if epoched else "Time (s)")
    caption = (
        "Red is bad on that channel, and pink on all. Blinks and other slow artifacts mostly go "
        "unmarked."
    )
    if len(firsts) < len(bad.whole):
        caption += f" A column spans {firsts[1]} segments, and is marked if any of them is."
    return _panel(axes, "Bad segments", caption)


def _worst_segments(bad: BadSegments) -> list[int]:
    """Return the segments with most bad channels, none next to another."""
    counts = bad.by_channel.sum(axis=0)
    chosen: list[int] = []
    while len(chosen) < WORST_STRETCHES and counts.any():
        chosen.append(int(counts.argmax()))
        counts[max(chosen[-1] - 2, 0) : chosen[-1] + 3] = 0
    return chosen


def _worst(
    before: Recording, after: Recording, step: StepFindings | None, shown: list[int]
) -> Panel:
    bad = step.bad_segments if step else None
    worst = _worst_segments(bad) if bad else []
    row_of_axes = _axes(4.2, max(len(worst), 1))
    if not worst:
        _traces(row_of_axes[0], before, after, shown[:TRACES], 0, (0, 4))
        return _panel(
            row_of_axes[0],
            "A stretch before and after",
            "Nothing was marked. Grey is before, and blue after.",
        )
    assert step is not None and bad is not None
    for axes, segment in zip(row_of_axes, worst, strict=True):
        rows = np.sort(np.argsort(~bad.by_channel[:, segment], kind="stable")[:TRACES])
        onset, length = (
            (0, before.duration)
            if before.n_epochs
            else (bad.onsets[segment], bad.durations[segment])
        )
        _traces(
            axes,
            before,
            after,
            [step.channels[row] for row in rows],
            segment,
            (onset - 1, onset + length + 1),
        )
        if not before.n_epochs:
            axes.axvspan(onset, onset + length, color=BAD_WHOLE, alpha=0.4, linewidth=0)
        where = f"Epoch {segment}" if before.n_epochs else f"At {onset:.0f} s"
        tidy(
            axes,
            "Time (s)",
            "",
            f"{where}: {bad.by_channel[:, segment].sum()} of {len(step.names)} channels",
        )
    return _panel(
        axes, "Worst stretches", "Grey is before, and blue after. Marking changes no sample."
    )


def _traces(
    axes: Any,
    before: Recording,
    after: Recording,
    channels: list[int],
    epoch: int,
    span: tuple[float, float],
) -> None:
    sfreq = before.channels[channels[0]].sfreq
    times = slice(max(round(span[0] * sfreq), 0), round(span[1] * sfreq))
    old, new = (recording.read(channels, times, np.float64) for recording in (before, after))
    old, new = (old[epoch], new[epoch]) if before.n_epochs else (old, new)
    spacing = max(
        draw.trace_spacing(new),
        float(np.nan_to_num(draw.middle(np.ptp(np.nan_to_num(new), axis=1))[0])) / 2,
    )
    seconds = before.tmin + (times.start + np.arange(old.shape[1])) / sfreq
    for rows, colour in ((old, BEFORE), (new, AFTER)):
        axes.plot(seconds, draw.stacked(rows, spacing).T, color=colour, linewidth=0.5)
    draw.label_channels(axes.yaxis, [before.channels[index].name for index in channels], -spacing)
    axes.set_ylim(-spacing * (len(channels) + 0.5), 1.5 * spacing)
    axes.margins(x=0)
    axes.locator_params("x", nbins=4)
    tidy(axes, "Time (s)")
