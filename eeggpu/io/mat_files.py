"""MAT files through mat-io, with their text in a form that it reads correctly.

mat-io 1.0 cuts UTF-8 text short by one character for each accent, and cannot decode 16-bit
text beyond ASCII. SciPy and MNE write the first, and MATLAB the second. It reads UTF-16 well.
"""

import math
import struct
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matio

HEADER = 128
SUBSYSTEM_OFFSET, VERSION = slice(116, 124), slice(124, 128)
HDF5_VERSIONS = (b"\0\2IM", b"\2\0MI")
# Types of the elements of a version 5 file, and the classes of array that matter here.
UINT16, MATRIX, COMPRESSED, UTF8, UTF16, UTF32 = 4, 14, 15, 16, 17, 18
CHAR_CLASS, CONTAINER_CLASSES = 4, (1, 2, 3)


def load(path: Path) -> tuple[dict[str, Any], str]:
    """Return a file's variables, and the version in which to save them again."""
    with path.open("rb") as file:
        header = file.read(HEADER)
        if header[126:] not in (b"IM", b"MI"):
            raise ValueError("is not a MATLAB file, as a .set must be")
        try:
            if header[VERSION] in HDF5_VERSIONS:
                return _variables(path), "v7.3"
            parts = _Transcoder(header).file(memoryview(file.read()))
            if parts is None:
                return _variables(path), "v7"
            with tempfile.TemporaryDirectory() as folder:
                with Path(folder, "set.mat").open("wb") as copy:
                    copy.writelines(parts)
                return _variables(Path(copy.name)), "v7"
        except (OSError, ValueError, struct.error, zlib.error) as error:
            raise ValueError(f"is truncated or damaged ({error})") from error


def _variables(path: Path) -> dict[str, Any]:
    variables = matio.load_from_mat(path, raw_data=True)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def save(path: Path, variables: dict[str, Any], version: str) -> None:
    """Write variables as version ``"v7"`` or ``"v7.3"``."""
    scratch = path.with_name("set.mat")  # mat-io would add this suffix
    matio.save_to_mat(scratch, variables, version=version, do_compression=False)
    if version == "v7.3":  # some readers go by this text, in which mat-io always says 5.0
        with scratch.open("rb+") as file:
            file.write(b"MATLAB 7.3")
    scratch.replace(path)


class _Transcoder:
    """Rewrites the text in a version 5 file as UTF-16. Methods return None for no change."""

    def __init__(self, header: bytes) -> None:
        self._header = header
        self._order, self._ending = ("<", "le") if header[126:] == b"IM" else (">", "be")

    def file(self, body: memoryview) -> list[bytes | memoryview] | None:
        (subsystem,) = struct.unpack(f"{self._order}Q", self._header[SUBSYSTEM_OFFSET])
        header, old_place, changed = bytearray(self._header), HEADER, False
        parts: list[bytes | memoryview] = []
        for kind, data, whole in self._elements(body):
            if old_place == subsystem:
                struct.pack_into(
                    f"{self._order}Q", header, SUBSYSTEM_OFFSET.start, HEADER + sum(map(len, parts))
                )
            if kind == COMPRESSED:
                kind, data, _ = next(self._elements(memoryview(zlib.decompress(data))))
            new = self._matrix(data) if kind == MATRIX else None
            parts.append(new or whole)
            old_place, changed = old_place + len(whole), changed or bool(new)
        return [bytes(header), *parts] if changed else None

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview, memoryview]]:
        """Yield each element's type, its content, and all its bytes."""
        place = 0
        while place + 8 <= len(data):
            kind, size = struct.unpack_from(f"{self._order}II", data, place)
            start, end = place + 8, place + 8 + size + (0 if kind == COMPRESSED else -size % 8)
            if kind >> 16:  # a short element holds its size and content in the tag
                kind, size, start, end = kind & 0xFFFF, kind >> 16, place + 4, place + 8
            if start + size > len(data):
                raise ValueError("a variable runs past the end of the file")
            yield kind, data[start : start + size], data[place:end]
            place = end

    def _element(self, kind: int, content: bytes) -> bytes:
        return (
            struct.pack(f"{self._order}II", kind, len(content)) + content + bytes(-len(content) % 8)
        )

    def _matrix(self, data: memoryview) -> bytes | None:
        array_class = struct.unpack_from(f"{self._order}I", data, 8)[0] & 0xFF if data else 0
        if array_class == CHAR_CLASS:
            return self._text(list(self._elements(data)))
        if array_class not in CONTAINER_CLASSES:
            return None
        parts = [
            (self._matrix(content) if kind == MATRIX else None, whole)
            for kind, content, whole in self._elements(data)
        ]
        if not any(new for new, _ in parts):
            return None
        return self._element(MATRIX, b"".join(new or whole for new, whole in parts))

    def _text(self, elements: list[tuple[int, memoryview, memoryview]]) -> bytes | None:
        (_, _, flags), (dims_kind, dims, _), (_, _, name), (kind, content, _) = elements
        units = bytes(content)
        plain = units.decode(f"utf-16-{self._ending}", "replace") if kind == UINT16 else units
        if kind in (UTF16, UTF32) or plain.isascii():
            return None
        shape = list(struct.unpack(f"{self._order}{len(dims) // 4}i", dims))
        if kind != UINT16:
            try:
                text = units.decode("utf-8" if kind == UTF8 else "latin-1")
            except UnicodeDecodeError:
                text = units.decode("latin-1")
            units = text.encode(f"utf-16-{self._ending}")
        if len(units) != 2 * math.prod(shape):  # the size counts bytes, or whole characters
            if shape[0] != 1:
                return None
            shape = [1, len(units) // 2]
        size = self._element(dims_kind, struct.pack(f"{self._order}{len(shape)}i", *shape))
        return self._element(MATRIX, b"".join([flags, size, name, self._element(UTF16, units)]))
