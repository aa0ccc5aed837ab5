"""Telling which of a study's recordings an input is, though it was renamed or moved."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from eeggpu.io.names import output_files
from eeggpu.study.index import Entry, has_result, place_of
from eeggpu.study.side_files import fingerprint, samples_of


class Identities:
    """The entries of a study, to be claimed by the inputs of a run."""

    def __init__(self, known: Sequence[Entry], sources: Sequence[Path]) -> None:
        self._by_place = {entry.place: entry for entry in known}
        self._by_file = {entry.file.casefold(): entry for entry in known}
        present = set(map(place_of, sources)) if known else set()
        self._unclaimed: dict[int, list[Entry]] = defaultdict(list)  # by the size of their samples
        for entry in known:
            if entry.place not in present:
                self._unclaimed[max((own["bytes"] for own in entry.inputs), default=0)].append(
                    entry
                )

    def at(self, source: Path) -> Entry | None:
        """Return the entry of the input that lay at this very place."""
        return self._by_place.get(place_of(source))

    def claim(self, source: Path, runs: Sequence[Path], file: str) -> Entry | None:
        """Return the entry of the same samples, if they have moved or have this result."""
        if not self._unclaimed:
            return None
        files = [
            p
            for own in runs or [source]
            for p in (own.rglob("*") if own.is_dir() else output_files(own))
            if p.is_file()
        ]
        largest = max(files, key=lambda path: path.stat().st_size, default=None)
        samples = cache(lambda: samples_of(fingerprint([largest] if largest else [])))
        for size in (largest.stat().st_size if largest else 0, 0):
            for entry in self._unclaimed[size]:
                with suppress(OSError):  # its job will say why it cannot be read
                    if entry.inputs:
                        is_same = (entry.file == file or _has_left(entry, source)) and samples_of(
                            entry.inputs
                        ) == samples()
                    else:
                        is_same = entry.file == file
                    if is_same:
                        self._unclaimed[size].remove(entry)
                        return entry
        return None

    def owner_of(self, file: str) -> Entry | None:
        """Return the entry whose result has this name."""
        owner = self._by_file.get(file.casefold())
        return owner if owner and has_result(owner) else None


def _has_left(entry: Entry, source: Path) -> bool:
    """Tell whether an entry's input lay near this one, and is there no more."""
    tails = Path(entry.source).parts
    places = (
        folder.joinpath(*tails[k:])
        for folder in source.absolute().parents
        for k in range(len(tails))
    )
    return any(not path.exists() and place_of(path) == entry.place for path in places)
