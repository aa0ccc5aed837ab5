"""The formats that only MNE reads."""

import re
import struct
from pathlib import Path
from typing import Any

import mne
import numpy as np

from eeggpu._errors import one_line
from eeggpu.io.mne_objects import from_mne
from eeggpu.io.names import THROUGH_MNE, suffix_of
from eeggpu.recording.model import Recording

CNT_HEADER, CNT_CHANNEL = 900, 75  # bytes
CNT_FIELDS = ("<H", 370), ("<i", 864), ("<i", 886)  # channels, samples, and the end of those


def read(path: Path) -> Recording:
    """Open a recording with the reader of its format."""
    name, reader, options = _reader(path)
    try:
        raw = getattr(mne.io, reader)(path, verbose="error", **options)
    except MemoryError:
        raise
    except Exception as error:  # MNE's readers fail in many ways, on sound files too
        raise ValueError(_cause(name, error)) from error
    parts = sorted(part for part in path.rglob("*") if part.is_file()) if path.is_dir() else [path]
    parts += [Path(part) for part in raw.filenames if part and Path(part).is_file()]
    files = tuple({part.resolve(): part for part in reversed(parts)}.values())[::-1]
    precision = np.float32 if raw.orig_format in ("single", "short") else np.float64
    raw.orig_format = "double"  # its integers and calibration need not suit FIF
    return from_mne(raw, files, precision=precision, typed=False)


def _reader(path: Path) -> tuple[str, str, dict[str, Any]]:
    """Return the format's name, and MNE's function for it with its options."""
    suffix = suffix_of(path)
    if suffix == ".cnt":  # two makers use it, and ANT's reader can crash on the other's files
        with path.open("rb") as file:
            ant = file.read(4) in (b"RIFF", b"RF64")
        return (
            ("ANT", "read_raw_ant", {}) if ant else ("Neuroscan", "read_raw_cnt", _width_of(path))
        )
    special = {".raw": ("read_raw_egi", {}), ".data": ("read_raw_nicolet", {"ch_type": "eeg"})}
    return THROUGH_MNE.get(suffix, f"a {suffix} file"), *special.get(suffix, ("read_raw", {}))


def _width_of(path: Path) -> dict[str, str]:
    """Tell 16 from 32 bits by the samples, where a Neuroscan header does not count them."""
    with path.open("rb") as file:
        header = file.read(CNT_HEADER).ljust(CNT_HEADER, b"\0")
        (count,), (stated,), (end,) = (struct.unpack_from(c, header, at) for c, at in CNT_FIELDS)
        first = file.seek(CNT_HEADER + CNT_CHANNEL * count)
        if not count or end - first in (2 * count * stated, 4 * count * stated):
            return {}
        data = file.read(max(min(end - first, 2**22), 0))

    def roughness(width: int) -> float:
        """Under the true width, a sample tells of the channel's next."""
        n_times = len(data) // (width * count)
        if n_times < 16 or (end - first) % (width * count):
            return np.inf
        x = np.frombuffer(data, f"<i{width}", n_times * count).reshape(n_times, count)
        varies = x.std(axis=0) > 0
        steps = np.diff(x.astype(float), axis=0).var(axis=0)[varies] / x.var(axis=0)[varies]
        return float(steps.mean()) if varies.any() else np.inf

    # Two samples of 16 bits, taken for one, lie twice as far apart in time, and so are rougher.
    short, long = roughness(2), roughness(4)
    return (
        {"data_format": "int32" if long < short else "int16"} if min(short, long) < np.inf else {}
    )


def _cause(name: str, error: BaseException) -> str:
    if "Unsupported file type" in str(error):
        return "is not in a format that eeggpu or MNE reads"
    package = getattr(error, "name", None) if isinstance(error, ImportError) else None
    asked = re.search(r"module '?([\w.-]+)'? is needed|pip install '?([\w.-]+)", str(error))
    if package or asked:
        package = (package or asked[1] or asked[2]).partition(".")[0]  # type: ignore[index]
        return f"reading {name} needs the package {package}: pip install {package}"
    return f"MNE cannot read it as {name} ({one_line(error)})"
