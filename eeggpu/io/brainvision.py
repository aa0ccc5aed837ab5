"""BrainVision: a text header, a text list of markers, and a binary file of samples."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eeggpu.io import conversion
from eeggpu.io.edf_header import decode
from eeggpu.io.files import companion
from eeggpu.io.origin import Origin
from eeggpu.recording.channels import Channel, channel_type
from eeggpu.recording.events import Event, sample_at
from eeggpu.recording.model import Recording, check_size
from eeggpu.recording.samples import ArraySamples, time_chunks

FORMATS = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
MARKER_TYPES = ("Stimulus", "Response", "Comment", "New Segment", "Bad Interval", "SyncStatus")


class _Text:
    """A header or marker file, changed line by line so that comments and layout stay."""

    def __init__(self, raw: bytes) -> None:
        self._encoding = "utf-8" if decode(raw).encode() == raw else "latin-1"
        self.text = raw.decode(self._encoding)

    def section(self, name: str) -> dict[str, str]:
        """Return a section's entries, with keys in lower case."""
        found = re.search(rf"^\[{name}\](.*?)(?=^\[|\Z)", self.text, re.M | re.S | re.I)
        pairs = re.findall(r"^(\w+)[ \t]*=([^\r\n]*)", found[1] if found else "", re.M)
        return {key.lower(): value for key, value in pairs}

    def set(self, key: str, value: str) -> None:
        self.text = re.sub(
            rf"(?im)^({key}[ \t]*=)[^\r\n]*", lambda m: m[1] + value, self.text, count=1
        )

    def add_markers(self, events: list[Event], sfreq: float) -> None:
        numbers = [int(key[2:]) for key in self.section("Marker Infos") if key[2:].isdigit()]
        newline = "\r\n" if "\r\n" in self.text else "\n"
        lines = [
            f"{_marker_name(event.label)},{sample_at(event.onset, sfreq) + 1},"
            f"{max(round(event.duration * sfreq), 1)},{channel + 1}"
            for event in events
            for channel in event.channels or (-1,)
        ]
        if lines:
            if not re.search(r"(?im)^\[Marker Infos\]", self.text):
                self.text += f"{newline}[Marker Infos]{newline}"
            *_, last = re.finditer(
                r"(?im)^(\[Marker Infos\]|Mk\d+\s*=|; Commas)[^\r\n]*", self.text
            )
            added = "".join(
                f"{newline}Mk{n}={line}"
                for n, line in enumerate(lines, max(numbers, default=0) + 1)
            )
            self.text = self.text[: last.end()] + added + self.text[last.end() :]

    def save(self, path: Path) -> None:
        try:
            path.write_bytes(self.text.encode(self._encoding))
        except UnicodeEncodeError as error:
            raise ValueError(
                f"its Latin-1 header cannot hold {error.object[error.start]!r}"
            ) from error


def _escape(text: str) -> str:
    return re.sub(r"[\r\n]", " ", text).replace(",", r"\1")


def _fields(value: str, count: int) -> list[str]:
    return [field.replace(r"\1", ",") for field in (value + "," * count).split(",")[:count]]


def _marker_name(label: str) -> str:
    kind, _, description = label.partition("/")
    if kind not in MARKER_TYPES:
        kind, description = "Bad Interval" if label.upper().startswith("BAD") else "Comment", label
    return f"{kind},{_escape(description)}"


@dataclass
class _BrainVisionOrigin(Origin):
    files: tuple[Path, ...]
    header: bytes
    markers: bytes
    stored: np.ndarray  # (n_channels, n_times), as on disk
    scales: np.ndarray
    multiplexed: bool
    suffix: str = ".vhdr"

    def extras(self) -> str:
        return "the header's amplifier settings, references, coordinates and comments"

    def write(self, recording: Recording, path: Path) -> None:
        header, changed, dtype = _Text(self.header), self.changed(recording), self.stored.dtype
        if changed and dtype.itemsize == 2:  # float32 holds the untouched channels exactly
            dtype = np.dtype("<f4")
            header.set("BinaryFormat", "IEEE_FLOAT_32")
            header.set("UseBigEndianOrder", "NO")
        data_path = path.with_suffix(".dat" if self.files[1].suffix == ".dat" else ".eeg")
        added = self.added(recording)
        markers = _Text(self.markers or _NEW_MARKERS.encode())
        markers.add_markers(added, recording.sfreq)
        if added and not self.markers:
            header.set("DataFile", "\nMarkerFile=")
        _save_texts(header, markers if added or self.markers else None, path, data_path)

        def block(rows: slice, times: slice) -> np.ndarray:
            values = self.stored[rows, times].astype(dtype)
            chosen = [channel for channel in changed if rows.start <= channel < rows.stop]
            if chosen:
                new = recording.read(chosen, times) / self.scales[chosen, None]
                if dtype.kind == "i" and not (np.abs(new) < 2**31 - 1).all():
                    raise ValueError("the samples do not fit the file's 32-bit integers")
                values[np.subtract(chosen, rows.start)] = np.rint(new) if dtype.kind == "i" else new
            return values

        count, n_times = self.stored.shape
        groups = (
            [slice(0, count)] if self.multiplexed else [slice(row, row + 1) for row in range(count)]
        )
        with data_path.open("wb") as file:
            for rows in groups:
                for times in time_chunks(n_times, rows.stop - rows.start):
                    file.write(block(rows, times).T.tobytes())


def _save_texts(header: _Text, markers: _Text | None, path: Path, data_path: Path) -> None:
    for text, target in ((header, path), (markers, path.with_suffix(".vmrk"))):
        if text:
            text.set("DataFile", data_path.name)
            text.set("MarkerFile", path.with_suffix(".vmrk").name if markers else "")
            text.save(target)


def _find(path: Path, stored: str, role: str) -> Path:
    """Find a companion. After a renaming the header still has the old name, so the stem wins."""
    name = re.split(r"[\\/]", stored.strip().replace("$b", path.stem))[-1]
    if not name:
        raise ValueError(f"the header names no {role} file")
    found = companion(path, Path(name).suffix) or path.with_name(name)
    if not found.is_file():
        raise ValueError(f"its {role} file {name} is missing")
    return found


def read(path: Path) -> Recording:
    """Open a BrainVision header and the two files that it names."""
    raw = path.read_bytes()
    header = _Text(raw)
    common, binary = header.section("Common Infos"), header.section("Binary Infos")
    if not {"numberofchannels", "samplinginterval", "datafile"} <= common.keys():
        raise ValueError(
            "is not a BrainVision header: its [Common Infos] are missing or incomplete"
        )
    data_path = _find(path, common["datafile"], "data")
    if common.get("datatype", "TIMEDOMAIN").strip().upper() != "TIMEDOMAIN":
        raise ValueError(f"holds {common['datatype'].strip()} data, not samples over time")
    framed = any(
        int(binary.get(key, 0)) for key in ("dataoffset", "trailersize", "segmentheadersize")
    )
    if common.get("dataformat", "BINARY").strip().upper() != "BINARY" or framed:
        from eeggpu.io import fif

        return fif.read(path)
    kind = binary.get("binaryformat", "INT_16").strip().upper()
    if kind not in FORMATS:
        raise ValueError(f"has the unknown BinaryFormat {kind}")
    dtype = np.dtype(
        "<>"[binary.get("usebigendianorder", "").strip().upper() == "YES"] + FORMATS[kind]
    )
    count, interval = int(common["numberofchannels"]), float(common["samplinginterval"])
    check_size(count, 1)
    if not 0 < interval < np.inf:
        raise ValueError(f"has a SamplingInterval of {interval:g}")
    n_times, rest = divmod(data_path.stat().st_size, count * dtype.itemsize)
    claimed = int(common.get("datapoints", 0)) or n_times
    if rest or not n_times or claimed != n_times:
        raise ValueError(
            f"{data_path.name} is truncated or is not this header's: "
            f"its {data_path.stat().st_size} bytes are not "
            f"{count} channels of {claimed or 'some'} samples"
        )
    check_size(count, n_times)
    sfreq, infos = 1e6 / interval, header.section("Channel Infos")
    channels, scales = [], np.ones(count)
    for index in range(count):
        name, _, scale, unit = _fields(infos.get(f"ch{index + 1}", str(index + 1)), 4)
        unit, scales[index] = unit.strip() or "µV", float(scale.strip() or 1) or 1
        channels.append(Channel(name, channel_type(name, unit), unit, sfreq, n_times))
    multiplexed = common.get("dataorientation", "MULTIPLEXED").strip().upper() == "MULTIPLEXED"
    stored = np.asarray(
        np.memmap(data_path, dtype, "r", shape=(count, n_times), order="F" if multiplexed else "C")
    )
    files, markers = [path, data_path], b""
    if common.get("markerfile", "").strip():
        files.append(_find(path, common["markerfile"], "marker"))
        markers = files[-1].read_bytes()
    origin = _BrainVisionOrigin(tuple(files), raw, markers, stored, scales, multiplexed)
    events = _events(_Text(markers), sfreq, count)
    return origin.attached_to(Recording.from_store(ArraySamples(stored, scales), channels, events))


def _events(markers: _Text, sfreq: float, n_channels: int) -> list[Event]:
    events = []
    for value in markers.section("Marker Infos").values():
        kind, description, *numbers = _fields(value, 5)
        position, size, channel = (int(number.strip() or 0) for number in numbers)
        channels = (channel - 1,) if 0 < channel <= n_channels else ()
        duration = size / sfreq if size > 1 else 0.0
        events.append(Event(f"{kind}/{description}", (position - 1) / sfreq, duration, channels))
    return events


_NEW_MARKERS = """Brain Vision Data Exchange Marker File, Version 1.0

[Common Infos]
Codepage=UTF-8
DataFile=

[Marker Infos]
"""
_NEW_HEADER = """Brain Vision Data Exchange Header File Version 1.0

[Common Infos]
Codepage=UTF-8
DataFile=
MarkerFile=
DataFormat=BINARY
DataOrientation=MULTIPLEXED
NumberOfChannels={count}
SamplingInterval={interval!r}

[Binary Infos]
BinaryFormat=IEEE_FLOAT_32

[Channel Infos]
{channels}
"""


def create(recording: Recording, path: Path) -> list[str]:
    """Write a new BrainVision recording, and return what it does not hold."""
    conversion.require_continuous(recording, "BrainVision")
    sfreq, count = conversion.single_rate(recording, "BrainVision"), len(recording.channels)
    scales = conversion.scales_to(recording, 1e-6)
    lines = "\n".join(
        f"Ch{number}={_escape(c.name)},,1,{_escape(c.unit) or 'n/a' if scale == 1 else 'µV'}"
        for number, (c, scale) in enumerate(zip(recording.channels, scales[:, 0], strict=True), 1)
    )
    header = _Text(_NEW_HEADER.format(count=count, interval=1e6 / sfreq, channels=lines).encode())
    markers = _Text(_NEW_MARKERS.encode())
    markers.add_markers(conversion.events_with_joins(recording, "New Segment/"), sfreq)
    _save_texts(header, markers, path, path.with_suffix(".eeg"))
    with path.with_suffix(".eeg").open("wb") as file:
        for times in time_chunks(recording.channels[0].n_times, count):
            file.write((recording.read(range(count), times) * scales).astype("<f4").T.tobytes())
    return ["samples finer than float32"] * (recording.precision == np.float64)
