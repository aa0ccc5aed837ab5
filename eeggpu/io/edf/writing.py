"""Writing records: copying signals as they were, and encoding those that changed."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import numpy as np

from eeggpu.backend.tiling import on_threads
from eeggpu.io.edf.header import Header, enclosing_range, format_annotation
from eeggpu.recording.events import Event
from eeggpu.recording.model import Recording
from eeggpu.recording.samples import time_chunks

Source = Callable[[slice], np.ndarray]
"""Gives one signal's bytes in a run of records, as (n_records, its share of a record)."""

RUN_BYTES = 2**23


def value_ranges(recording: Recording, channels: Iterable[int]) -> dict[int, tuple[float, float]]:
    """Return the lowest and the highest value of some channels."""
    ranges = {}

    def measure(channel: int) -> None:
        parts = (
            recording.view([channel], run)
            for run in time_chunks(recording.channels[channel].n_times, 1)
        )
        lows, highs = zip(*((part.min(), part.max()) for part in parts), strict=True)
        if not np.isfinite([lows, highs]).all():
            name = recording.channels[channel].name
            raise ValueError(f"EDF and BDF cannot hold the NaN or infinity in {name!r}")
        ranges[channel] = float(min(lows)), float(max(highs))

    on_threads(measure, channels)
    return ranges


def fit_range(header: Header, signal: int, low: float, high: float) -> None:
    """Make the physical range follow the data, and keep its direction."""
    limit = 2 ** (8 * header.width - 1)
    first, last = (header.number(field, signal) for field in ("digital_min", "digital_max"))
    if not -limit <= first < last < limit:
        header.set("digital_min", signal, str(-limit))
        header.set("digital_max", signal, str(limit - 1))
    ends = enclosing_range(low, high)[:: -1 if header.calibration(signal)[0] < 0 else 1]
    header.set("physical_min", signal, ends[0])
    header.set("physical_max", signal, ends[1])


def note_processing(header: Header, signal: int, recording: Recording, index: int) -> None:
    """Bring a signal's prefiltering field up to date: its band, reference and state."""
    channel = recording.channels[index]
    old = header.text("prefiltering", signal)
    text = re.sub(r" ?\b(BAD|INTERPOLATED)\b", "", old)
    for key, edge, tighter in (("HP", channel.band[0], max), ("LP", channel.band[1], min)):
        if 0 < edge < np.inf:
            stated = re.search(rf"(?i)\b{key} ?: *(?:(\d+[.,]?\d*|[.,]\d+)|DC|NaN)? *(Hz)?", text)
            edge = (
                tighter(edge, float(stated[1].replace(",", "."))) if stated and stated[1] else edge
            )
            entry = f"{key}:{np.format_float_positional(edge, trim='-')}Hz"
            text = text.replace(stated[0].rstrip(), entry, 1) if stated else f"{entry} {text}"
    if recording.reference and channel.type == "eeg":
        text = (
            re.sub(r" ?\bREF:\S*", "", text)
            + " REF:"
            + "+".join(recording.reference).replace(" ", "_")
        )
    flags = " BAD" * channel.bad + " INTERPOLATED" * channel.interpolated
    new = (text.strip()[: 80 - len(flags)] + flags).strip()
    if new != old:
        header.set("prefiltering", signal, new)


def encoder(
    header: Header, signal: int, read: Callable[[slice], np.ndarray], scale: float = 1
) -> Source:
    """Return what turns ``scale * read(times)`` into a signal's bytes. The last value pads it."""
    size = int(header.number("samples", signal))
    gain, offset = header.calibration(signal)
    low, high = (header.number(field, signal) for field in ("digital_min", "digital_max"))

    def encode(run: slice) -> np.ndarray:
        values = read(slice(run.start * size, run.stop * size))[0]
        missing = (run.stop - run.start) * size - len(values)
        values = np.pad(values, (0, missing), "edge") if missing else values
        # float32 is exact enough for 16 bits, unless the range lies far from zero.
        single = header.width == 2 and abs(offset / gain) < 1e5
        digital = np.subtract(values, offset / scale, dtype=None if single else float)
        digital *= scale / gain
        if not header.is_status(signal):
            np.clip(digital, low, high, out=digital)
        whole = np.rint(digital, out=digital).astype("<i2" if header.width == 2 else "<i4")
        if header.width == 3:
            whole = _three_bytes(whole)
        return whole.view(np.uint8).reshape(run.stop - run.start, -1)

    return encode


def _three_bytes(words: np.ndarray) -> np.ndarray:
    """Return the low 24 bits of each word. Copies of 3 bytes are slow; those of 2 and 1 are not."""
    packed = np.empty(len(words), [("low", "<u2"), ("high", "u1")])
    packed["low"] = words.view("<u2")[::2]
    packed["high"] = words.view("u1")[2::4]
    return packed


def annotations_by_record(
    events: Iterable[Event], starts: np.ndarray, seconds: float
) -> dict[int, bytes]:
    """Return events as bytes, in the clock of records that begin at `starts`.

    One that spans a gap between records is cut there, for the clock runs on in the gap.
    """
    gaps = (np.flatnonzero(np.abs(np.diff(starts) - seconds) > 1e-6) + 1) * seconds
    texts: dict[int, bytes] = defaultdict(bytes)
    for event in events:
        end = event.onset + event.duration
        cuts = gaps[(gaps > event.onset + 1e-9) & (gaps < end - 1e-9)].tolist()
        for begin, stop in zip([event.onset, *cuts], [*cuts, end], strict=True):
            record = int(np.clip(begin / seconds + 1e-9, 0, len(starts) - 1))
            onset = starts[record] + begin - record * seconds
            texts[record] += format_annotation(onset, stop - begin, event.label)
    return texts


def annotation_source(
    header: Header, signal: int, text_of: Callable[[int], bytes], most: int
) -> Source:
    """Widen the annotation signal to `most` bytes, and return what fills it."""
    size = max(-(-most // header.width), int(header.number("samples", signal)))
    if size > header.number("samples", signal):
        header.set("samples", signal, str(size))

    def texts(run: slice) -> np.ndarray:
        rows = (
            text_of(record).ljust(size * header.width, b"\0")
            for record in range(run.start, run.stop)
        )
        return np.frombuffer(b"".join(rows), np.uint8).reshape(run.stop - run.start, -1)

    return texts


def write_file(
    path: Path, header: Header, sources: Mapping[int, Source], trailer: bytes = b""
) -> None:
    """Write the header, and its number of records from the source of each signal."""
    edges = header.byte_edges()
    count = header.n_records
    most = max(RUN_BYTES // edges[-1], 1)
    with path.open("wb") as file:
        file.write(header.raw)
        for first in range(0, count, most):
            run = slice(first, min(first + most, count))
            block = np.empty((run.stop - run.start, edges[-1]), np.uint8)

            def fill(signal: int, run: slice = run, block: np.ndarray = block) -> None:
                block[:, edges[signal] : edges[signal + 1]] = sources[signal](run)

            on_threads(fill, range(header.count))
            file.write(block.data)
        file.write(trailer)
