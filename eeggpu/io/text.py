"""Text as Windows, spreadsheets and old recorders save it."""

import codecs
from pathlib import Path


def decode(raw: bytes) -> tuple[str, str]:
    """Return a text without its byte-order mark, and the encoding that it was in."""
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace"), "utf-16"
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", "replace"), "utf-16"
    for encoding in ("utf-8-sig", "cp1252"):  # the second is what Windows calls ANSI
        try:
            return raw.decode(encoding), encoding.removesuffix("-sig")
        except UnicodeDecodeError:
            continue
    return raw.decode("latin-1"), "latin-1"


def read_bytes(path: Path, most: int) -> bytes:
    """Read a file that has no reason to be large."""
    if path.stat().st_size > most:
        raise ValueError(f"{path.name} is over the limit of {most / 1e6:g} MB for such a file")
    return path.read_bytes()


def read_text(path: Path, most: int) -> str:
    """Read a text in any usual encoding and with any line ends."""
    return decode(read_bytes(path, most))[0].replace("\r\n", "\n").replace("\r", "\n")
