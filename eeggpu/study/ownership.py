"""Replacing and removing only what eeggpu wrote and no one has changed. The rest is set aside."""

import zlib
from collections.abc import Iterable
from glob import escape
from itertools import count
from pathlib import Path
from typing import Any

from eeggpu._errors import FileError, Remark, listed, warn
from eeggpu.study.side_files import PROVENANCE, beside, read_provenance

SET_ASIDE = "set-aside"
BLOCK = 2**21  # bytes
SAME_RUN = 60.0  # seconds between the first and the last file of one result


def described(paths: Iterable[Path]) -> list[dict[str, Any]]:
    """Return the name, size and checksum of each output."""
    return [
        {"name": p.name, "bytes": p.stat().st_size, "crc32": _checksum(p)} for p in sorted(paths)
    ]


def _checksum(path: Path) -> int:
    total = 0
    with path.open("rb", buffering=0) as file:
        while block := file.read(BLOCK):
            total = zlib.crc32(block, total)
    return total


def files_of(result: Path) -> dict[Path, bool]:
    """Return the files that a result's provenance lists, and whether each is as it was written."""
    record = read_provenance(result)
    if not record:
        return {}
    provenance = beside(result, PROVENANCE)
    files = {provenance: True}
    for output in record["outputs"]:
        path = result.with_name(Path(output["name"]).name)
        if path.is_file():
            status = path.stat()
            untouched = status.st_mtime <= provenance.stat().st_mtime + SAME_RUN
            files[path] = status.st_size == output["bytes"] and (
                _checksum(path) == output["crc32"] if "crc32" in output else untouched
            )
    return files


def make_way(target: Path, names: Iterable[str], earlier: Path | None) -> None:
    """Set aside what a new result would replace, unless that is this recording's own, unchanged."""
    own = files_of(earlier) if earlier else {}
    in_the_way = [path for path in map(target.with_name, names) if path.is_file()]
    if not all(map(own.get, in_the_way)):
        set_aside(in_the_way)


def retire(result: Path, may_delete: bool, spared: Iterable[Path] = ()) -> None:
    """Take a result out of the study, for another has replaced it or a review skips it."""
    files = files_of(result)
    for path in spared:
        files.pop(path, None)
    try:
        if may_delete and all(files.values()):
            for path in reversed(files):  # provenance last, so that a later run can go on
                path.unlink()
        elif files:
            set_aside(list(files))
    except OSError as error:
        raise FileError(
            f"{error.filename}: is outdated, and cannot be removed ({error.strerror})"
        ) from error


def set_aside(paths: list[Path]) -> None:
    """Move files of one folder to where no run looks for them."""
    folders = (paths[0].parent / SET_ASIDE / str(number) for number in count(1))
    folder = next(f for f in folders if not any(any(f.glob(f"{escape(p.name)}*")) for p in paths))
    folder.mkdir(parents=True, exist_ok=True)
    for path in paths:  # no search for averages or epochs is to find them
        path.rename(folder / (path.name + ".old" * (path.suffix == ".fif")))
    warn(Remark(f"moved to {SET_ASIDE}/{folder.name}: {listed(path.name for path in paths)}"))
