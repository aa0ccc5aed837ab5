"""The text parts of EDF and BDF: the header, and annotations (Kemp and Olivan's EDF+)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from itertools import product
from pathlib import Path

import numpy as np

# Each signal's fields and their widths. The header lists one field for all signals, then the next.
FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "prefiltering": 80,
    "samples": 8,
    "reserved": 32,
}
_OFFSETS = dict(zip(FIELDS, np.cumsum([0, *FIELDS.values()]).tolist(), strict=False))
_TIMING = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?|\.\d+|))?")
MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


def decode(text: bytes) -> str:
    """Decode UTF-8, or else Latin-1, which many recorders write."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")


def _number(text: bytes, name: str) -> float:
    try:
        value = float(text.strip(b" \0").replace(b",", b"."))
    except ValueError:
        value = np.nan
    if not np.isfinite(value):
        raise ValueError(f"the header's {name} is {decode(text).strip()!r}, not a number")
    return value


@dataclass
class Header:
    """The header's bytes, read and changed in place so that all else stays as it was."""

    raw: bytearray

    @staticmethod
    def read(path: Path) -> "Header":
        with path.open("rb") as file:
            start = file.read(256)
            if len(start) < 256 or not start.lstrip().startswith((b"0", b"\xffBIOSEMI")):
                raise ValueError("does not start with an EDF or BDF header")
            count = int(_number(start[252:], "number of signals"))
            rest = file.read(256 * max(count, 0))
        if count < 1 or len(rest) < 256 * count:
            raise ValueError(f"is truncated inside its header, which claims {count} signals")
        stated = start[184:192].strip(b" \0")
        if stated.isdigit() and int(stated) not in (0, len(start + rest)):
            raise ValueError(
                f"the header gives its own length as {int(stated)} bytes, but one of {count} "
                f"signals has {len(start + rest)}, so the samples cannot be placed"
            )
        return Header(bytearray(start + rest))

    @staticmethod
    def new(
        count: int, width: int, record_seconds: str, subject: str | None, started: datetime | None
    ) -> "Header":
        """Make the header of a continuous EDF+ or BDF+ file, with its signals still blank."""
        when = started if started and 1985 <= started.year <= 2084 else datetime(1985, 1, 1)
        date = f"{started.day:02}-{MONTHS[started.month - 1]}-{started.year}" if started else "X"
        code = re.sub(r"[^!-~]", "_", subject or "X")[:74]
        fields = (
            f"{code + ' X X X':80}{f'Startdate {date} X X X':80}"
            f"{when:%d.%m.%y}{started or when:%H.%M.%S}"
            f"{256 * (count + 1):<8}{'EDF+C' if width == 2 else 'BDF+C':44}{0:<8}"
            f"{record_seconds:8}{count:<4}"
        )
        start = b"0       " if width == 2 else b"\xffBIOSEMI"
        return Header(bytearray(start + fields.encode() + b" " * (256 * count)))

    @property
    def subject(self) -> str | None:
        """Return the patient's code, which in EDF+ is the first word of its field."""
        text = decode(bytes(self.raw[8:88])).strip(" \0")
        text = text.partition(" ")[0] if self.raw[195:196] == b"+" else text
        return None if re.fullmatch(r"[X ]*", text) else text

    @property
    def started(self) -> datetime | None:
        """Return the start of the recording, unless it is withheld or is no date."""
        numbers = [
            int(digits)
            for digits in re.findall(rb"\d+", self.raw[168:176] + b" " + self.raw[176:184])
        ]
        stated = re.match(rb"Startdate (?:X|\d\d-\w{3}-(\d{4}))", self.raw[88:168])
        try:
            day, month, year, hour, minute, second = numbers
            year = int(stated[1]) if stated else year + (1900 if year >= 85 else 2000)
            return datetime(year, month, day, hour, minute, second, tzinfo=UTC)
        except (ValueError, TypeError, OverflowError):
            return None

    def name_only(self, subject: str | None) -> None:
        """Leave a person's code in the patient's field, and the date in the recording's."""
        self.raw[8:168] = Header.new(0, self.width, "1", subject, self.started).raw[8:168]

    def with_annotations(self) -> "Header":
        """Return the header of EDF+ or BDF+, with a last signal for annotations."""
        new = Header.new(self.count + 1, self.width, "1", None, self.started)
        if self.raw[195:196] == b"+":
            new.raw[8:168] = self.raw[8:168]
        for start in (8, 88) if self.raw[195:196] != b"+" else ():
            # EDF+ gives these fields a form. What they held follows that, as it may.
            known = (
                bytes(new.raw[start : start + 80]).strip()
                + b" "
                + bytes(self.raw[start : start + 80]).strip(b" \0")
            )
            new.raw[start : start + 80] = known[:80].ljust(80)
        new.raw[168:184] = self.raw[168:184]
        new.raw[236:252] = self.raw[236:252]
        for field, signal in product(FIELDS, range(self.count)):
            new.raw[new._place(field, signal)] = self.raw[self._place(field, signal)]
        new.describe(self.count, "EDF Annotations" if self.width == 2 else "BDF Annotations", 1)
        return new

    def describe(self, signal: int, label: str, size: int) -> None:
        """Give a signal its label, its samples in a record, and the full range at a gain of 1."""
        limit = 2 ** (8 * self.width - 1)
        self.set("label", signal, label)
        self.set("samples", signal, str(size))
        for kind in ("physical", "digital"):
            self.set(f"{kind}_min", signal, str(-limit))
            self.set(f"{kind}_max", signal, str(limit - 1))

    @property
    def count(self) -> int:
        return len(self.raw) // 256 - 1

    @property
    def width(self) -> int:
        """Return the bytes per sample."""
        return 3 if self.raw[0] == 0xFF else 2

    @property
    def n_records(self) -> int:
        return int(_number(bytes(self.raw[236:244]), "number of records"))

    @n_records.setter
    def n_records(self, count: int) -> None:
        self.raw[236:244] = b"%-8d" % count

    @property
    def record_seconds(self) -> float:
        return _number(bytes(self.raw[244:252]), "record duration")

    def _place(self, field: str, signal: int) -> slice:
        start = 256 + _OFFSETS[field] * self.count + FIELDS[field] * signal
        return slice(start, start + FIELDS[field])

    def text(self, field: str, signal: int) -> str:
        return decode(bytes(self.raw[self._place(field, signal)])).strip(" \0")

    def number(self, field: str, signal: int) -> float:
        name = f"{field.replace('_', ' ')} of {self.text('label', signal)!r}"
        return _number(bytes(self.raw[self._place(field, signal)]), name)

    def set(self, field: str, signal: int, text: str) -> None:
        self.raw[self._place(field, signal)] = text.encode("latin-1", "replace")[
            : FIELDS[field]
        ].ljust(FIELDS[field])

    def is_annotations(self, signal: int) -> bool:
        return self.text("label", signal) in ("EDF Annotations", "BDF Annotations")

    def is_status(self, signal: int) -> bool:
        """Tell whether a signal is BioSemi's word of bits, whatever range the header gives it."""
        return self.width == 3 and self.text("label", signal).lower() == "status"

    def calibration(self, signal: int) -> tuple[float, float]:
        """Return gain and offset: ``physical = gain * digital + offset``; 1 and 0 if undefined."""
        low, high, first, last = (self.number(field, signal) for field in list(FIELDS)[3:7])
        if low == high or first == last or self.is_status(signal):
            return 1.0, 0.0
        gain = (high - low) / (last - first)
        if not 1e-30 < abs(gain) < 1e25 or abs(low - gain * first) > 1e32:
            raise ValueError(f"the header gives {self.text('label', signal)!r} an absurd range")
        return gain, low - gain * first

    def byte_edges(self) -> list[int]:
        """Return where each signal begins in a record, and the record's length."""
        sizes = [int(self.number("samples", signal)) for signal in range(self.count)]
        if not 1 <= min(sizes) <= max(sizes) < 10**8:
            raise ValueError("the header gives a signal no samples, or an absurd number")
        return np.cumsum([0] + [size * self.width for size in sizes]).tolist()


def enclosing_range(low: float, high: float) -> tuple[str, str]:
    """Return two different numbers of eight characters that tightly enclose a range."""
    if low == high:
        high = low + max(abs(low), 1)
    return _eight_characters(low, high - low, ROUND_FLOOR), _eight_characters(
        high, high - low, ROUND_CEILING
    )


def _eight_characters(value: float, span: float, rounding: str) -> str:
    exact = Decimal(value)
    wide = Context(prec=400)
    plain = [
        f"{exact.quantize(Decimal(10) ** -digits, rounding, wide):f}" for digits in range(6, -1, -1)
    ]
    # Some readers stumble on exponents, so they serve only where plain digits waste the range.
    plain = [text for text in plain if abs(float(text) - value) <= span / 4]
    short = [f"{Context(digits, rounding).plus(exact):E}" for digits in range(4, 0, -1)]
    options = [
        text
        for text in plain + short + [f"{exact.to_integral_value(rounding):f}"]
        if len(text) <= 8
    ]
    return (
        options[0]
        if options[0] in plain
        else min(options, key=lambda text: abs(float(text) - value))
    )


def parse_annotations(data: bytes) -> Iterator[tuple[float, float, str]]:
    """Yield onset, duration and text from one record. The record's own time has an empty text."""
    for entry in data.split(b"\0"):
        onset = None
        duration = 0.0
        previous = b""
        for part in entry.split(b"\x14")[:-1]:
            # Some recorders leave out the zero byte after the record's own time.
            timing = _TIMING.fullmatch(part) if not previous else None
            if timing:
                onset = float(timing[1])
                duration = float(timing[2] or 0)
            elif onset is not None:
                yield onset, duration, decode(part)
            previous = part


def format_annotation(onset: float, duration: float, text: str) -> bytes:
    """Return one annotation as its bytes."""
    start, length = (
        np.format_float_positional(abs(value), 7, trim="-") for value in (onset, duration)
    )
    text = re.sub(r"[\0\x14\x15]", " ", text)
    timing = f"{'-' if onset < 0 else '+'}{start}" + f"\x15{length}" * bool(duration)
    return f"{timing}\x14{text}\x14\0".encode(errors="replace")
