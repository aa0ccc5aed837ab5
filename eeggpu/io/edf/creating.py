"""A new EDF+ or BDF+ file from any continuous recording."""

import math
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np

from eeggpu.io import conversion
from eeggpu.io.edf import writing
from eeggpu.io.edf.header import Header, format_annotation
from eeggpu.recording.channels import volts_in
from eeggpu.recording.events import NO_SIGNAL, Event
from eeggpu.recording.model import Recording
from eeggpu.recording.triggers import CODE_BITS

MAX_SIGNALS = 9998


def create(recording: Recording, path: Path) -> list[str]:
    """Write the file, and return what had to change to fit its header."""
    conversion.require_continuous(recording, "EDF or BDF")
    count = len(recording.channels)
    width = 2 if path.suffix.lower() == ".edf" else 3
    if count > MAX_SIGNALS:
        raise ValueError(f"EDF and BDF cannot hold over {MAX_SIGNALS} channels")
    seconds, sizes = _records(recording)
    header = Header.new(count + 1, width, seconds, recording.subject, recording.started)
    header.n_records = max(
        -(-c.n_times // size) for c, size in zip(recording.channels, sizes, strict=True)
    )
    labels = _labels(recording.ch_names)
    ranges = writing.value_ranges(recording, range(count))
    lost = [
        f"the name {old!r}, which is now {new!r}"
        for old, new in zip(recording.ch_names, labels, strict=True)
        if old != new
    ]
    sources = {}
    for signal, size in enumerate(sizes):
        header.describe(signal, labels[signal], size)
        sources[signal] = _signal(header, signal, recording, ranges[signal], lost)
        writing.note_processing(header, signal, recording, signal)
    events = conversion.for_all_channels(conversion.events_with_joins(recording, "EDGE boundary"))
    rate = sizes[0] / float(seconds)
    n_times = recording.channels[0].n_times
    if padding := header.n_records * sizes[0] - n_times:
        events.append(Event(NO_SIGNAL, n_times / rate, padding / rate))
        lost.append(f"the exact length: {padding} samples pad its last record, marked BAD_ACQ_SKIP")
    if not math.isclose(rate, recording.channels[0].sfreq, rel_tol=1e-9):
        lost.append(f"the exact rate, which is now {rate:.9g} Hz")
    starts = np.arange(header.n_records) * float(seconds)
    texts = writing.annotations_by_record(events, starts, float(seconds))

    def text_of(record: int) -> bytes:
        return format_annotation(starts[record], 0, "") + texts.get(record, b"")

    header.describe(count, "EDF Annotations" if width == 2 else "BDF Annotations", 1)
    most = 24 + max(map(len, texts.values()), default=0)
    sources[count] = writing.annotation_source(header, count, text_of, most)
    writing.write_file(path, header, sources)
    return lost


def _signal(
    header: Header, signal: int, recording: Recording, span: tuple[float, float], lost: list[str]
) -> writing.Source:
    """Set a signal's unit and range, and return its source. Losses are added to `lost`."""
    channel = recording.channels[signal]
    read = partial(recording.view, [signal])
    limit = 2 ** (8 * header.width - 1)
    if channel.type == "stim" and not (recording.view([signal]) % 1).any():
        if header.is_status(signal) or -limit <= span[0] <= span[1] < limit:
            return writing.encoder(header, signal, read)
        flagged = channel.name.lower() == "status" and span[1] > CODE_BITS
        if header.width == 3 or span[0] < 0 or (span[1] > CODE_BITS and not flagged):
            raise ValueError(
                f"the trigger codes of {channel.name!r} do not fit {8 * header.width} bits"
            )
        lost += [f"the amplifier's flags above the codes in {channel.name!r}"] * flagged
        header.set("physical_min", signal, "0")
        header.set("physical_max", signal, str(CODE_BITS))
        return writing.encoder(header, signal, lambda times: read(times) % (CODE_BITS + 1))
    unit = channel.unit.replace("µ", "u").replace("μ", "u")
    scale = 1.0
    if volts_in(channel) in (1.0, 1e-6):  # the header has too few digits for volts
        unit = "uV"
        scale = 1e6 if volts_in(channel) == 1 else 1.0
    header.set("unit", signal, unit.encode("ascii", "replace").decode())
    writing.fit_range(header, signal, span[0] * scale, span[1] * scale)
    return writing.encoder(header, signal, read, scale)


def _labels(names: list[str]) -> list[str]:
    """Cut names to 16 ASCII characters, and number those that would then clash."""
    labels = [name.encode("ascii", "replace").decode()[:16].rstrip() for name in names]
    taken = {label for label, name in zip(labels, names, strict=True) if label == name}
    for index, name in enumerate(names):
        stem = labels[index]
        number = 1
        while labels[index] != name and labels[index] in taken:
            number += 1
            labels[index] = f"{stem[: 15 - len(str(number))]}~{number}"
        taken.add(labels[index])
    return labels


def _records(recording: Recording) -> tuple[str, list[int]]:
    """Return a record's seconds, as the header states them, and each channel's samples in it.

    One near 1 s that divides the recording is best. Otherwise the last record is padded.
    """
    total = math.gcd(*(channel.n_times for channel in recording.channels))
    small = [count for count in range(1, math.isqrt(total) + 1) if total % count == 0]
    options = [
        recording.duration / count for count in {*small, *(total // count for count in small)}
    ]
    exact = [s for s in options if 1e-3 <= s <= 60 and abs(s - float(_text(s))) < 1e-12]
    rates = [channel.sfreq for channel in recording.channels]
    whole = math.lcm(*(Fraction(rate).limit_denominator(60).denominator for rate in rates))
    if exact:
        seconds = min(exact, key=lambda seconds: abs(math.log(seconds)))
    elif all(abs(rate * whole - round(rate * whole)) < 1e-9 for rate in rates):
        seconds = whole
    elif len(set(rates)) == 1:
        seconds = math.ceil(rates[0]) / rates[0]
    else:
        raise ValueError("EDF and BDF have no length of record that suits all these rates")
    return _text(seconds), [round(rate * seconds) for rate in rates]


def _text(seconds: float) -> str:
    return f"{seconds:.{max(7 - len(str(int(seconds))), 0)}f}".rstrip("0").rstrip(".")
