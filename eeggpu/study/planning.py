"""From files and folders to a list of inputs and outputs, with every clash refused beforehand."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from eeggpu._errors import FileError
from eeggpu.io.files import THROUGH_MNE, WRITTEN, companion, output_files, suffix_of
from eeggpu.io.staging import check_targets
from eeggpu.study.side_files import BAD_SEGMENTS, PROVENANCE, REPORT, beside

BIDS_MARKER = "dataset_description.json"
# A BIDS dataset keeps other people's results and unconverted files here.
BIDS_NOT_RAW = ("derivatives", "sourcedata", "code")
FORMATS = ("same", *(suffix[1:] for suffix in WRITTEN))


def _walk(root: Path, output: Path) -> Iterator[Path]:
    """Yield the files under a folder, and the folders that are recordings."""
    skipped, seen = {output.resolve()} - {root.resolve()}, set()
    if (root / BIDS_MARKER).is_file():
        skipped |= {(root / name).resolve() for name in BIDS_NOT_RAW}

    def refuse(error: OSError) -> None:
        raise FileError(f"{error.filename}: cannot be searched ({error.strerror})")

    for place, folders, files in os.walk(root, onerror=refuse, followlinks=True):
        seen.add(Path(place).resolve())
        inside = [Path(place, name) for name in sorted(folders) if not name.startswith(".")]
        yield from (folder for folder in inside if suffix_of(folder) in THROUGH_MNE)
        folders[:] = [
            f.name
            for f in inside
            if suffix_of(f) not in THROUGH_MNE and f.resolve() not in skipped | seen
        ]
        yield from (Path(place, name) for name in sorted(files) if not name.startswith("."))


def _is_recording(path: Path) -> bool:
    suffix = suffix_of(path)
    if suffix == ".fif":
        # MNE also keeps other things in FIF, and continues long recordings in numbered files.
        stem = re.sub(r"\.fif(\.gz)?$", "", path.name.lower())
        first_part = path.with_name(re.sub(r"-\d+(\.fif)", r"\1", path.name))
        continued = (first_part != path and first_part.exists()) or re.search(
            r"_split-0*([2-9]|[1-9]\d)_", stem
        )
        return not continued and not re.search(
            r"[-_](ave|cov|fwd|inv|ica|trans|src|bem|sol|eve|proj|annot)$", stem
        )
    if suffix == ".eeg":  # Nihon Kohden's, unless it is BrainVision's data file
        return companion(path, ".21e") is not None
    return suffix in WRITTEN or suffix in THROUGH_MNE


def _output_name(source: Path, file_format: str) -> str:
    suffix = suffix_of(source)
    if file_format == suffix[1:] or (file_format == "same" and suffix in WRITTEN):
        return source.name
    stem = Path(source.name.removesuffix(".gz")).stem
    return f"{stem}.{'fif' if file_format == 'same' else file_format}"


def is_tree(path: Path) -> bool:
    """Tell whether an input is a folder to search, rather than a recording."""
    return path.is_dir() and suffix_of(path) not in THROUGH_MNE


def plan(
    inputs: Sequence[Path], output: Path, file_format: str, may_replace: bool
) -> tuple[list[tuple[Path, Path]], list[tuple[Path, Path]]]:
    """Return source and target of each recording, and of each BIDS side file to copy."""
    if output.exists() and not output.is_dir():
        raise FileError(f"{output}: is a file, but the output must be a folder")
    recordings, side_files = [], []
    for given in inputs:
        if not given.exists():
            raise FileError(f"{given}: no such file or folder")
        if not is_tree(given):
            recordings.append((given, output / _output_name(given, file_format)))
            continue
        found = [(path, output / path.relative_to(given)) for path in _walk(given, output)]
        inside = [
            (path, to.with_name(_output_name(path, file_format)))
            for path, to in found
            if _is_recording(path)
        ]
        if not inside:
            raise FileError(f"{given}: holds no recording")
        recordings += inside
        if (given / BIDS_MARKER).is_file():
            side_files += [
                (path, to) for path, to in found
                if path.suffix in (".json", ".tsv") and not path.name.endswith(PROVENANCE)
            ]  # fmt: skip
    recordings = list(dict.fromkeys(recordings))
    owners: dict[str, Path] = {}
    targets = [(source, to) for source, to in side_files]
    for source, target in recordings:
        made = [
            *output_files(target),
            *(beside(target, end) for end in (PROVENANCE, BAD_SEGMENTS, REPORT)),
        ]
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
    return recordings, side_files
