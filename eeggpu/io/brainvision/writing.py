"""Writing BrainVision files: one that was read, with its changes, or a new one."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from eeggpu._errors import warn
from eeggpu.io import conversion
from eeggpu.io.brainvision import markers as marks
from eeggpu.io.brainvision.text import Text, escape
from eeggpu.io.layout import Layout
from eeggpu.io.notes import notes_of, without_notes
from eeggpu.io.origin import Origin
from eeggpu.recording.channels import scales_to, volts_in
from eeggpu.recording.model import Recording
from eeggpu.recording.samples import as_slice

COMMON = "Common Infos"
BINARY = "Binary Infos"
CHANNELS = "Channel Infos"
NEW = """Brain Vision Data Exchange Header File Version 1.0

[Common Infos]
Codepage=UTF-8
DataFile=
MarkerFile=
DataFormat=BINARY
DataOrientation=MULTIPLEXED

[Binary Infos]
BinaryFormat=IEEE_FLOAT_32

[Channel Infos]
"""


def channel_fields(value: str) -> list[str]:
    """Return name, reference, resolution, unit and any further fields of a channel's entry."""
    fields = [*value.split(","), "", "", ""]
    if re.fullmatch(r"\s*[+-]?\d+", fields[2]) and re.fullmatch(
        r"\d+([eE][+-]?\d+)?\s*", fields[3]
    ):
        fields[2:4] = [f"{fields[2]}.{fields[3]}"]  # a decimal comma
    return fields[: max(len(fields) - 3, 4)]


@dataclass
class BrainVisionOrigin(Origin):
    """The three files as they were read."""

    files: tuple[Path, ...]
    header: bytes
    markers: bytes
    stored: np.ndarray  # (n_channels, n_times), as on disk
    scales: np.ndarray
    multiplexed: bool
    suffix: str = ".vhdr"

    def extras(self) -> str:
        return "the header's amplifier settings, references and comments"

    def layout(self, channel: int) -> Layout | None:
        is_plain = self.stored.dtype != float and self.files[1].stat().st_size == self.stored.nbytes
        if not (is_plain and self.multiplexed):
            return None
        return Layout.multiplexed(self.stored.dtype.str, self.scales.tolist())

    def write(self, recording: Recording, path: Path) -> None:
        header = Text(self.header)
        changed = self.changed(recording)
        dtype = np.dtype("<f4") if changed or self.stored.dtype == float else self.stored.dtype
        if dtype != self.stored.dtype:
            header.update(COMMON, {"DataFormat": "BINARY"})
            header.update(BINARY, {"BinaryFormat": "IEEE_FLOAT_32"})
            header.update(BINARY, {"UseBigEndianOrder": "NO"}, add=False)
        header.update(BINARY, {"DataOffset": "0", "TrailerSize": "0"}, add=False)
        markers = Text(self.markers or marks.NEW.encode())
        events = self.events(recording)
        marks.update_markers(markers, events, recording)
        if changed:
            _describe(header, recording, range(len(self.stored), len(recording.channels)))
        if recording.anonymous:
            header.remove_comments()
        if recording.anonymous or notes_of(recording) != notes_of(self.as_read):
            _note_channels(header, recording)
        data_path = path.with_suffix(".dat" if self.files[1].suffix == ".dat" else ".eeg")
        named = bool(header.section(COMMON).get("markerfile", "").strip())
        _save_texts(header, markers if events.added or named else None, path, data_path)
        self._write_samples(recording, changed, dtype, data_path)

    def _write_samples(
        self, recording: Recording, changed: list[int], dtype: np.dtype, path: Path
    ) -> None:
        count = len(recording.channels)
        n_times = recording.channels[0].n_times
        scales = np.r_[self.scales, np.ones(count - len(self.scales))]
        groups = (
            [range(count)] if self.multiplexed else [range(row, row + 1) for row in range(count)]
        )
        with path.open("wb") as file:
            for rows in groups:
                new = sorted(set(rows) & set(changed))
                old = sorted(set(rows) - set(changed))
                for epochs, times in conversion.chunks(recording, len(rows)):
                    first, last, _ = epochs.indices(recording.n_epochs or 1)
                    start, stop, _ = times.indices(n_times)
                    run = slice(first * n_times + start, (last - 1) * n_times + stop)
                    block = np.empty((run.stop - run.start, len(rows)), dtype).T
                    if old:
                        block[np.subtract(old, rows.start)] = kept = self.stored[old, run]
                        if (
                            kept.dtype.kind == "i"
                            and (block[np.subtract(old, rows.start)] != kept).any()
                        ):
                            warn("the channels that were left are rounded to float32 too")
                    if new:
                        if recording.n_epochs:
                            values = np.hstack([*recording.read(new, times, epochs=epochs)])
                        else:
                            values = recording.view(new, times)
                        if (scales[new] != 1).any():
                            values = values / scales[new, None].astype(values.dtype)
                        block[as_slice([row - rows.start for row in new])] = values
                    file.write(block.T.data)


def _describe(
    header: Text, recording: Recording, new: range, scales: np.ndarray | None = None
) -> None:
    """Bring rate and sizes up to date, and add the channels at `new`."""
    count = len(recording.channels)
    channel = recording.channels[0]
    interval = f"{1e6 / channel.sfreq:.15g}"
    header.update(COMMON, {"NumberOfChannels": str(count), "SamplingInterval": interval})
    sizes = {
        "DataPoints": channel.n_times * (recording.n_epochs or 1),
        "SegmentDataPoints": channel.n_times,
    }
    header.update(
        COMMON,
        {
            key: str(size)
            for key, size in sizes.items()
            if key == "DataPoints" or recording.n_epochs
        },
        add=False,
    )
    entries = {}
    for index in new:
        own = recording.channels[index]
        in_microvolts = volts_in(own) and (scales is not None or not own.unit)
        entries[f"Ch{index + 1}"] = (
            f"{escape(own.name)},,1,{'µV' if in_microvolts else escape(own.unit) or 'n/a'}"
        )
    header.update(CHANNELS, entries)
    if new and (
        header.section("Coordinates")
        or (len(new) == count and np.isfinite(recording.positions).any())
    ):
        header.update(
            "Coordinates", {f"Ch{k + 1}": _spherical(recording.channels[k].position) for k in new}
        )


def _spherical(position: tuple[float, float, float]) -> str:
    x, y, z = 1000 * np.nan_to_num(position)
    side = -1 if x < 0 else 1  # on the left, the angle from the top is negative
    tilt, turn = np.degrees([side * np.arctan2(np.hypot(x, y), z), np.arctan2(side * y, abs(x))])
    return f"{np.linalg.norm([x, y, z]):.6g},{tilt:.6g},{turn:.6g}"


def _note_channels(header: Text, recording: Recording) -> None:
    """State the reference in each EEG channel's entry, and the rest in the comment."""
    entries = header.section(CHANNELS)
    reference = escape("+".join(recording.reference))
    fields = {
        key: channel_fields(entries[key])
        for number, channel in enumerate(recording.channels, 1)
        if reference and channel.type == "eeg" and (key := f"ch{number}") in entries
    }
    header.update(CHANNELS, {key: ",".join([f[0], reference, *f[2:]]) for key, f in fields.items()})
    header.lines = without_notes("\n".join(header.lines)).split("\n")
    if notes := notes_of(recording):
        header.append("Comment", [notes])


def _save_texts(header: Text, markers: Text | None, path: Path, data_path: Path) -> None:
    marker_path = path.with_suffix(".vmrk")
    header.update(COMMON, {"DataFile": data_path.name})
    if markers:
        header.update(COMMON, {"MarkerFile": marker_path.name})
        markers.update(COMMON, {"DataFile": data_path.name}, add=False)
        markers.save(marker_path)
    header.save(path)


def create(recording: Recording, path: Path) -> None:
    """Write a new BrainVision recording."""
    conversion.require_continuous(recording, "BrainVision")
    conversion.single_rate(recording, "BrainVision")
    header = Text(NEW.encode())
    markers = Text(marks.NEW.encode())
    scales = scales_to(recording.channels, 1e-6)
    _describe(header, recording, range(len(recording.channels)), scales)
    _note_channels(header, recording)
    events = conversion.events_with_joins(recording, "New Segment/", codes=True)
    if recording.started:
        markers.append(
            marks.SECTION, [f"Mk1=New Segment,,1,1,0,{recording.started:%Y%m%d%H%M%S%f}"]
        )
        events = [event for event in events if (event.label, event.onset) != ("New Segment/", 0)]
    marks.add_markers(markers, events, recording)
    _save_texts(header, markers, path, path.with_suffix(".eeg"))
    conversion.write_multiplexed(recording, path.with_suffix(".eeg"), scales)
