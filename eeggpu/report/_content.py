"""The numbers that a report's script draws. Each kind has a budget, so that no page is large."""

import base64
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from eeggpu.algorithms.channels.splines import directions
from eeggpu.algorithms.lines.detection import Survey, evenly
from eeggpu.pipeline.findings import Findings, StepFindings
from eeggpu.recording.electrodes import scalp_positions
from eeggpu.recording.model import Recording
from eeggpu.report._digest import Sketch

MOST_CHANNELS, MOST_LABEL = 512, 40
# Values in the spectra and in the envelopes, each before or after, and in the map of marks.
SPECTRUM_VALUES, ENVELOPE_VALUES, MAP_VALUES = 80_000, 50_000, 100_000
WORST, EVEN, TRACES, MOST_BAD, TRACE_POINTS = 6, 6, 8, 32, 400
LEVELS = 254  # of a byte; 255 stands for NaN


def packed(rows: np.ndarray) -> dict[str, Any]:
    """Store each row of ``(n_rows, n)`` in a byte a value, between its own lowest and highest."""
    finite = np.isfinite(rows)
    low = np.where(finite.any(axis=1), rows.min(axis=1, initial=np.inf, where=finite), 0)
    step = (np.maximum(rows.max(axis=1, initial=-np.inf, where=finite), low) - low) / LEVELS
    levels = np.rint((np.where(finite, rows, 0) - low[:, None]) / np.where(step, step, 1)[:, None])
    text = base64.b64encode(np.where(finite, levels, LEVELS + 1).astype(np.uint8).tobytes())
    return {"low": _brief(low, 7), "step": _brief(step), "bytes": text.decode()}


def _brief(values: Any, digits: int = 4) -> list[float | None]:
    return [float(f"{v:.{digits}g}") if v is not None and np.isfinite(v) else None for v in values]


def _pooled(values: np.ndarray, most: int, reduce: Any) -> tuple[np.ndarray, int]:
    """Reduce runs along the last axis to at most `most` values, and return the run's length."""
    size = -(-values.shape[-1] // max(most, 1))
    return reduce.reduceat(values, np.arange(0, values.shape[-1], size), axis=-1), size


def _unit(recording: Recording, channel: int) -> tuple[str, float]:
    """Return the unit in which a channel is shown, and the factor to it."""
    unit = recording.channels[channel].unit
    return ("µV", 1e6) if unit == "V" else (unit[:MOST_LABEL], 1.0)


def main_marks(findings: Findings) -> StepFindings | None:
    """Return the last step that marked the largest group of channels."""
    marked = [item for item in reversed(findings.steps) if item.bad_segments]
    return max(marked, key=lambda item: (bool(item.channels), len(item.names)), default=None)


def bad_channel_reasons(after: Recording, findings: Findings) -> dict[str, list[str]]:
    """Return each bad or interpolated channel with the reasons."""
    reasons = {c.name: ["marked"] for c in after.channels if c.bad or c.name in after.interpolated}
    for item in findings.steps:
        reasons |= item.details.get("bad_channels", {})
    return reasons


def content(
    before: Recording, after: Recording, findings: Findings, digest: StepFindings
) -> dict[str, Any]:
    """Return all that is drawn."""
    reasons, marks = bad_channel_reasons(after, findings), main_marks(findings)
    everything = range(len(digest.details["before"].envelopes))
    rows = evenly(len(everything), MOST_CHANNELS).tolist()
    channels = [digest.channels[row] for row in rows]
    units, factors = zip(*(_unit(before, channel) for channel in channels), strict=True)
    sketches: list[Sketch] = [digest.details["before"], digest.details["after"]]
    gains = np.array(factors)[:, None]
    bad = [c for c in digest.channels[: len(everything)] if before.channels[c].name in reasons]
    return {
        "names": [before.channels[channel].name[:MOST_LABEL] for channel in channels],
        "units": units,
        "unit": Counter(units).most_common(1)[0][0],
        "epoch": before.duration if before.n_epochs else None,
        "seconds": before.duration * (before.n_epochs or 1),
        "spectra": [_spectra(sketch.spectra, rows, gains) for sketch in sketches],
        "envelopes": [_envelopes(sketch, rows, gains) for sketch in sketches],
        "marks": _marks(marks) if marks else None,
        "stretches": [_traces(before, after, *one) for one in _stretches(before, marks, channels)],
        "bad": [_bad_trace(before, after, channel, reasons) for channel in bad[:MOST_BAD]],
        "heads": _heads(after, findings, marks, channels, reasons),
    }


def _spectra(spectra: Survey | None, rows: list[int], gains: np.ndarray) -> dict[str, Any] | None:
    if spectra is None:
        return None
    # Above 500 Hz there is little to see, and it would take the bins from the rest.
    shown = spectra.power[rows][:, 1 : max(np.searchsorted(spectra.freqs, 500), 4)]
    power, size = _pooled(shown * gains**2, SPECTRUM_VALUES // len(rows), np.maximum)
    decibels, spacing = 10 * np.log10(np.where(power > 0, power, np.nan)), spectra.freqs[1]
    return {"first": spacing * (size + 1) / 2, "spacing": spacing * size, **packed(decibels)}


def _envelopes(sketch: Sketch, rows: list[int], gains: np.ndarray) -> dict[str, Any]:
    most = ENVELOPE_VALUES // len(rows) // 2
    lows, size = _pooled(sketch.envelopes[rows, 0], most, np.minimum)
    highs, _ = _pooled(sketch.envelopes[rows, 1], most, np.maximum)
    pairs = np.stack([lows, highs], axis=-1).reshape(len(rows), -1)
    return {"spacing": sketch.seconds * size, **packed(pairs * gains)}


def _marks(step: StepFindings) -> dict[str, Any]:
    bad = step.bad_segments
    assert bad is not None
    rows = evenly(len(step.names), MOST_CHANNELS)
    levels = np.maximum(2 * bad.by_channel[rows], bad.whole).astype(np.uint8)
    levels, size = _pooled(levels, min(MAP_VALUES // len(rows), 1200), np.maximum)
    return {
        "names": [step.names[row][:MOST_LABEL] for row in rows],
        "spacing": float(bad.durations[0]) * size,
        "bytes": base64.b64encode(levels.tobytes()).decode(),
    }


def _stretches(
    recording: Recording, marks: StepFindings | None, channels: list[int]
) -> list[tuple[list[int], float, str]]:
    """Choose the worst segments and some even ones: their channels, their middles and titles."""
    usual = [channels[place] for place in evenly(len(channels), TRACES)]
    total = recording.duration * (recording.n_epochs or 1)
    chosen: list[tuple] = []
    if marks and marks.channels and marks.bad_segments:
        bad, known = marks.bad_segments, len(recording.channels)
        voters = np.array(
            [
                n not in marks.details.get("without_vote", ()) and c < known
                for n, c in zip(marks.names, marks.channels, strict=True)
            ]
        )
        marked = bad.by_channel & voters[:, None]
        counts = marked.sum(axis=0)
        while len(chosen) < WORST and counts.any():
            segment = int(counts.argmax())
            flagged = [marks.channels[row] for row in np.flatnonzero(marked[:, segment])]
            alike = [c for c in usual if c in marks.channels]
            shown = sorted(
                [*dict.fromkeys([flagged[k] for k in evenly(len(flagged), TRACES)] + alike)][
                    :TRACES
                ]
            )
            middle = float(bad.onsets[segment] + bad.durations[segment] / 2)
            chosen.append((shown, middle, f"{counts[segment]} of {len(voters)} channels marked"))
            counts[max(segment - 2, 0) : segment + 3] = 0
    count = min(EVEN, recording.n_epochs or max(int(total // 4), 1))
    return chosen + [(usual, total * (k + 0.5) / count, "") for k in range(count)]


def _traces(
    before: Recording,
    after: Recording,
    channels: Sequence[int],
    middle: float,
    note: str,
    seconds: float = 3.0,
) -> dict[str, Any]:
    """Return some channels around a time, before and after; with epochs, the epoch there."""
    epoch = min(int(middle / before.duration), before.n_epochs - 1) if before.n_epochs else 0
    start = 0.0 if before.n_epochs else max(min(middle - seconds / 2, before.duration - seconds), 0)
    gains, both = np.array([[_unit(before, channel)[1]] for channel in channels]), []
    for recording in (before, after):
        sfreq = recording.channels[channels[0]].sfreq
        first = min(round(start * sfreq), recording.channels[channels[0]].n_times - 1)
        times = (
            slice(None) if before.n_epochs else slice(first, first + max(round(seconds * sfreq), 2))
        )
        values = recording.read(channels, times, np.float64, epochs=slice(epoch, epoch + 1))
        values, spacing = values.reshape(len(channels), -1) * gains, 1 / sfreq
        if values.shape[1] > TRACE_POINTS:  # the lowest and the highest of each run, so pops stay
            (lows, size), (highs, _) = (
                _pooled(values, TRACE_POINTS // 2, r) for r in (np.minimum, np.maximum)
            )
            values, spacing = (
                np.stack([lows, highs], axis=-1).reshape(len(channels), -1),
                size / sfreq / 2,
            )
        both.append({"first": first / sfreq + before.tmin, "spacing": spacing, **packed(values)})
    where = f"Epoch {epoch}" if before.n_epochs else f"At {middle:.0f} s"
    return {
        "title": f"{where}: {note}" if note else where,
        "middle": middle,
        "names": [before.channels[channel].name[:MOST_LABEL] for channel in channels],
        "units": [_unit(before, channel)[0] for channel in channels],
        "traces": both,
    }


def _bad_trace(
    before: Recording, after: Recording, channel: int, reasons: dict[str, list[str]]
) -> dict[str, Any]:
    middle, why = (
        before.duration * (before.n_epochs or 1) / 2,
        reasons[before.channels[channel].name],
    )
    return _traces(before, after, [channel], middle, ", ".join(why), seconds=10.0)


def _heads(
    after: Recording,
    findings: Findings,
    marks: StepFindings | None,
    channels: list[int],
    reasons: dict[str, list[str]],
) -> dict[str, Any] | None:
    """Return the electrodes as seen from above, with the equator at 1, and the values to map."""
    rows = [row for row, channel in enumerate(channels) if after.channels[channel].type == "eeg"]
    places = scalp_positions(after, [channels[row] for row in rows]) if rows else np.empty((0, 3))
    known = np.isfinite(places[:, 0])
    if known.sum() < 2:
        return None
    try:
        x, y, z = directions(places[known]).T
    except ValueError:  # too few for a sphere, or not on one
        x, y, z = places[known].T
    radius, turn = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    rows = np.array(rows)[known].tolist()
    names, maps = [after.channels[channels[row]].name for row in rows], []

    def mapped(title: str, unit: str, step: StepFindings, values: Any) -> None:
        by_name = dict(zip(step.names, values, strict=True))
        maps.append({"title": title, "unit": unit, "values": _brief(map(by_name.get, names), 3)})

    step = max(
        (s for s in findings.steps if s.channels and s.details.get("lines")),
        key=lambda s: len(s.names),
        default=None,
    )
    if step:
        line = step.details["lines"][0]
        removed, left = (np.array(line[key], float) for key in ("removed_db", "left_db"))
        mapped(f"Peak at {line['freq']:g} Hz, before", "dB", step, removed + left)
        mapped(f"Peak at {line['freq']:g} Hz, after", "dB", step, left)
    if marks and marks.channels and marks.bad_segments:
        mapped("Time marked bad", "%", marks, 100 * marks.bad_segments.by_channel.mean(axis=1))
    return {
        "rows": rows,
        "x": _brief(radius * np.cos(turn), 3),
        "y": _brief(radius * np.sin(turn), 3),
        "maps": maps,
        "reasons": [", ".join(reasons.get(name, ())) for name in names],
    }
