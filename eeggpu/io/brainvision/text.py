"""The text of header and marker files, changed line by line so that comments and layout stay."""

import math
import re
from collections.abc import Iterable
from pathlib import Path

from eeggpu.io.text import decode

MAX_HEADER, MAX_MARKERS = 8 * 10**6, 32 * 10**6  # bytes
_SECTION = re.compile(r"[ \t]*\[([^\]]*)\]")
_ENTRY = re.compile(r"[ \t]*(\w+)[ \t]*=(.*)")


class Text:
    """A header or a marker file. Names of sections and keys are in any case."""

    def __init__(self, raw: bytes) -> None:
        try:
            text, encoding = decode(raw)
        except ValueError:  # its Codepage, ANSI, is that of the recorder's country
            text, encoding = raw.decode("latin-1"), "latin-1"
        self._newline = "\r\n" if "\r\n" in text else "\n"
        self.lines = re.split(r"\r\n|\n|\r", text)
        self._as_read = raw, list(self.lines)
        ansi = self.section("Common Infos").get("codepage", "").strip().upper() != "UTF-8"
        self._encoding = "cp1252" if raw.isascii() and ansi else encoding

    def _span(self, name: str) -> range | None:
        """Return the lines of a section, its heading first."""
        headings = [(k, m[1].lower()) for k, m in enumerate(map(_SECTION.match, self.lines)) if m]
        ends = [place for place, _ in headings[1:]] + [len(self.lines)]
        spans = (
            range(k, end)
            for (k, own), end in zip(headings, ends, strict=False)
            if own == name.lower()
        )
        return next(spans, None)

    def section(self, name: str) -> dict[str, str]:
        """Return a section's entries, with keys in lower case."""
        found = (_ENTRY.match(self.lines[place]) for place in self._span(name) or ())
        return {match[1].lower(): match[2] for match in found if match}

    def update(self, name: str, entries: dict[str, str], add: bool = True) -> None:
        """Set entries of a section. Those that it lacks go after its last, if `add`."""
        waiting = {key.lower(): (key, value) for key, value in entries.items()}
        for place in self._span(name) or ():
            match = _ENTRY.match(self.lines[place])
            if match and match[1].lower() in waiting:
                self.lines[place] = (
                    self.lines[place][: match.start(2)] + waiting.pop(match[1].lower())[1]
                )
        if add and waiting:
            self.append(name, [f"{key}={value}" for key, value in waiting.values()])

    def remove_numbered(self, name: str, keys: set[str], prefix: str) -> None:
        """Remove entries of a section, and number the others from 1 again, as readers expect."""
        span = self._span(name) or range(0)
        kept = []
        count = 0
        for line in self.lines[span.start : span.stop]:
            match = _ENTRY.match(line)
            if not match:
                kept.append(line)
            elif match[1].lower() not in keys:
                count += 1
                kept.append(f"{prefix}{count}={match[2]}")
        self.lines[span.start : span.stop] = kept

    def remove_comments(self) -> None:
        """Remove the free text, in which people note who was recorded."""
        comment = self._span("Comment")
        self.lines = [
            n for n in self.lines[: comment.start if comment else None] if not n.startswith(";")
        ]

    def append(self, name: str, lines: Iterable[str]) -> None:
        """Add lines after the last of a section, which is made if need be."""
        if not self._span(name):
            comment = self._span("Comment")  # its free text runs to the end of the file
            place = comment.start if comment else len(self.lines)
            self.lines[place:place] = [f"[{name}]", ""]
        span = range(len(self.lines)) if name == "Comment" else self._span(name) or range(0)
        last = max(place for place in span if self.lines[place].strip())
        self.lines[last + 1 : last + 1] = lines

    def save(self, path: Path) -> None:
        """Write in the file's own encoding, or else in UTF-8, which it then declares."""
        raw, lines = self._as_read
        text = self._newline.join(self.lines)
        declared = self.section("Common Infos").get("codepage", "").strip().upper() == "UTF-8"
        if self.lines == lines and not self._encoding.startswith("utf_16"):
            path.write_bytes(raw)
            return
        ansi = self._encoding in ("cp1252", "latin-1") and not declared
        if not ansi or text.encode(self._encoding, "replace").decode(self._encoding) != text:
            self._encoding = "utf-8"
            self.update("Common Infos", {"Codepage": "UTF-8"})
        path.write_bytes(self._newline.join(self.lines).encode(self._encoding, "replace"))


def number(text: str, name: str) -> float:
    """Read a number, which may have a decimal comma."""
    try:
        value = float(text.replace(",", "."))
    except ValueError:
        value = math.nan
    if not abs(value) < 1e30:
        raise ValueError(f"its {name} is {text.strip()[:40]!r}, not a number")
    return value


def escape(text: str) -> str:
    """Return text as a field holds it."""
    return re.sub(r"[\r\n]", " ", text).replace(",", r"\1")


def unescape(field: str) -> str:
    """Undo `escape`."""
    return field.replace(r"\1", ",")
