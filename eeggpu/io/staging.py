"""Writing several files so that none appears under its final name before all are whole."""

import glob
import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from eeggpu._errors import FileError


def file_identity(path: Path) -> tuple[int, int] | None:
    """Return what links and other spellings of an existing file have in common."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def check_targets(
    targets: Iterable[Path], inputs: Iterable[Path], overwrite: bool, flag: str
) -> None:
    """Refuse to replace an input at all, or another file unless asked to with `flag`."""
    protected = {file_identity(path) for path in inputs} - {None}
    existing = [target for target in targets if target.exists()]
    for target in existing:
        if file_identity(target) in protected:
            raise FileError(f"{target}: is an input, and is never replaced; write elsewhere")
        if target.is_dir():
            raise FileError(f"{target}: is a folder")
    if existing and not overwrite:
        raise FileError(f"{existing[0]}: already exists; use {flag} to replace it")


@contextmanager
def staged(path: Path, inputs: Iterable[Path] = (), after: Sequence[str] = ()) -> Iterator[Path]:
    """Yield a hidden folder beside `path`, and move its files into place if all goes well.

    `path` moves after its companions, and the files named in `after` follow it in order. Older
    files of those names go first, so a kill between two moves never pairs old with new.
    """
    prefix, folder = f".{path.name}.", None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        for stale in path.parent.glob(f"{glob.escape(prefix)}????????.partial"):
            shutil.rmtree(stale, ignore_errors=True)
        folder = Path(tempfile.mkdtemp(".partial", prefix, path.parent))
        yield folder
        last = [path.name, *after]
        names = sorted(file.name for file in folder.iterdir() if file.name not in last)
        names += [name for name in last if (folder / name).exists()]
        check_targets((path.parent / name for name in names), inputs, True, "")
        for name in names:
            with (folder / name).open("rb+") as file:
                os.fsync(file.fileno())
        if len(names) > 1:
            for name in reversed(last):
                (path.parent / name).unlink(missing_ok=True)
        for name in names:
            (folder / name).replace(path.parent / name)
    except OSError as error:
        raise FileError(f"{path}: cannot be written ({error.strerror or error})") from error
    finally:
        if folder:
            shutil.rmtree(folder, ignore_errors=True)


def write_text(path: Path, text: str) -> None:
    """Replace one text file at a stroke."""
    with staged(path) as folder:
        (folder / path.name).write_text(text, encoding="utf-8", errors="replace", newline="")
