"""Dicts of EEGLAB's fields, as eegprep and the readers of MAT files give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eeggpu.algorithms import checks
from eeggpu.io.eeglab import fields as eeglab_fields
from eeggpu.io.eeglab import mat_files, matlab
from eeggpu.io.eeglab.events import Fields
from eeggpu.io.eeglab.ica import ica_of
from eeggpu.io.eeglab.sets import SetOrigin
from eeggpu.recording.channels import scales_to
from eeggpu.recording.model import Recording

TABLES = ("chanlocs", "urchanlocs", "event", "urevent", "epoch")
LINKS = (("chanlocs", "urchan", "urchanlocs"), ("event", "urevent", "urevent"))
WHOLE_NUMBERS = ("nbchan", "pnts", "trials", "epoch")


class EeglabDict:
    """A dict seen as a set. `recording` is over its data, and `updated` leads back."""

    def __init__(self, EEG: Mapping[str, Any]) -> None:
        if not {"data", "srate"} <= EEG.keys():
            hint = "; pass its entry 'EEG', loaded with simplify_cells=True" * ("EEG" in EEG)
            raise TypeError(f"a dict of EEGLAB's fields needs at least 'data' and 'srate'{hint}")
        self._given = EEG
        self._sources: dict[int, tuple[Any, Any]] = {}  # what each MATLAB value was made from
        values, epoched = _samples(EEG)
        self._fields = {
            name: self._to_matlab(_rows(value) if name in TABLES else value)
            for name, value in EEG.items()
            if not name.startswith("__") and name != "data"
        }
        self._fields["data"] = eeglab_fields.as_matrix(values if epoched else values[0])
        self._from_zero = _ica_from_zero(self._fields, values)
        if self._from_zero:
            self._fields["icachansind"] = matlab.array(self._fields["icachansind"]) + 1.0
        self._bare = eeglab_fields.as_recording(self._fields, values, epoched)
        complete = eeglab_fields.default_fields(self._bare) | self._fields | self._links()
        sizes = dict(
            zip(("trials", "nbchan", "pnts"), map(matlab.value_of, values.shape), strict=True)
        )
        self._origin = SetOrigin((), complete | sizes, {}, mat_files.LITTLE_ENDIAN)
        self.recording = self._origin.attached_to(self._bare)

    def updated(self, cleaned: Recording) -> dict[str, Any]:
        """Return a new dict with what was done to `recording`, each field in the form it had."""
        fields = dict(self._fields)
        eeglab_fields.update(fields, cleaned, self._origin)
        changed = {
            name: self._in_form_of(name, value)
            for name, value in fields.items()
            if value is not self._fields.get(name)
        }
        if self._from_zero and np.size(changed.get("icachansind", [])):
            changed["icachansind"] = np.ravel(changed["icachansind"]).astype(np.int64) - 1
        data = eeglab_fields.as_matrix(
            cleaned.data * scales_to(cleaned.channels, 1e-6).astype(cleaned.data.dtype)
        )
        dimensions = np.ndim(self._given["data"])
        dimensions = 3 if self._origin.cut(cleaned) else dimensions
        shape = ((-1,), (len(data), -1), (*data.shape, 1)[:3])[dimensions - 1]
        return {**self._given, **changed, "data": data.reshape(shape, order="F"), "saved": "no"}

    def _links(self) -> Fields:
        """Return the tables whose links count from 0, counted from 1 as a file has them."""
        shifted = {}
        for name, link, target in (
            LINKS if self._from_zero or _links_from_zero(self._fields) else ()
        ):
            items, size = (
                matlab.records(self._fields.get(name)),
                np.size(self._fields.get(target, [])),
            )
            linked = [item for item in items if np.isfinite(matlab.scalar(item.get(link)))]
            if linked and max(matlab.scalar(item[link]) for item in linked) < (size or np.inf):
                for item in linked:
                    item[link] = matlab.scalar(item[link]) + 1
                shifted[name] = matlab.struct(items)
        return shifted

    def _to_matlab(self, value: Any) -> Any:
        made = self._converted(value)
        self._sources[id(made)] = made, value
        return made

    def _converted(self, value: Any) -> Any:
        value = _as_mapping(value)
        if isinstance(value, Mapping):
            return matlab.struct([{str(k): self._to_matlab(v) for k, v in value.items()}])
        if isinstance(value, np.ndarray) and value.dtype.names:
            rows = matlab.records(value)
            return matlab.struct({k: self._to_matlab(v) for k, v in row.items()} for row in rows)
        if value is None:
            return np.zeros((0, 0))
        if isinstance(value, np.ndarray) and value.dtype != object:
            return np.atleast_1d(value) if value.dtype.kind in "US" else np.atleast_2d(value).view()
        if not isinstance(value, list | tuple | np.ndarray):
            return matlab.value_of(bool(value) if isinstance(value, np.bool_) else value)
        items = [
            _as_mapping(item) for item in (value.flat if isinstance(value, np.ndarray) else value)
        ]
        if items and all(isinstance(item, Mapping) for item in items):
            return matlab.struct({k: self._to_matlab(v) for k, v in item.items()} for item in items)
        if not isinstance(value, np.ndarray) and _is_numeric(items):
            return np.array(items, float, ndmin=2) if items else np.zeros((0, 0))
        return matlab.cell(map(self._to_matlab, items))

    def _to_python(self, value: Any, name: str = "") -> Any:
        if id(value) in self._sources:
            return self._sources[id(value)][1]
        if matlab.is_text(value):
            return matlab.text(value)
        if value.dtype.names:
            rows = [{k: self._to_python(v, k) for k, v in r.items()} for r in matlab.records(value)]
            return rows if len(rows) > 1 or name in TABLES else rows[0]
        if value.dtype == object:
            return [self._to_python(item) for item in value.flat]
        if value.size == 1:
            return int(value.item()) if name in WHOLE_NUMBERS else value.item()
        return value.ravel() if value.ndim == 2 and len(value) <= 1 else value

    def _in_form_of(self, name: str, value: Any) -> Any:
        given = self._given.get(name)
        if isinstance(given, np.ndarray) and given.size and (given.ndim > 1 or given.dtype.names):
            return value
        plain = self._to_python(value, name)
        if name in TABLES and isinstance(given, Mapping) and len(_rows(given)) > 1:
            return {key: [row[key] for row in plain] for key in plain[0]}
        if isinstance(given, np.ndarray) and isinstance(plain, list):
            return np.fromiter(plain, object)
        return plain


def _is_numeric(items: list[Any]) -> bool:
    try:
        return np.array(items).dtype.kind in "biuf"
    except ValueError:
        return False


def _as_mapping(value: Any) -> Any:
    """Open the objects that some readers make of structs."""
    if hasattr(value, "_fieldnames") or type(value).__name__ == "SimpleNamespace":
        return {name: item for name, item in vars(value).items() if name != "_fieldnames"}
    return value


def _rows(table: Any) -> Any:
    """Turn a dict of columns into a list of rows; a dict of single values is one row."""
    if not isinstance(table, Mapping):
        return table
    if not table or not all(isinstance(column, list | tuple) for column in table.values()):
        return [table] if table else []
    return [dict(zip(table, row, strict=False)) for row in zip(*table.values(), strict=False)]


def _samples(EEG: Mapping[str, Any]) -> tuple[np.ndarray, bool]:
    """Return the data as (n_epochs, n_channels, n_times), and whether they are epochs."""
    if np.asarray(EEG["data"]).dtype.kind in "US":
        raise TypeError("EEG['data'] names a file; open the set with eeggpu.read instead")
    data = np.atleast_2d(checks.real_array("EEG['data']", np.asarray(EEG["data"])))
    n_epochs = int(matlab.scalar(EEG.get("trials"), (*data.shape, 1)[2]))
    stated = int(matlab.scalar(EEG.get("nbchan"), len(data)))
    fits = data.ndim <= 3 and n_epochs > 0 and not data[0].size % n_epochs
    if not fits or data.shape[2:] not in ((), (n_epochs,)) or data.shape[1] == stated != len(data):
        raise ValueError(f"EEG['data'] has shape {data.shape}; it must be (nbchan, pnts[, trials])")
    values = data.reshape(len(data), -1, n_epochs, order="F").transpose(2, 0, 1)
    return values, data.ndim == 3 or n_epochs > 1


def _links_from_zero(fields: Fields) -> bool:
    tables = ((matlab.records(fields.get(name)), link) for name, link, _ in LINKS)
    return any(matlab.scalar(item.get(link)) == 0 for items, link in tables for item in items)


def _ica_from_zero(fields: Fields, values: np.ndarray) -> bool:
    """Tell whether ``icachansind`` counts from 0, as in eegprep."""
    numbers = matlab.array(fields.get("icachansind")).ravel()
    if not numbers.size or numbers.min() == 0 or numbers.max() >= values.shape[1]:
        return bool(numbers.size) and numbers.min() == 0
    from_zero, from_one = (
        _gives_activations({**fields, "icachansind": numbers + shift}, values) for shift in (1, 0)
    )
    if from_zero != from_one:
        return from_zero
    return numbers.dtype == np.int64 and _links_from_zero(fields)


def _gives_activations(fields: Fields, values: np.ndarray) -> bool:
    stored = matlab.array(fields.get("icaact"))
    ica = ica_of(fields, values.shape[1]) if stored.size else None
    if ica is None or stored.size != len(ica.unmixing) * values[:, 0].size:
        return False
    own = ica.unmixing @ values[0, list(ica.channels), :1000]
    stored = stored.reshape(len(own), values.shape[2], -1, order="F")[:, :1000, 0]
    return bool(np.nanstd(own - stored, axis=1).sum() <= 1e-3 * np.nanstd(own, axis=1).sum())
