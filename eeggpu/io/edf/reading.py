"""Opening an EDF or BDF file, and writing it back."""

from collections import defaultdict
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from eeggpu._errors import warn
from eeggpu.backend.tiling import on_threads
from eeggpu.io import conversion
from eeggpu.io.edf import writing
from eeggpu.io.edf.header import FIELDS, Header, format_annotation, parse_annotations
from eeggpu.io.layout import Layout
from eeggpu.io.origin import EventChanges, Origin
from eeggpu.recording.channel_types import channel_types
from eeggpu.recording.channels import Channel, volts_per_unit
from eeggpu.recording.events import Event
from eeggpu.recording.model import Recording, check_size
from eeggpu.recording.samples import Samples, time_chunks

Place = tuple[int, int, int]
"""Where an annotation is: its signal, its record, and its number there."""

RESUMED_BIT = 1 << 16  # BioSemi raises it in Status when the recording starts or resumes

# Below this many volts, float32 rounds by under 0.004 µV. BioSemi's own step is 0.03 µV.
FLOAT32_LEVEL = 0.131
PROBED_RECORDS = 16
STAMP_ROOM = 12  # bytes by which one record's time may be longer than another's


class _EdfSamples(Samples):
    multiplexed = True

    def __init__(self, header: Header, file: np.ndarray, count: int, signals: list[int]) -> None:
        """`file` has all bytes, and `count` records."""
        width = header.width
        edges = header.byte_edges()
        # 24 bits are read as the top of a word that begins a byte earlier.
        self._shift = 8 * (width - 2)
        first = len(header.raw) - (width - 2)
        self._words = [
            np.ndarray(
                (count, (edges[signal + 1] - edges[signal]) // width),
                "<i2" if width == 2 else "<u4" if header.is_status(signal) else "<i4",
                file,
                first + edges[signal],
                (edges[-1], width),
            )
            for signal in signals
        ]
        self._calibrations = [header.calibration(signal) for signal in signals]
        self.precision = np.float32

    def fill(self, out: np.ndarray, channels: list[int], times: slice, epochs: slice) -> None:
        n_records, size = self._words[channels[0]].shape
        start, stop, _ = times.indices(size * n_records)
        # 24 bits are rounded once, after the gain and the offset.
        exact = np.float64 if self._shift else out.dtype.type

        def decode(row: int) -> None:
            gain, offset = self._calibrations[channels[row]]
            for run in time_chunks(stop - start, 8):
                first = start + run.start
                count = run.stop - run.start
                words = self._words[channels[row]][first // size : -(-(first + count) // size)]
                digital = (words >> self._shift if self._shift else words).reshape(-1)
                values = np.multiply(digital[first % size :][:count], exact(gain), dtype=exact)
                np.add(values, exact(offset), out=out[row, run], casting="same_kind")

        on_threads(decode, range(len(channels)), None if out.size > 2**20 else 1)

    def need_float64(self, channels: list[Channel]) -> bool:
        """Tell whether a voltage lies so far from 0 that float32 would lose some of 24 bits."""
        for number, channel in enumerate(channels if self._shift else ()):
            words = self._words[number]
            digital = words[:: max(len(words) // PROBED_RECORDS, 1), :2] >> self._shift
            gain, offset = self._calibrations[number]
            volts = np.abs(digital * gain + offset).max() * (volts_per_unit(channel.unit) or 0)
            railed = digital.min() == digital.max()  # as an unused input is
            if volts > FLOAT32_LEVEL and channel.type != "stim" and not railed:
                return True
        return False


@dataclass
class _EdfOrigin(Origin):
    suffix: str
    files: tuple[Path, ...]
    header: Header
    records: np.ndarray  # (n_records, bytes per record)
    trailer: bytes
    signals: list[int]  # the header's number for each channel
    record_starts: np.ndarray  # in seconds of the file's clock, which runs on during gaps
    event_places: list[Place]

    def extras(self) -> str:
        return "the header's transducer and prefiltering fields, and its other notes"

    def layout(self, channel: int) -> Layout:
        header = self.header
        edges = header.byte_edges()
        gains, zeros = zip(*map(header.calibration, self.signals), strict=True)
        starts = tuple(int(edges[signal]) // header.width for signal in self.signals)
        length = self.as_read.channels[channel].n_times // len(self.records)
        records = len(header.raw), int(edges[-1]), length
        return Layout(*records, f"<i{header.width}", starts, gains, zeros)

    def fits(self, recording: Recording) -> bool:
        whole = all(channel.n_times % len(self.records) == 0 for channel in recording.channels)
        exact = all(
            abs(c.n_times / c.sfreq - self.as_read.duration) < 1e-6 for c in recording.channels
        )
        return (
            super().fits(recording)
            and whole
            and exact
            and len(recording.channels) == len(self.signals)
        )

    def write(self, recording: Recording, path: Path) -> None:
        header = Header(bytearray(self.header.raw))
        edges = self.header.byte_edges()
        events = self.events(recording)
        # What a BIDS table lists stays there, and is no reason for a further signal.
        added = [e for e in conversion.for_all_channels(events.added) if e.table_row is None]
        if added and not any(map(header.is_annotations, range(header.count))):
            header = header.with_annotations()
        if recording.anonymous:
            header.name_only(recording.subject)
        if header.n_records != len(self.records):
            header.n_records = len(self.records)

        def as_it_was(signal: int, run: slice) -> np.ndarray:
            return self.records[run, edges[signal] : edges[signal + 1]]

        sources: dict[int, writing.Source] = {
            s: partial(as_it_was, s) for s in range(self.header.count)
        }
        for channel, span in writing.value_ranges(recording, self.changed(recording)).items():
            signal = self.signals[channel]
            header.set(
                "samples", signal, str(recording.channels[channel].n_times // len(self.records))
            )
            if not self._codes_fit(recording, channel, span):
                writing.fit_range(header, signal, *span)
            sources[signal] = writing.encoder(header, signal, partial(recording.view, [channel]))
        for channel, signal in enumerate(self.signals):
            writing.note_processing(header, signal, recording, channel)
        sources |= self._annotations(header, events)
        writing.write_file(path, header, sources, self.trailer)

    def _annotations(self, header: Header, events: EventChanges) -> dict[int, writing.Source]:
        """Return the annotation signals that change. Added events go into the first."""
        edges = self.header.byte_edges()
        texts: dict[int, dict[int, bytes]] = defaultdict(dict)  # by signal and record

        def text_of(signal: int, record: int) -> bytes:
            if record in texts[signal]:
                return texts[signal][record]
            if signal == self.header.count:  # it is new
                return format_annotation(self.record_starts[record], 0, "")
            return self.records[record, edges[signal] : edges[signal + 1]].tobytes()

        removed = defaultdict(set)
        for row in events.removed:
            signal, record, entry = self.event_places[row]
            removed[signal, record].add(entry)
        for (signal, record), entries in removed.items():
            old = enumerate(parse_annotations(text_of(signal, record).rstrip(b"\0")))
            kept = (format_annotation(*entry) for number, entry in old if number not in entries)
            texts[signal][record] = b"".join(kept)
        for first in islice(filter(header.is_annotations, range(header.count)), 1):
            added = conversion.for_all_channels(events.added)
            new = writing.annotations_by_record(added, self.record_starts, header.record_seconds)
            for record, text in new.items():
                texts[first][record] = text_of(first, record).rstrip(b"\0") + b"\0" + text
        return {
            signal: writing.annotation_source(
                header,
                signal,
                partial(text_of, signal),
                max(map(len, [*changed.values(), text_of(signal, len(self.records) - 1)]))
                + STAMP_ROOM * (signal == self.header.count),
            )
            for signal, changed in texts.items()
            if changed
        }

    def _codes_fit(self, recording: Recording, channel: int, span: tuple[float, float]) -> bool:
        """Tell whether a trigger channel can keep its range, and so its exact codes."""
        signal = self.signals[channel]
        low, high = sorted(self.header.number(f, signal) for f in ("physical_min", "physical_max"))
        inside = low - 1e-6 <= span[0] <= span[1] <= high + 1e-6
        return self.header.is_status(signal) or (
            recording.channels[channel].type == "stim" and inside
        )


def read(path: Path) -> Recording:
    """Open an EDF or BDF file."""
    header = Header.read(path)
    signals = [signal for signal in range(header.count) if not header.is_annotations(signal)]
    if not signals:
        raise ValueError("holds annotations only, and no signals")
    edges = header.byte_edges()
    seconds = header.record_seconds
    if not 1e-9 <= seconds <= 1e9:
        raise ValueError(f"the header gives a record duration of {seconds:g} s")
    n_records = _whole_records(header, path.stat().st_size - len(header.raw), edges[-1])
    labels, units = ([header.text(field, s) for s in signals] for field in ("label", "unit"))
    channels = []
    for signal, label, unit, kind in zip(
        signals, labels, units, channel_types(labels, units), strict=True
    ):
        size = int(header.number("samples", signal))
        flags = _flags(header, signal)
        check_size(len(signals), size * n_records)
        sfreq = float(size / Fraction(repr(seconds)))
        channel = Channel(label, kind, unit, sfreq, size * n_records, bad="BAD" in flags)
        channels.append(replace(channel, interpolated="INTERPOLATED" in flags))
    file = np.asarray(np.memmap(path, np.uint8, "r"))
    mapped = file[len(header.raw) :]
    samples = _EdfSamples(header, file, n_records, signals)
    if samples.need_float64(channels):
        samples.precision = np.float64
    records = mapped[: n_records * edges[-1]].reshape(n_records, -1)
    starts, events, places = _read_annotations(header, records)
    finest = min(1 / channel.sfreq for channel in channels)
    gaps = np.flatnonzero(np.abs(np.diff(starts) - seconds) > finest / 2) + 1
    trailer = bytes(mapped[records.size :]) if n_records == header.n_records else b""
    suffix = ".edf" if header.width == 2 else ".bdf"
    references = [flag for s in signals for flag in _flags(header, s) if flag.startswith("REF:")]
    recording = Recording.from_store(
        samples,
        channels,
        events,
        [*(gaps * seconds).tolist(), *_pauses(header, records)],
        subject=header.subject,
        started=header.started,
        reference=tuple(references[0][4:].split("+")) if references else (),
    )
    origin = _EdfOrigin(suffix, (path,), header, records, trailer, signals, starts, places)
    return origin.attached_to(recording)


def _flags(header: Header, signal: int) -> list[str]:
    return header.text("prefiltering", signal).split()


def _whole_records(header: Header, size: int, record: int) -> int:
    """Count the records. A recorder that crashed leaves a count that is too low, or none."""
    held, rest = divmod(size, record)
    claimed = header.n_records
    if claimed > held or not held:
        raise ValueError(f"is truncated: the header claims {claimed} records, and it holds {held}")
    if claimed != held and (claimed != -1 or rest):
        warn(
            f"the header claims {claimed} records, as after a crash of the recorder; all {held} "
            f"whole ones were read{', and a part of one more was not' * bool(rest)}"
        )
    return held


def _pauses(header: Header, records: np.ndarray) -> list[float]:
    """Return the times at which a BioSemi recording was resumed."""
    edges = header.byte_edges()
    times = []
    for signal in filter(header.is_status, range(header.count)):
        low, high = (header.number(field, signal) for field in list(FIELDS)[3:5])
        if 0 < abs(high - low) < RESUMED_BIT and header.text("unit", signal) != "Boolean":
            continue  # another program has spread a few codes over all the bits
        flags = records[:, edges[signal] + 2 : edges[signal + 1] : 3] & (RESUMED_BIT >> 16)
        rises = np.flatnonzero(np.diff(flags.ravel().view(np.int8)) > 0) + 1
        times += (rises / flags.shape[1] * header.record_seconds).tolist()
    return times


def _read_annotations(
    header: Header, records: np.ndarray
) -> tuple[np.ndarray, list[Event], list[Place]]:
    """Return each record's time, the events with onsets in recorded time, and their places."""
    edges = header.byte_edges()
    seconds = header.record_seconds
    starts = np.arange(len(records)) * seconds
    found = []
    for place, signal in enumerate(filter(header.is_annotations, range(header.count))):
        for record, data in enumerate(records[:, edges[signal] : edges[signal + 1]]):
            entries = list(parse_annotations(data.tobytes().rstrip(b"\0")))
            if place == 0 and entries and not entries[0][2]:
                starts[record] = entries[0][0]
            found += [(*entry, (signal, record, k)) for k, entry in enumerate(entries) if entry[2]]
    if header.raw[195:197] != b"+D":  # a continuous file's stamps may jitter, or be left at 0
        starts = starts[0] + np.arange(len(records)) * seconds

    def recorded(time: float) -> float:
        record = max(int(np.searchsorted(starts, time + 1e-9)) - 1, 0)
        within = time - starts[record]
        return float(
            record * seconds + (min(within, seconds) if record < len(starts) - 1 else within)
        )

    found.sort(key=lambda entry: entry[0])
    events = [
        Event(
            text,
            round(recorded(onset), 9),
            round(max(recorded(onset + length) - recorded(onset), 0), 9),
        )
        for onset, length, text, _ in found
    ]
    return starts, events, [entry[-1] for entry in found]
