"""EDF and BDF, record by record, so that files of any size stream and all else is kept."""

from collections import defaultdict
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from eeggpu.io import conversion
from eeggpu.io.edf_header import Header, enclosing_range, format_annotation, parse_annotations
from eeggpu.io.origin import Origin
from eeggpu.recording.channels import Channel, channel_type
from eeggpu.recording.events import Event
from eeggpu.recording.model import Recording, check_size
from eeggpu.recording.samples import Samples, time_chunks


def _to_integers(data: np.ndarray, width: int) -> np.ndarray:
    flat = np.ascontiguousarray(data).reshape(-1)
    if width == 2:
        return flat.view("<i2")
    wide = np.zeros((len(flat) // 3, 4), np.uint8)
    wide[:, 1:] = flat.reshape(-1, 3)
    return wide.view("<i4")[:, 0] >> 8


def _to_bytes(digital: np.ndarray, width: int) -> np.ndarray:
    return digital.astype("<i4").reshape(-1, 1).view(np.uint8)[:, :width]


class _EdfSamples(Samples):
    def __init__(self, header: Header, records: np.ndarray, signals: list[int]) -> None:
        self._records, self._width, edges = records, header.width, header.byte_edges()
        self._columns = [slice(edges[signal], edges[signal + 1]) for signal in signals]
        self._calibrations = [header.calibration(signal) for signal in signals]
        self.precision = np.float32 if header.width == 2 else np.float64

    def fill(self, out: np.ndarray, channels: list[int], times: slice, epochs: slice) -> None:
        first_columns = self._columns[channels[0]]
        size = (first_columns.stop - first_columns.start) // self._width
        start, stop, _ = times.indices(size * len(self._records))
        records = self._records[start // size : -(-stop // size)]
        for row, channel in enumerate(channels):
            gain, offset = self._calibrations[channel]
            digital = _to_integers(records[:, self._columns[channel]], self._width)
            out[row] = digital[start % size :][: stop - start] * gain + offset


@dataclass
class _EdfOrigin(Origin):
    suffix: str
    files: tuple[Path, ...]
    header: Header
    records: np.ndarray  # (n_records, bytes per record)
    trailer: bytes
    signals: list[int]  # the header's number for each channel
    record_starts: np.ndarray  # in seconds of the file's clock, which runs on during gaps

    def extras(self) -> str:
        return "the header's patient, date, transducer and prefiltering fields"

    def write(self, recording: Recording, path: Path) -> None:
        header, old_edges = Header(bytearray(self.header.raw)), self.header.byte_edges()
        changed = {self.signals[channel]: channel for channel in self.changed(recording)}
        for signal, channel in changed.items():
            _fit_range(header, signal, recording, channel)
        notes = next(filter(header.is_annotations, range(header.count)), None)
        texts = {} if notes is None else self._annotations(recording, header, notes)
        edges = header.byte_edges()
        with path.open("wb") as file:
            file.write(header.raw)
            for run in time_chunks(len(self.records), edges[-1] // 16):
                block = np.zeros((run.stop - run.start, edges[-1]), np.uint8)
                for signal in range(header.count):
                    if signal in changed:
                        data = _encode(header, signal, recording, changed[signal], run)
                    else:
                        data = self.records[run, old_edges[signal] : old_edges[signal + 1]]
                    block[:, edges[signal] :][:, : data.shape[1]] = data
                for record in texts.keys() & range(run.start, run.stop):
                    text = np.frombuffer(texts[record], np.uint8)
                    block[record - run.start, edges[notes or 0] :][: len(text)] = text
                file.write(block.data)
            file.write(self.trailer)

    def _annotations(self, recording: Recording, header: Header, signal: int) -> dict[int, bytes]:
        """Return the records that gain annotations, and widen the signal to hold them."""
        edges, seconds = header.byte_edges(), header.record_seconds
        added: dict[int, bytes] = defaultdict(bytes)
        for event in conversion.for_all_channels(self.added(recording)):
            record = int(np.clip(event.onset / seconds + 1e-9, 0, len(self.records) - 1))
            onset = self.record_starts[record] + event.onset - record * seconds
            added[record] += format_annotation(onset, event.duration, event.label)
        texts = {
            record: bytes(self.records[record, edges[signal] : edges[signal + 1]]).rstrip(b"\0")
            + b"\0"
            + text
            for record, text in added.items()
        }
        needed = -(-max(map(len, texts.values()), default=0) // header.width)
        if needed > header.number("samples", signal):
            header.set("samples", signal, str(needed))
        return texts


def _fit_range(header: Header, signal: int, recording: Recording, channel: int) -> None:
    """Make the physical range follow the data, and keep its direction."""
    values = recording.read([channel])
    low, high = float(values.min()), float(values.max())
    if not np.isfinite([low, high]).all():
        raise ValueError(
            f"EDF and BDF cannot hold the NaN or infinity in {recording.ch_names[channel]!r}"
        )
    limit = 2 ** (8 * header.width - 1)
    if (
        not -limit
        <= header.number("digital_min", signal)
        < header.number("digital_max", signal)
        < limit
    ):
        header.set("digital_min", signal, str(-limit))
        header.set("digital_max", signal, str(limit - 1))
    ends = enclosing_range(low, high)[:: -1 if header.calibration(signal)[0] < 0 else 1]
    header.set("physical_min", signal, ends[0])
    header.set("physical_max", signal, ends[1])


def _encode(
    header: Header, signal: int, recording: Recording, channel: int, run: slice
) -> np.ndarray:
    size, (gain, offset) = int(header.number("samples", signal)), header.calibration(signal)
    values = recording.read([channel], slice(run.start * size, run.stop * size), np.float64)
    return _to_bytes(np.rint((values - offset) / gain), header.width).reshape(
        run.stop - run.start, -1
    )


def read(path: Path) -> Recording:
    """Open an EDF or BDF file."""
    header = Header.read(path)
    signals = [signal for signal in range(header.count) if not header.is_annotations(signal)]
    if not signals:
        raise ValueError("holds annotations only, and no signals")
    edges, seconds = header.byte_edges(), header.record_seconds
    if seconds <= 0:
        raise ValueError(f"the header gives a record duration of {seconds:g} s")
    held, rest = divmod(path.stat().st_size - len(header.raw), edges[-1])
    n_records = held if header.n_records == -1 else header.n_records
    if n_records > held or (header.n_records == -1 and rest):
        raise ValueError(
            f"is truncated: the header claims {header.n_records} records, and it holds {held}"
        )
    if n_records < held:
        raise ValueError(f"the header claims {n_records} records, but the file holds {held}")
    channels = []
    for signal in signals:
        label, unit, size = (
            header.text("label", signal),
            header.text("unit", signal),
            int(header.number("samples", signal)),
        )
        check_size(len(signals), size * n_records)
        sfreq = float(size / Fraction(repr(seconds)))
        channels.append(Channel(label, channel_type(label, unit), unit, sfreq, size * n_records))
    mapped = np.asarray(np.memmap(path, np.uint8, "r", len(header.raw)))
    records = mapped[: n_records * edges[-1]].reshape(n_records, -1)
    starts, events = _read_annotations(header, records)
    finest = min(1 / channel.sfreq for channel in channels)
    gaps = np.flatnonzero(np.abs(np.diff(starts) - seconds) > finest / 2) + 1
    suffix = ".edf" if header.width == 2 else ".bdf"
    origin = _EdfOrigin(
        suffix, (path,), header, records, bytes(mapped[records.size :]), signals, starts
    )
    samples, joins = _EdfSamples(header, records, signals), (gaps * seconds).tolist()
    return origin.attached_to(Recording.from_store(samples, channels, events, joins))


def _read_annotations(header: Header, records: np.ndarray) -> tuple[np.ndarray, list[Event]]:
    """Return each record's time, and the events with their onsets counted in recorded time."""
    edges, seconds = header.byte_edges(), header.record_seconds
    starts, found = np.arange(len(records)) * seconds, []
    for place, signal in enumerate(filter(header.is_annotations, range(header.count))):
        for record, data in enumerate(records[:, edges[signal] : edges[signal + 1]]):
            entries = list(parse_annotations(data.tobytes().rstrip(b"\0")))
            if place == 0 and entries and not entries[0][2]:
                starts[record] = entries[0][0]
            found += [entry for entry in entries if entry[2]]
    if header.raw[195:197] != b"+D":  # a continuous file's stamps may jitter, or be left at 0
        starts = starts[0] + np.arange(len(records)) * seconds
    events = []
    for onset, duration, text in sorted(found, key=lambda entry: entry[0]):
        record = max(int(np.searchsorted(starts, onset + 1e-9)) - 1, 0)
        within = onset - starts[record]
        within = min(within, seconds) if record < len(starts) - 1 else within
        events.append(Event(text, round(float(record * seconds + within), 9), duration))
    return starts, events


def create(recording: Recording, path: Path) -> list[str]:
    """Write a new EDF+ or BDF+ file through edfio, and return what it does not hold."""
    import edfio

    conversion.require_continuous(recording, "EDF or BDF")
    short = path.suffix.lower() == ".edf"
    make_signal: Any = edfio.EdfSignal if short else edfio.BdfSignal
    make_file = edfio.Edf if short else edfio.Bdf
    lost, signals, limit = conversion.channel_events_lost(recording), [], 2 ** (15 if short else 23)
    for index, channel in enumerate(recording.channels):
        values = recording.read([index], dtype=np.float64)[0]
        if not np.isfinite(values).all():
            raise ValueError(f"EDF and BDF cannot hold the NaN or infinity in {channel.name!r}")
        unit, span = channel.unit.replace("µ", "u").replace("μ", "u"), None
        if channel.type == "stim":
            if np.abs(values).max() >= limit or (values % 1).any():
                raise ValueError(
                    f"the trigger codes of {channel.name!r} do not fit {8 * (3 - short)} bits"
                )
            span = -limit, limit - 1
        elif unit == "V":  # the header has too few digits for volts
            values, unit = values * 1e6, "uV"
        label, unit = (
            text.encode("ascii", "replace").decode()[:size]
            for text, size in ((channel.name, 16), (unit, 8))
        )
        lost += [f"the name {channel.name!r} in full"] * (label != channel.name)
        signals.append(
            make_signal(
                values, channel.sfreq, label=label, physical_dimension=unit, physical_range=span
            )
        )
    events = conversion.for_all_channels(conversion.events_with_joins(recording, "EDGE boundary"))
    annotations = [edfio.EdfAnnotation(e.onset, e.duration or None, e.label) for e in events]
    make_file(
        signals, data_record_duration=_record_seconds(recording), annotations=annotations
    ).write(path)
    return [*lost, f"samples finer than {16 if short else 24} bits"]


def _record_seconds(recording: Recording) -> float:
    """Choose a record near 1 s that divides the recording and that the header can state exactly."""
    total = int(np.gcd.reduce([channel.n_times for channel in recording.channels]))
    small = [count for count in range(1, int(total**0.5) + 1) if total % count == 0]
    options = [
        recording.duration / count for count in {*small, *(total // count for count in small)}
    ]
    exact = [
        round(s, 7)
        for s in options
        if len(f"{round(s, 7):.8g}") <= 8 and abs(s - round(s, 7)) < 1e-12 and s >= 1e-4
    ]
    if not exact:
        raise ValueError(
            f"EDF and BDF cannot hold {recording.duration:g} s at this rate without padding, as "
            "their records have a length of few digits; write .set, .vhdr or .fif"
        )
    return min(exact, key=lambda seconds: abs(np.log(seconds)))
