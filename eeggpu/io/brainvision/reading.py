"""Opening a BrainVision header and the two files that it names."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from eeggpu._errors import warn
from eeggpu.io.brainvision.markers import read_markers
from eeggpu.io.brainvision.text import MAX_HEADER, MAX_MARKERS, Text, number, unescape
from eeggpu.io.brainvision.writing import BrainVisionOrigin, channel_fields
from eeggpu.io.names import sibling
from eeggpu.io.notes import with_notes
from eeggpu.io.text import read_bytes
from eeggpu.recording.channel_types import channel_types
from eeggpu.recording.channels import Channel
from eeggpu.recording.electrodes import in_metres
from eeggpu.recording.model import Recording, check_size
from eeggpu.recording.samples import ArraySamples

FORMATS = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}


def read(path: Path) -> Recording:
    """Open a recording by its header."""
    raw = read_bytes(path, MAX_HEADER)
    header = Text(raw)
    common = {key: value.strip() for key, value in header.section("Common Infos").items()}
    if not {"numberofchannels", "samplinginterval", "datafile"} <= common.keys():
        raise ValueError(
            "is not a BrainVision header: its [Common Infos] are missing or incomplete"
        )
    if common.get("datatype", "TIMEDOMAIN").upper() != "TIMEDOMAIN":
        raise ValueError(f"holds {common['datatype']} data, not samples over time")
    count = int(number(common["numberofchannels"], "NumberOfChannels"))
    interval = number(common["samplinginterval"], "SamplingInterval")
    check_size(count, 1)
    if not 1e-3 <= interval <= 1e12:
        raise ValueError(f"has a SamplingInterval of {interval:g}")
    data_path, marker_path = _siblings(path, common)
    orientation = common.get("dataorientation", "MULTIPLEXED").upper()
    form = common.get("dataformat", "BINARY").upper()
    if orientation not in ("MULTIPLEXED", "VECTORIZED") or form not in ("BINARY", "ASCII"):
        raise ValueError(f"has the unknown layout {form}, {orientation}")
    claimed, multiplexed = (
        int(number(common.get("datapoints") or "0", "DataPoints")),
        orientation == "MULTIPLEXED",
    )
    stored = (_binary if form == "BINARY" else _written_out)(
        data_path, header, count, claimed, multiplexed
    )
    length = _epoch_length(common, stored.shape[1])
    sfreq = 1e6 / interval
    channels, scales = _channels(header, count, sfreq, length or stored.shape[1])
    markers = read_bytes(marker_path, MAX_MARKERS) if marker_path else b""
    n_epochs = stored.shape[1] // length if length else 1
    events, started = read_markers(Text(markers), sfreq, count, length, n_epochs)
    zero = next((event.onset for event in events if event.label.startswith("Time 0/")), 0.0)
    values = stored.reshape(count, n_epochs, length).swapaxes(0, 1) if length else stored
    recording = Recording.from_store(
        ArraySamples(values, scales),
        channels,
        events,
        n_epochs=n_epochs if length else None,
        tmin=-zero if length else 0.0,
        started=started,
    ).with_positions(_positions(header, count))
    recording = with_notes(recording, "\n".join(header.lines))
    files = (path, data_path, *filter(None, [marker_path]))
    return BrainVisionOrigin(files, raw, markers, stored, scales, multiplexed).attached_to(
        recording
    )


def _siblings(path: Path, common: dict[str, str]) -> tuple[Path, Path | None]:
    """Find the data and the markers.

    After a renaming the header still has the old names, which may now be another recording's. So
    data of the header's own stem wins, and then so do the markers of that stem.
    """
    data_name, marker_name = (
        re.split(r"[\\/]", common.get(key, "").replace("$b", path.stem))[-1]
        for key in ("datafile", "markerfile")
    )

    def named(name: str) -> Path | None:
        """Return the file of this name, in any case, as Windows would."""
        with suppress(OSError, ValueError):  # not a name that a file can have
            if (path.parent / name).is_file():
                return path.parent / name
        return next(
            (p for p in path.parent.iterdir() if p.name.lower() == name.lower() and p.is_file()),
            None,
        )

    def own(name: str) -> Path | None:
        return (
            sibling(path, suffix)
            if re.fullmatch(r"\.\w{1,9}", suffix := Path(name).suffix)
            else None
        )

    if not data_name:
        raise ValueError("the header names no data file")
    data = own(data_name) or named(data_name)
    if data is None:
        raise ValueError(f"its data file {data_name} is missing")
    if not marker_name:
        return data, None
    if data.name.lower() == data_name.lower():
        markers = named(marker_name) or own(marker_name)
    else:
        markers = own(marker_name) or (None if named(data_name) else named(marker_name))
    if markers is None:
        raise ValueError(
            f"its marker file {marker_name} is missing, and with it any events and pauses; "
            "if it had none, delete the line MarkerFile"
        )
    return data, markers


def _binary(path: Path, header: Text, count: int, claimed: int, multiplexed: bool) -> np.ndarray:
    """Map the samples as (n_channels, n_times)."""
    binary = {key: value.strip().upper() for key, value in header.section("Binary Infos").items()}
    kind = binary.get("binaryformat", "INT_16")
    if kind not in FORMATS:
        raise ValueError(f"has the unknown BinaryFormat {kind}")
    offset, trailer, framed = (
        int(number(binary.get(key.lower()) or "0", key))
        for key in ("DataOffset", "TrailerSize", "SegmentHeaderSize")
    )
    if framed or min(offset, trailer) < 0:
        raise ValueError("has a SegmentHeaderSize or a negative offset, which eeggpu does not read")
    dtype = np.dtype("<>"[binary.get("usebigendianorder") == "YES"] + FORMATS[kind])
    size = max(path.stat().st_size - offset - trailer, 0)
    n_times, rest = divmod(size, count * dtype.itemsize)
    if not n_times or claimed not in (0, n_times) or (rest and (claimed or not multiplexed)):
        raise ValueError(
            f"{path.name} is truncated or is not this header's: its {size} bytes are not "
            f"{count} channels of {claimed or 'some'} samples"
        )
    if rest:
        warn(f"{path.name} ends inside a sample, as after a crash; that one was not read")
    check_size(count, n_times)
    return np.asarray(
        np.memmap(path, dtype, "r", offset, (count, n_times), "F" if multiplexed else "C")
    )


def _written_out(
    path: Path, header: Text, count: int, claimed: int, multiplexed: bool
) -> np.ndarray:
    """Load the samples of a text export as (n_channels, n_times)."""
    infos = header.section("ASCII Infos")
    lines, columns = (
        max(int(number(infos.get(key.lower()) or "0", key)), 0)
        for key in ("SkipLines", "SkipColumns")
    )
    comma = infos.get("decimalsymbol", "").strip() == ","
    rows = []
    with path.open("rb") as file:
        for place, line in enumerate(file):
            words = (
                line.removeprefix(b"\xef\xbb\xbf").replace(b",", b"." if comma else b" ").split()
            )
            if place >= lines and words:
                # A channel's name may hold spaces, so count from the end where the length is known.
                wanted = count if multiplexed else claimed
                rows.append(np.array(words[-wanted if columns and wanted else columns :], float))
    if len({len(row) for row in rows}) != 1:
        raise ValueError(f"{path.name} is empty, or its lines differ in length")
    values = np.array(rows).T if multiplexed else np.array(rows)
    if len(values) != count or claimed not in (0, values.shape[1]) or not values.size:
        raise ValueError(
            f"{path.name} does not hold {count} channels of {claimed or 'some'} samples"
        )
    return values


def _epoch_length(common: dict[str, str], n_times: int) -> int | None:
    """Return the samples in each epoch of a segmented export."""
    if common.get("segmentationtype", "NOTSEGMENTED").upper() not in ("MARKERBASED", "FIXTIME"):
        return None
    length = int(number(common.get("segmentdatapoints") or "0", "SegmentDataPoints"))
    if length > 0 and n_times % length == 0:
        return length
    warn("its segments are not all of one length, so they were taken as continuous segments")
    return None


def _channels(
    header: Text, count: int, sfreq: float, n_times: int
) -> tuple[list[Channel], np.ndarray]:
    infos = header.section("Channel Infos")
    fields = [channel_fields(infos.get(f"ch{n}", str(n))) for n in range(1, count + 1)]
    names, units = (
        [unescape(f[0]) for f in fields],
        [unescape(f[3]).strip() or "µV" for f in fields],
    )
    scales = [number(f[2].strip() or "1", f"resolution of {f[0]!r}") or 1 for f in fields]
    each = zip(names, channel_types(names, units), units, strict=True)
    return [Channel(name, kind, unit, sfreq, n_times) for name, kind, unit in each], np.array(
        scales
    )


def _positions(header: Text, count: int) -> np.ndarray:
    """Turn radius, angle from the top and angle from the right ear into positions."""
    spherical = np.zeros((count, 3))
    entries = header.section("Coordinates")
    for index in range(count):
        fields = entries.get(f"ch{index + 1}", "0,0,0").split(",")
        try:
            spherical[index] = [number(field, "position") for field in fields]
        except ValueError:
            warn("some of its [Coordinates] are not three numbers, and were not read")
    radius = spherical[:, :1]
    tilt, turn = np.radians(spherical[:, 1:].T)
    return in_metres(
        radius * np.c_[np.sin(tilt) * np.cos(turn), np.sin(tilt) * np.sin(turn), np.cos(tilt)]
    )
