"""From files and folders to a list of inputs and outputs, with every clash refused beforehand."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from eeggpu._errors import FileError
from eeggpu.io import bids
from eeggpu.io.names import WRITTEN, output_files, suffix_of
from eeggpu.io.staging import check_targets
from eeggpu.study import derivative, search
from eeggpu.study.copying import Pairs, is_copy_of
from eeggpu.study.identity import Identities
from eeggpu.study.index import Entry, place_of
from eeggpu.study.sessions import sessions_of, without_run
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
    is_known: bool
    sidecars: bool  # it is part of a BIDS dataset
    above: Path  # the folder above the one that was given, which no file may name
    runs: tuple[Path, ...] = ()  # if `source` names a session
    outdated: tuple[Entry, ...] = ()  # of its runs if it is a session, and else of its session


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
    found, inside = search.found_in(given, output)
    tree = search.is_tree(given)
    if as_bids:
        return derivative.plan(inside, output)
    mirrored = {path: output / path.relative_to(given if tree else given.parent) for path in found}
    is_dataset = tree and (given / bids.DESCRIPTION).is_file()
    return [(path, mirrored[path]) for path in inside], [
        (path, to) for path, to in mirrored.items()
        if is_dataset and path.suffix in (".json", ".tsv") and not path.name.endswith(PROVENANCE)
        and not derivative.is_rewritten(path)
    ]  # fmt: skip


def plan(
    inputs: Sequence[Path],
    output: Path,
    known: Sequence[Entry],
    file_format: str,
    overwrite: bool,
    resume: bool,
    as_bids: bool,
    cuts: bool,
    concatenates: bool,
) -> tuple[list[Planned], Pairs]:
    """Return the recordings, and source and target of each BIDS side file to copy."""
    _check_output(output)
    found = {given: _found(given, output, as_bids) for given in inputs}
    sources = list(dict.fromkeys(source for own, _ in found.values() for source, _ in own))
    sessions = sessions_of(sources) if concatenates else {}
    identities = Identities(known, [*sources, *sessions])
    planned: dict[str, Planned] = {}
    for given, (recordings, _) in found.items():
        top = Path(os.path.abspath(given))  # noqa: PTH100
        for source, mirrored in recordings:
            called = Path(top.name, source.relative_to(given)).as_posix()
            session = without_run(source)
            runs = sessions.get(session, ())
            others = runs or [session] * (session != source)
            outdated = tuple(filter(None, map(identities.at, others)))
            if runs:
                source, mirrored = session, without_run(mirrored)
                called = without_run(Path(called)).as_posix()
            old = identities.at(source)
            if old and not as_bids and source == given:  # it stays in its folder of the study
                called = old.source
                mirrored = (output / old.file).with_name(source.name)
            names = (
                result_name(mirrored.name, file_format, cut, as_bids) for cut in (cuts, not cuts)
            )
            targets = tuple(map(mirrored.with_name, names))
            file = targets[0].relative_to(output).as_posix()
            old = old or identities.claim(source, runs, file)
            owner = identities.owner_of(file)
            if owner and owner is not old and resume and not overwrite:
                raise FileError(
                    f"{targets[0]}: is the result of another recording, {owner.source}; clean "
                    f"{source} into another folder, or use --overwrite"
                )
            place = place_of(source)
            entry = Entry(place, called, file, runs=len(runs))
            if old:
                former = [old.file, old.source] * (Path(old.source).name != source.name)
                entry = replace(old, place=place, source=called, former=[*old.former, *former])
            is_dataset = as_bids or (source != given and (given / bids.DESCRIPTION).is_file())
            sidecars = is_dataset and bids.is_recording_name(source)
            own = Planned(
                source,
                mirrored,
                targets,
                entry,
                (old or entry).place,
                bool(old),
                sidecars,
                top.parent,
                runs,
                outdated if runs else tuple(entry for entry in outdated if entry.runs),
            )
            planned.setdefault(place, own)
    side_files = list(dict.fromkeys(pair for _, copies in found.values() for pair in copies))
    if concatenates:  # what describes one run is not true of a session
        side_files = [pair for pair in side_files if without_run(pair[0]) == pair[0]]
    pairs = [((*own.runs, own.source)[0], own.targets[0]) for own in planned.values()]
    _check_clashes(pairs, side_files, overwrite or resume, as_bids)
    return list(planned.values()), side_files


def _check_clashes(recordings: Pairs, side_files: Pairs, may_replace: bool, as_bids: bool) -> None:
    owners: dict[str, Path] = {}
    if as_bids and any(to.name.endswith("_eeg.fif") for _, to in recordings):
        raise FileError("BIDS does not allow EEG as FIF; choose another --format")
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
