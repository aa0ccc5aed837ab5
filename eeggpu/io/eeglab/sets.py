"""EEGLAB ``.set`` files, whose fields all come back as they were."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from eeggpu._errors import Remark, warn
from eeggpu.io import conversion
from eeggpu.io.eeglab import fields as eeglab_fields
from eeggpu.io.eeglab import mat_files, matlab
from eeggpu.io.layout import Layout
from eeggpu.io.names import sibling
from eeggpu.io.origin import Origin
from eeggpu.recording.channels import scales_to
from eeggpu.recording.model import Recording, check_size

MOST_IN_A_VARIABLE = 1.9e9  # bytes of samples; MATLAB reads none of 2 GB from such a file


@dataclass
class SetOrigin(Origin):
    """A set's fields, and the form of its file."""

    files: tuple[Path, ...]
    fields: dict[str, Any]
    beside: dict[str, Any] | None  # the file's other variables, if the fields are inside `EEG`
    version: str
    suffix: str = ".set"
    is_pliable = True

    def extras(self) -> str:
        return "the set's custom event fields, history and other EEGLAB fields"

    def layout(self, channel: int) -> Layout | None:
        if len(self.files) < 2 or self.files[1].suffix.lower() != ".fdt":
            return None
        return Layout.multiplexed("<f4", [1.0] * len(self.as_read.channels))

    def write(self, recording: Recording, path: Path) -> None:
        fields = dict(self.fields)
        changed = self.changed(recording)
        everything = range(len(recording.channels))
        scales = scales_to(recording.channels, 1e-6)
        dtype = (
            np.result_type(fields["data"], np.float32) if len(self.files) < 2 else np.dtype("f4")
        )
        size = math.prod(recording.shape_of(everything)) * dtype.itemsize
        if (
            len(self.files) < 2
            and size + matlab.array(fields.get("icaact")).nbytes > MOST_IN_A_VARIABLE
            and self.version != mat_files.HDF5
        ):
            warn(
                Remark(f"the samples of {path.name} pass 2 GB, so they are in an .fdt, as float32")
            )
            fields["data"] = fields["datfile"] = matlab.value_of(path.with_suffix(".fdt").name)
        if matlab.is_text(fields["data"]):
            _write_fdt(recording, fields, path, scales)
        elif changed:
            old = fields["data"]
            values = eeglab_fields.as_matrix(
                recording.read(everything, dtype=dtype) * scales.astype(dtype)
            )
            flat = old.ndim != values.ndim and not self.cut(recording)
            fields["data"] = values.reshape(len(values), -1, order="F") if flat else values
        if not self.files:  # a dict may still name the files that it came from
            fields["filename"] = matlab.value_of(path.name)
            fields["datfile"] = (
                fields["data"] if matlab.is_text(fields["data"]) else matlab.value_of("")
            )
        eeglab_fields.update(fields, recording, self)
        if (
            matlab.is_text(fields["data"])
            and matlab.array(fields.get("icaact")).nbytes > MOST_IN_A_VARIABLE / 2
        ):
            fields["icaact"] = matlab.EMPTY  # EEGLAB computes them again
        _save(fields, self.beside, self.version, path)


def _save(fields: dict[str, Any], beside: dict[str, Any] | None, version: str, path: Path) -> None:
    variables = fields if beside is None else {"EEG": matlab.struct([fields]), **beside}
    mat_files.save(path, variables, version)


def _write_fdt(recording: Recording, fields: dict[str, Any], path: Path, scales: Any) -> None:
    target = path.with_suffix(".fdt")
    conversion.write_multiplexed(recording, target, scales)
    for name in ("data", "datfile"):
        if name in fields and matlab.text(fields[name]) not in (target.name, ""):
            fields[name] = matlab.value_of(target.name)


def read(path: Path) -> Recording:
    """Open a set of any MATLAB version, with its samples inside or in an ``.fdt`` file."""
    fields, version = mat_files.load(path)
    beside = None
    if matlab.records(fields.get("EEG")):
        beside = fields
        fields = matlab.records(beside.pop("EEG"))[0]
    missing = [name for name in ("data", "srate", "nbchan", "pnts") if name not in fields]
    if missing:
        raise ValueError(f"is not an EEGLAB set: it has no field {missing[0]!r}")
    sizes = [
        int(np.clip(matlab.scalar(fields.get(name), 1), -1, 1e18))
        for name in ("nbchan", "pnts", "trials")
    ]
    check_size(sizes[0], sizes[1])
    files = [path]
    data = matlab.array(fields["data"])
    if data.dtype.kind in "US":
        files.append(_data_file(path, matlab.text(data)))
        held = files[1].stat().st_size
        claimed = 4 * sizes[0] * sizes[1] * sizes[2]
        if held != claimed:
            cause = "is truncated" if held < claimed else "belongs to another set"
            raise ValueError(
                f"{files[1].name} {cause}: it has {held} bytes, and the header claims {claimed}"
            )
        data = np.asarray(np.memmap(files[1], "<f4", "r"))
        if files[1].suffix.lower() == ".dat":  # EEGLAB's older layout, one channel after another
            data = data.reshape(sizes[0], -1)
    elif (
        data.size != np.prod(sizes, dtype=float)
        or data.dtype.kind not in "iuf"
        or (data.shape[0] != sizes[0])
    ):
        raise ValueError(
            f"its data has shape {data.shape}, but nbchan, pnts and trials are {sizes}"
        )
    epoched = sizes[2] > 1 or bool(matlab.records(fields.get("epoch")))
    values = data.reshape(sizes, order="F").transpose(2, 0, 1)
    origin = SetOrigin(tuple(files), fields, beside, version)
    return origin.attached_to(eeglab_fields.as_recording(fields, values, epoched))


def _data_file(path: Path, stored: str) -> Path:
    """Find the samples. After a renaming the set still has the old name, so the stem wins."""
    name = re.split(r"[\\/]", stored)[-1]
    found = sibling(path, ".dat" if name.lower().endswith(".dat") else ".fdt") or path.parent / name
    if not found.is_file():
        raise ValueError(f"its data file {name or path.with_suffix('.fdt').name} is missing")
    return found


def create(recording: Recording, path: Path) -> None:
    """Write a new set with its ``.fdt`` file."""
    conversion.single_rate(recording, "a .set")
    scales = scales_to(recording.channels, 1e-6)
    fields = eeglab_fields.new_fields(recording, path)
    _write_fdt(recording, fields, path, scales)
    _save(fields, {}, mat_files.LITTLE_ENDIAN, path)
