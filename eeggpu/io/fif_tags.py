"""What a FIF file is, from a walk over its tags that needs no MNE."""

import gzip
import struct
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath

FILE_ID, BLOCK_START, BLOCK_END = 100, 104, 105
REFERENCE_ROLE, REFERENCE_NAME, EPOCH_DATA = 115, 118, 302
RAW_BLOCKS = {102, 112, 119}
EPOCHS_BLOCK = 373
FLOAT = 4
EARLIER, LATER = 1, 2  # the roles of a split file's neighbours


@dataclass(frozen=True)
class Contents:
    """What a FIF file holds, and the parts before and after it if it is split."""

    raw: bool
    epochs: bool
    single: bool  # its epochs are float32
    earlier: Path | None
    later: Path | None


def inspect(path: Path) -> Contents:
    """Walk the tags. MNE would read a truncated file as a shorter one, with only a warning."""
    depth = 0
    blocks = set()
    single = False
    role = 0
    parts = {}
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        if file.read(4) != struct.pack(">i", FILE_ID):
            raise ValueError("is not a FIF file")
        position = 0
        while file.seek(position) == position and len(tag := file.read(16)) == 16:
            kind, code, length, following = struct.unpack(">iIii", tag)
            wanted = kind in (BLOCK_START, REFERENCE_ROLE, REFERENCE_NAME)
            content = file.read(min(max(length, 0), 4096)) if wanted else b""
            depth += (kind == BLOCK_START) - (kind == BLOCK_END)
            single |= kind == EPOCH_DATA and code & 0xFFFF == FLOAT
            if kind == BLOCK_START:
                blocks.add(int.from_bytes(content))
            elif kind == REFERENCE_ROLE:
                role = int.from_bytes(content)
            elif kind == REFERENCE_NAME:
                parts[role] = path.with_name(PureWindowsPath(content.decode("latin-1")).name)
            if following < 0:
                break
            position = max(following, position + 16 + max(length, 0))
    if depth:
        raise ValueError("is truncated")
    return Contents(
        bool(blocks & RAW_BLOCKS),
        EPOCHS_BLOCK in blocks,
        single,
        parts.get(EARLIER),
        parts.get(LATER),
    )


def all_parts(path: Path) -> tuple[Contents, list[Path]]:
    """Return what the first part holds, and all parts. A missing one is an error that names it."""
    first = inspect(path)
    parts = [path]
    if first.earlier and first.earlier != path:
        state = "give the first instead" if first.earlier.exists() else "that is missing"
        raise ValueError(f"is a part of a split recording, after {first.earlier.name}; {state}")
    following = first.later
    while following and following not in parts:
        if not following.exists():
            raise ValueError(f"is split, and its part {following.name} is missing")
        parts.append(following)
        try:
            following = inspect(following).later
        except ValueError as error:
            raise ValueError(f"its part {parts[-1].name} {error}") from error
    return first, parts
