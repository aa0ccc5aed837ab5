"""Text as Windows, spreadsheets and old recorders save it."""

from pathlib import Path

NARROW = ["utf_8", "cp1252"]
WIDE = ["utf_16", "utf_16_le", "utf_16_be"]  # with these, any line end or digit has a zero byte


def decode(raw: bytes) -> tuple[str, str]:
    """Return a text without its byte-order mark, and its encoding. Valid UTF-8 is that."""
    from charset_normalizer import from_bytes

    tried = WIDE if b"\0" in raw[:200] else NARROW
    found = from_bytes(raw, threshold=1.0, cp_isolation=tried, preemptive_behaviour=False)
    for best in sorted(found, key=lambda match: match.encoding != "utf_8"):
        return str(best), best.encoding
    raise ValueError("it is not text in UTF-8, UTF-16 or Windows-1252")


def read_bytes(path: Path, most: int) -> bytes:
    """Read a file that has no reason to be large."""
    if path.stat().st_size > most:
        raise ValueError(f"{path.name} is over the limit of {most / 1e6:g} MB for such a file")
    return path.read_bytes()


def read_text(path: Path, most: int) -> str:
    """Read a text in any usual encoding and with any line ends."""
    return decode(read_bytes(path, most))[0].replace("\r\n", "\n").replace("\r", "\n")
