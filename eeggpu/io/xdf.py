"""LabRecorder's XDF: one stream of EEG, and the markers of all others on its clock."""

import logging
from dataclasses import dataclass
from itertools import pairwise
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from eeggpu._errors import Remark, counted, listed, warn
from eeggpu.algorithms.channels.statistics import robust_sd
from eeggpu.io.origin import Origin
from eeggpu.recording.channel_types import channel_types
from eeggpu.recording.channels import Channel
from eeggpu.recording.events import Event
from eeggpu.recording.model import Recording, check_size
from eeggpu.recording.samples import ArraySamples

Stream = dict[str, Any]
RATE_TOLERANCE = 0.01  # within this share of the true rate, the stated one is kept
LEAST_DROPOUT = 1.5  # samples
JITTER_DEVIATIONS = 8.0
SURE_DROPOUT = 1.0  # seconds


@dataclass
class _XdfOrigin(Origin):
    files: tuple[Path, ...]
    suffix: str = ".xdf"

    def extras(self) -> str:
        return "the time stamps, and the descriptions of the streams"

    def write(self, recording: Recording, path: Path) -> None:
        raise ValueError("XDF cannot be written")


def read(path: Path) -> Recording:
    """Load a recording. A dropout becomes a boundary."""
    streams = [stream for stream in _load(path) if len(stream["time_stamps"])]
    signals = [s for s in streams if _rate(s) and _text(s["info"], "channel_format") != "string"]
    signals = [s for s in signals if "marker" not in _text(s["info"], "type").lower()]
    eeg = [s for s in signals if _text(s["info"], "type").lower() == "eeg"] or signals
    if len(eeg) != 1:
        names = listed(_text(stream["info"], "name") for stream in eeg) or "none"
        raise ValueError(f"must hold one stream of EEG, and holds {names}")
    (main,) = eeg
    if others := [_text(stream["info"], "name") for stream in signals if stream is not main]:
        warn(
            Remark(f"only the EEG and the markers were read, and not the streams {listed(others)}")
        )
    values = main["time_series"].T
    check_size(*values.shape)
    edges, fits, sfreq = _clock(main["time_stamps"], _rate(main))
    events = _markers(
        [s for s in streams if all(s is not own for own in signals)], edges, fits, sfreq
    )
    recording = Recording.from_store(
        ArraySamples(values), _channels(main, sfreq), events, (edges[1:-1] / sfreq).tolist()
    )
    return _XdfOrigin((path,)).attached_to(recording)


def _load(path: Path) -> list[Stream]:
    """Return the streams with their own time stamps on one clock. pyxdf only logs damage."""
    logger = logging.getLogger("pyxdf")
    handler = BufferingHandler(10**6)
    handler.setLevel(logging.ERROR)
    logger.addHandler(handler)
    try:
        streams, _ = pyxdf.load_xdf(path, dejitter_timestamps=False)
    finally:
        logger.removeHandler(handler)
    if handler.buffer:
        warn("the file is damaged or was cut short; what could be read of it is used")
    return list(streams)


def _text(node: Any, key: str) -> str:
    """Return the text of an element, which pyxdf gives as a list of one."""
    return str(((node or {}).get(key) or [""])[0] or "").strip()


def _rate(stream: Stream) -> float:
    return float(_text(stream["info"], "nominal_srate") or 0)


def _channels(stream: Stream, sfreq: float) -> list[Channel]:
    n_times, count = stream["time_series"].shape
    node = stream["info"]
    for key in ("desc", "channels"):
        node = (node.get(key) or [None])[0] or {}
    entries: list[Any] = [*node.get("channel", ()), *[{}] * count][:count]
    names = [_text(own, "label") or f"E{n}" for n, own in enumerate(entries, 1)]
    units = [_text(own, "unit") for own in entries]
    kinds = channel_types(names, units, [_text(own, "type") or "eeg" for own in entries])
    return [Channel(*own, sfreq, n_times) for own in zip(names, kinds, units, strict=True)]


def _clock(stamps: np.ndarray, stated: float) -> tuple[np.ndarray, list[np.ndarray], float]:
    """Return the ends of the segments, a line from sample to time for each, and the rate."""
    edges = np.array([0, *_dropouts(stamps, stated), len(stamps)])
    fits = [
        np.polyfit(np.arange(stop - start), stamps[start:stop], 1)
        if stop - start > stated
        else np.array([1 / stated, stamps[start]])
        for start, stop in pairwise(edges)
    ]
    true = 1 / fits[np.diff(edges).argmax()][0]
    if not 0 < true < np.inf:
        raise ValueError("the time stamps of its EEG do not advance")
    if abs(true / stated - 1) <= RATE_TOLERANCE:
        return edges, fits, stated
    warn(f"the EEG states a rate of {stated:g} Hz, and was taken at its true {true:.2f} Hz")
    return edges, fits, round(float(true), 2)


def _dropouts(stamps: np.ndarray, rate: float) -> list[int]:
    """Return the samples before which time was lost. After jitter, the stamps catch up again."""
    steps = np.abs(np.diff(stamps, prepend=stamps[0]))
    found = set(np.flatnonzero(steps > max(SURE_DROPOUT, 10 / rate)).tolist())
    size = max(round(rate), 1)
    seconds = stamps[: len(stamps) // size * size].reshape(-1, size) - np.arange(size) / rate
    if len(seconds) > 2:
        lags = np.diff(np.median(seconds, axis=1))
        lags -= np.median(lags)
        least = max(LEAST_DROPOUT / rate, JITTER_DEVIATIONS * robust_sd(lags))
        for first in size * np.flatnonzero(np.abs(lags) > least):
            found.add(int(first + steps[first : first + 2 * size].argmax()))
    return sorted(found - {0})


def _markers(
    streams: list[Stream], edges: np.ndarray, fits: list[np.ndarray], sfreq: float
) -> list[Event]:
    events = []
    lost = 0
    slopes, starts = np.array(fits).T
    for stream in streams:
        for stamp, cells in zip(stream["time_stamps"], stream["time_series"], strict=True):
            texts = [own.strip() if isinstance(own, str) else f"{own:.15g}" for own in cells]
            label = "/".join(filter(None, texts))
            if not label or (_rate(stream) and label == "0"):
                continue
            places = (stamp - starts) / slopes
            inside = np.flatnonzero((places > -0.5) & (places < np.diff(edges) - 0.5))
            lost += not len(inside)
            events += [
                Event(label, float(max(edges[k] + places[k], 0) / sfreq)) for k in inside[:1]
            ]
    if lost:
        warn(Remark(f"{counted(lost, 'marker')} lay where there is no EEG, and gave no event"))
    return sorted(events, key=lambda event: event.onset)
