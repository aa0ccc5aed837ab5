"""Reading and writing by file name. Each format's module is imported on first use."""

from collections.abc import Mapping
from importlib import import_module
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any

from eeggpu._errors import FileError, Remark, one_line, warn
from eeggpu.io import bids, losses
from eeggpu.io.names import HEADER_OF, ONLY_READ, WRITTEN, output_files, sibling, suffix_of
from eeggpu.io.objects import unwrap
from eeggpu.io.staging import check_targets, staged
from eeggpu.io.watching import Watch
from eeggpu.recording.model import Recording, guard_samples


def _module(suffix: str) -> ModuleType:
    return import_module(f"eeggpu.io.{(WRITTEN | ONLY_READ).get(suffix, 'through_mne')}")


def read(path: str | PathLike[str]) -> Recording:
    """Open a recording. Samples stay on disk until they are used, where the format allows.

    Parameters
    ----------
    path : path-like
        A ``.set``, EDF, BDF, BrainVision ``.vhdr``, FIF or XDF file, or any that MNE reads.
        If it is named as in BIDS, its sidecars are read too.

    Returns
    -------
    Recording

    Raises
    ------
    FileError
        If the file is missing, damaged, or holds no signals.
    """
    path = Path(path)
    if not path.exists():
        raise FileError(f"{path}: no such file")
    suffix = suffix_of(path)
    header = sibling(path, HEADER_OF[suffix]) if suffix in HEADER_OF else None
    if header:
        raise FileError(f"{path}: is only part of a recording; give {header.name} instead")
    try:
        if path.is_file() and not path.stat().st_size:
            raise ValueError("the file is empty")
        # The files are known by where they are now, wherever the working folder is later.
        recording: Recording = _module(suffix).read(path.absolute())
    except MemoryError:
        raise
    except ImportError as error:
        raise FileError(f"{path}: reading it needs the package {error.name}") from error
    except (ValueError, OSError) as error:
        raise FileError(f"{path}: {one_line(error)}") from error
    except Exception as error:  # the parsers of other libraries fail in many ways on bad input
        raise FileError(
            f"{path}: cannot be read ({type(error).__name__}: {one_line(error)})"
        ) from error
    guard_samples(recording, Watch(source_files(recording)).refuse_shrunk)
    return bids.with_sidecars(recording, path)


def source_files(recording: Recording) -> tuple[Path, ...]:
    """Return the files that a recording was read from."""
    return recording.origin.files if recording.origin else ()


def write(
    recording: Recording | Mapping[str, Any], path: str | PathLike[str], *, overwrite: bool = False
) -> None:
    """Write a recording in the format that the suffix names. A failure leaves no partial file.

    In the format it was read from, the file comes back whole, with only the changed channels and
    the added events new. In another, a warning names what is lost.

    Parameters
    ----------
    recording : Recording or dict
        A dict holds EEGLAB's fields, and a ``.set`` keeps them all.
    path : path-like
        Ends in ``.set``, ``.edf``, ``.bdf``, ``.vhdr`` or ``.fif``.
    overwrite : bool
        Replace existing files, though never those that the recording was read from.

    Raises
    ------
    FileError
        If the file exists, or the format cannot hold the samples.
    """
    source = unwrap(recording)[0]
    path = Path(path)
    inputs = source_files(source)
    check_targets(output_files(path), inputs, overwrite, "overwrite=True")
    with staged(path, inputs, overwrite=overwrite) as folder:
        write_into(folder, source, path)


def write_into(folder: Path, recording: Recording, path: Path, ica_beside: bool = False) -> None:
    """Write into a staging folder the files that will become `path` and its sibling files."""
    suffix = suffix_of(path)
    origin = recording.origin
    if suffix not in WRITTEN:
        raise FileError(f"{path}: cannot be written; use one of {', '.join(WRITTEN)}")
    if origin:
        origin.as_read.read([0], slice(1), epochs=slice(1))  # raises if the file was cut short
    try:
        if origin and origin.suffix == suffix and origin.fits(recording):
            origin.write(recording, folder / path.name)
            lost = losses.in_same_file(recording, origin)
        else:
            changed = _module(suffix).create(recording, folder / path.name) or []
            lost = [*changed, *losses.in_new_file(recording, suffix)]
    except ValueError as error:
        raise FileError(f"{path}: {one_line(error)}") from error
    lost = [text for text in lost if not (ica_beside and text == losses.ICA)]
    if lost:
        warn(Remark(f"{path.name} does not hold {'; '.join(lost)}"))
