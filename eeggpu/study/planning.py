"""From files and folders to a list of inputs and outputs, with every clash refused beforehand."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from eeggpu._errors import FileError, warn
from eeggpu.io import bids
from eeggpu.io.names import WRITTEN, output_files, suffix_of
from eeggpu.io.staging import check_targets
from eeggpu.study import derivative, search
from eeggpu.study.copying import Pairs, is_copy_of
from eeggpu.study.index import Entry, place_of
from eeggpu.study.side_files import ENDINGS, PROVENANCE, beside

FORMATS = ("same", *(suffix[1:] for suffix in WRITTEN))


@dataclass(frozen=True)
class Planned:
    """An input, with its entry in the study and the names of its result."""

    source: Path
    mirrored: Path  # where its result would lie under the input's own name
    targets: tuple[Path, ...]  # the expected one first
    entry: Entry
    known_as: str  # its place when the study last saw it


def result_name(name: str, file_format: str, cut: bool, as_bids: bool = False) -> str:
    """Return a result's name. If it was `cut` into epochs, only a set or a FIF holds it."""
    suffix = suffix_of(Path(name))
    own = suffix if suffix in WRITTEN else ".fif"
    wanted = own if file_format == "same" else f".{file_format}"
    stem = Path(name.removesuffix(".gz")).stem
    if cut and as_bids:  # BIDS has no -epo.fif
        wanted = ".fif" if file_format == "fif" else ".set"
    elif cut and wanted != ".set":
        return f"{re.sub(r'[-_](raw|epo)$', '', stem)}-epo.fif"
    return name if wanted == suffix else stem + wanted


def _check_output(output: Path) -> None:
    """Refuse a folder that could not be made or written to, before any work is lost on it."""
    nearest = next(path for path in (output, *output.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise FileError(f"{nearest}: is a file, but the output must be a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise FileError(f"{nearest}: cannot be written to")


def _found(given: Path, output: Path, as_bids: bool) -> tuple[Pairs, Pairs]:
    """Return the recordings and the side files to copy, each with its mirror image."""
    if not given.exists():
        raise FileError(f"{given}: no such file or folder")
    tree = search.is_tree(given)
    found = list(search.walk(given, output)) if tree else [given]
    inside = search.recordings_among(found, given) if tree else found
    if not inside:
        raise FileError(f"{given}: holds no recording")
    if as_bids:
        return derivative.plan(inside, output)
    mirrored = {path: output / path.relative_to(given if tree else given.parent) for path in found}
    is_dataset = tree and (given / bids.DESCRIPTION).is_file()
    return [(path, mirrored[path]) for path in inside], [
        (path, to) for path, to in mirrored.items()
        if is_dataset and path.suffix in (".json", ".tsv") and not path.name.endswith(PROVENANCE)
    ]  # fmt: skip


def plan(
    inputs: Sequence[Path],
    output: Path,
    known: Sequence[Entry],
    file_format: str,
    may_replace: bool,
    as_bids: bool,
    cuts: bool,
) -> tuple[list[Planned], Pairs]:
    """Return the recordings, and source and target of each BIDS side file to copy."""
    _check_output(output)
    by_place = {entry.place: entry for entry in known}
    by_file = {entry.file: entry for entry in known}
    planned: dict[str, Planned] = {}
    side_files: Pairs = []
    for given in inputs:
        recordings, copies = _found(given, output, as_bids)
        side_files += copies
        for source, mirrored in recordings:
            place = place_of(source)
            called = Path(Path(os.path.abspath(given)).name, source.relative_to(given)).as_posix()  # noqa: PTH100
            if place in by_place and not as_bids and source == given:  # it stays in its folder
                called = by_place[place].source
                mirrored = (output / by_place[place].file).with_name(source.name)
            names = (
                result_name(mirrored.name, file_format, cut, as_bids) for cut in (cuts, not cuts)
            )
            targets = tuple(map(mirrored.with_name, names))
            file = targets[0].relative_to(output).as_posix()
            old = by_place.get(place) or by_file.get(file) or Entry(place, called, file)
            entry = replace(old, place=place, source=called)
            planned.setdefault(place, Planned(source, mirrored, targets, entry, old.place))
    side_files = list(dict.fromkeys(side_files))
    _check_clashes(
        [(p.source, p.targets[0]) for p in planned.values()], side_files, may_replace, as_bids
    )
    return list(planned.values()), side_files


def _check_clashes(recordings: Pairs, side_files: Pairs, may_replace: bool, as_bids: bool) -> None:
    owners: dict[str, Path] = {}
    if as_bids and any(to.name.endswith("_eeg.fif") for _, to in recordings):
        warn("BIDS does not allow EEG as FIF, so the derivative is not valid; use another --format")
    # The subjects of one derivative share some files, and may be cleaned one at a time.
    targets = [pair for pair in side_files if not (as_bids or is_copy_of(*pair))]
    for source, target in recordings:
        made = [*output_files(target), *(beside(target, end) for end in ENDINGS)]
        targets += [(source, path) for path in made]
    for source, target in targets:
        owner = owners.setdefault(str(target).casefold(), source)  # some disks ignore case
        if owner != source:
            raise FileError(
                f"{owner} and {source} would both be written to {target}; clean them into "
                "different folders"
            )
    sources = [path for source, _ in recordings + side_files for path in output_files(source)]
    check_targets(
        (target for _, target in targets), sources, may_replace, "--overwrite or --resume"
    )
