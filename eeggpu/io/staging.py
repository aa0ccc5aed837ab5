"""Writing several files so that none appears under its final name before all are whole."""

import errno
import hashlib
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from eeggpu._errors import FileError

PATIENCE = 120.0  # seconds; runs take turns on the files that they share
ASIDE = ".old"  # in the staging folder, for the files that are being replaced


def file_identity(path: Path) -> tuple[int, int] | str | None:
    """Return what links and other spellings of an existing file have in common."""
    try:
        status = path.stat()
    except OSError:
        return None
    if not status.st_ino:  # some network and cloud drives number no files
        return os.path.normcase(path.resolve())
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
def locked(path: Path, patience: float = 0) -> Iterator[bool]:
    """Hold a lock that leaves no file, and yield whether the disk has locks. Some shares do not."""
    from filelock import FileLock, Timeout

    lock = FileLock(path, fallback_to_soft=False)
    try:
        lock.acquire(patience, poll_interval=0.005)
    except Timeout:
        raise BlockingIOError(errno.EAGAIN, "another run is writing it") from None
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):
            raise
    try:
        yield lock.is_locked
    finally:
        with suppress(OSError):  # on Windows, releasing it does this
            path.unlink()
        lock.release()


def _work_on(path: Path) -> tuple[Path, Path]:
    """Return the staging folder and its lock. Windows limits paths, so their names are short."""
    name = hashlib.sha256(os.fsencode(path.name.casefold())).hexdigest()[:10]
    return path.with_name(f".{name}.partial"), path.with_name(f".{name}.lock")


def was_abandoned(path: Path) -> bool:
    """Tell whether a run was killed at its work on `path`, or is still at it."""
    return _work_on(path)[0].exists()


def clear_abandoned(path: Path) -> None:
    """Remove what a killed run left of its work on `path`, and nothing of a live one's."""
    folder, lock = _work_on(path)
    if folder.exists() or lock.exists():
        with suppress(OSError), locked(lock) as held:
            if held:
                shutil.rmtree(folder)


def flush(paths: Iterable[Path]) -> None:
    """Bring files to the disk."""
    for path in paths:
        with path.open("rb+") as file:
            os.fsync(file.fileno())


@contextmanager
def staged(
    path: Path,
    inputs: Iterable[Path] = (),
    after: Sequence[str] = (),
    overwrite: bool = True,
    patience: float = PATIENCE,
) -> Iterator[Path]:
    """Yield a hidden folder beside `path`, and move its files into place if all goes well.

    `path` moves after its sibling files, and the files named in `after` follow it in order. Older
    files of those names go first, so a kill between two moves never pairs old with new. Whoever
    else writes `path` waits for the end of the block, and fails after `patience` seconds.
    """
    folder, lock = _work_on(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with locked(lock, patience) as held:
            if held:
                shutil.rmtree(folder, ignore_errors=True)
            else:  # the usual folder may then be another run's
                folder = folder.with_name(f".{os.urandom(5).hex()}.partial")
            folder.mkdir()  # unlike a temporary folder, it inherits who may read it
            try:
                yield folder
                last = [path.name, *after]
                names = sorted(file.name for file in folder.iterdir() if file.name not in last)
                names += [name for name in last if (folder / name).exists()]
                flush([folder / name for name in names])
                check_targets((path.parent / n for n in names), inputs, overwrite, "overwrite")
                _move_into_place(folder, names, last)
            finally:
                shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        raise FileError(f"{path}: cannot be written ({error.strerror or error})") from error


def _move_into_place(folder: Path, names: list[str], outdated: list[str]) -> None:
    """Move all files or none. Windows refuses to move one that a program has open."""
    home = folder.parent
    if len(names) <= 1 == len(outdated):
        for name in names:
            (folder / name).replace(home / name)
        return
    (folder / ASIDE).mkdir()
    old = [name for name in dict.fromkeys([*reversed(outdated), *names]) if (home / name).is_file()]
    moves = [(home / name, folder / ASIDE / name) for name in old]
    moves += [(folder / name, home / name) for name in names]
    done = []
    try:
        for source, target in moves:
            source.replace(target)
            done.append((source, target))
    except BaseException:
        for source, target in reversed(done):
            target.replace(source)
        raise


def write_text(path: Path, text: str) -> None:
    """Replace one text file at a stroke."""
    with staged(path) as folder:
        (folder / path.name).write_text(text, encoding="utf-8", errors="replace", newline="")
