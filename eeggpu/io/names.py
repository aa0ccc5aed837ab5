"""Which format a file's name tells, and which sibling files belong to it."""

from pathlib import Path

WRITTEN = {".set": "eeglab", ".edf": "edf", ".bdf": "edf", ".vhdr": "brainvision", ".fif": "fif"}
ONLY_READ = {".xdf": "xdf", ".xdfz": "xdf"}
# What MNE reads, and a folder is searched for. The last three are folders themselves.
THROUGH_MNE = {
    ".gdf": "GDF",
    ".cnt": "Neuroscan or ANT",
    ".cdt": "Curry",
    ".nxe": "eXimia",
    ".lay": "Persyst",
    ".con": "KIT",
    ".sqd": "KIT",
    ".ns3": "Blackrock",
    ".nedf": "Neuroelectrics",
    ".raw": "EGI",
    ".ahdr": "BrainVision V-Amp",
    ".data": "Nicolet",
    ".eeg": "Nihon Kohden",
    ".mff": "EGI",
    ".ds": "CTF",
    ".mefd": "MEF",
}
FOLDER_FORMATS = (".mff", ".ds", ".mefd")
HEADER_OF = {".fdt": ".set", ".vmrk": ".vhdr", ".eeg": ".vhdr", ".dat": ".vhdr"}


def suffix_of(path: Path) -> str:
    """Return the suffix that tells a file's format, in lower case."""
    return ".fif" if path.name.lower().endswith(".fif.gz") else path.suffix.lower()


def sibling(path: Path, suffix: str) -> Path | None:
    """Return the existing file of the same stem with a suffix, in either case."""
    return next((p for p in map(path.with_suffix, (suffix, suffix.upper())) if p.is_file()), None)


def output_files(path: Path) -> list[Path]:
    """Return `path` and the sibling files that writing it may make."""
    others = {".set": (".fdt",), ".vhdr": (".eeg", ".dat", ".vmrk")}.get(suffix_of(path), ())
    return [path, *map(path.with_suffix, others)]
