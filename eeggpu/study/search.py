"""Finding the recordings in a folder, and naming those that are passed over."""

import os
from collections.abc import Iterator
from pathlib import Path

from eeggpu._errors import FileError, listed, warn
from eeggpu.io import bids, fif_tags
from eeggpu.io.names import FOLDER_FORMATS, ONLY_READ, THROUGH_MNE, WRITTEN, sibling, suffix_of

# A BIDS dataset keeps other people's results and unconverted files here.
BIDS_NOT_RAW = ("derivatives", "sourcedata", "code")
# Formats whose suffix other files have too, and the sibling that tells them apart.
TOLD_BY = {".eeg": ".21e", ".data": ".head"}
# Recordings that eeggpu does not read, or whose suffix is too common to search for.
NOT_SEARCHED = (
    ".nwb", ".mat", ".trc", ".e", ".rec", ".smr", ".smrx", ".acq", ".ncs",
    ".ns2", ".ns4", ".ns5", ".ns6", ".easy", ".hdf5", ".h5", ".sig", ".erd", ".dap", ".mef",
    ".snirf", ".bcidat", ".eeg", ".dat", ".fdt",
)  # fmt: skip
OWNERS = (".vhdr", ".ahdr", ".set", ".lay", ".21e", ".dap")


def is_tree(path: Path) -> bool:
    """Tell whether an input is a folder to search, rather than a recording."""
    return path.is_dir() and suffix_of(path) not in FOLDER_FORMATS


def walk(root: Path, output: Path) -> Iterator[Path]:
    """Yield the files under a folder, and the folders that are recordings."""
    closed = {output.resolve()} - {root.resolve()}
    if (root / bids.DESCRIPTION).is_file():
        closed |= {(root / name).resolve() for name in BIDS_NOT_RAW}

    def refuse(error: OSError) -> None:
        raise FileError(f"{error.filename}: cannot be searched ({error.strerror})")

    for place, folders, files in os.walk(root, onerror=refuse, followlinks=True):
        closed.add(Path(place).resolve())
        inside = [Path(place, name) for name in sorted(folders) if not name.startswith(".")]
        yield from (folder for folder in inside if not is_tree(folder))
        folders[:] = [f.name for f in inside if is_tree(f) and f.resolve() not in closed]
        yield from (Path(place, name) for name in sorted(files) if not name.startswith("."))


def recordings_among(paths: list[Path], root: Path) -> list[Path]:
    """Return the recordings, and warn of what looks like one but is not taken."""
    found = [path for path in paths if _is_recording(path)]
    taken = set(found)
    passed_over = [
        path.relative_to(root).as_posix()
        for path in paths
        if path not in taken
        and suffix_of(path) in NOT_SEARCHED
        and not any(sibling(path, suffix) not in (None, path) for suffix in OWNERS)
    ]
    if passed_over:
        warn(
            f"{root}: not cleaned, for their format is not read or not searched for, or they have "
            f"no header of their name: {listed(passed_over, 50)}"
        )
    return found


def _is_recording(path: Path) -> bool:
    suffix = suffix_of(path)
    if suffix == ".fif":  # it holds other things too, and long recordings continue in more files
        try:
            contents = fif_tags.inspect(path)
        except (ValueError, OSError, EOFError):
            return True  # its job says what is wrong
        continued = contents.earlier and contents.earlier != path and contents.earlier.exists()
        return (contents.raw or contents.epochs) and not continued
    if suffix in TOLD_BY:
        return sibling(path, TOLD_BY[suffix]) is not None
    return suffix in WRITTEN | ONLY_READ | THROUGH_MNE


def found_in(given: Path, output: Path) -> tuple[list[Path], list[Path]]:
    """Return the files of an input, and the recordings among them. Refuse one that has none."""
    if not given.exists():
        raise FileError(f"{given}: no such file or folder")
    if not is_tree(given):
        return [given], [given]
    found = list(walk(given, output))
    inside = recordings_among(found, given)
    if not inside:
        raise FileError(f"{given}: holds no recording")
    return found, inside
