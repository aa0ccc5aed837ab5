"""The versions of eeggpu's own formats. No other module knows what an older one looked like.

Each function takes the plain values of any version, and returns those of the present one.
"""

from typing import Any

Table = dict[str, Any]

RECIPE_VERSION = PROVENANCE_VERSION = NOTES_VERSION = 2
INDEX_VERSION = 1
PROVENANCE_FORMAT = "eeggpu-provenance"
# The columns that every release has written, by which a study table is known to be ours.
STUDY_TABLE_SIGNS = ("file", "status", "seconds_recorded", "outlier", "error", "source")
_DEFAULTS_OF_1: dict[str, Table] = {
    "cleanline": {"refine": False},
    "find_bad_segments": {"annotate": "all"},
}
_SEEDED_IN_1 = ("find_bad_channels", "rereference")


def is_current(table: Table, newest: int) -> bool:
    """Tell whether stored values need no migration. Refuse those of a later release."""
    version = table.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"needs the line `version = {newest}` at its top")
    if version > newest:
        raise ValueError(f"has version {version}, and this eeggpu reads up to {newest}; upgrade it")
    return version == newest


def recipe(table: Table) -> Table:
    """Write in the defaults that version 1 had, and drop its `seed`."""
    if is_current(table, RECIPE_VERSION):
        return table
    steps = [_step_of_1(s) if isinstance(s, dict) else s for s in table.get("steps", [])]
    return table | {"version": RECIPE_VERSION, "steps": steps}


def _step_of_1(step: Table) -> Table:
    name = str(step.get("name"))
    kept = {key: value for key, value in step.items() if key != "seed" or name not in _SEEDED_IN_1}
    return _DEFAULTS_OF_1.get(name, {}) | kept


def provenance(document: Any) -> Table:
    """Bring a provenance file up to date. Three releases wrote version 1, so its keys decide."""
    if not isinstance(document, dict) or document.get("format") != PROVENANCE_FORMAT:
        raise ValueError("is JSON, but not a provenance file of eeggpu")
    if is_current(document, PROVENANCE_VERSION):
        return document
    try:
        steps = recipe(document["recipe"])
        was_bdf = any(i["name"].lower().endswith(".bdf") for i in document.get("inputs", [])[:1])
        if was_bdf and document["dtype"] == "float64" and steps.get("dtype", "auto") == "auto":
            steps = steps | {"dtype": "float64"}  # "auto" may now choose float32
        columns = document.get("columns") or _columns_of_1(document.get("steps", []))
        if "channels_bad" in document:
            bad = dict.fromkeys(document["channels_bad"] + document["channels_interpolated"])
            columns = columns | {"bad_channels": len(bad), "bad_names": ", ".join(bad)}
    except (KeyError, TypeError, AttributeError) as error:
        raise ValueError("is a damaged provenance file") from error
    return document | {"version": PROVENANCE_VERSION, "recipe": steps, "columns": columns}


def _columns_of_1(steps: list[Table]) -> Table:
    """Return the study table's cells from the details of the steps on most channels."""
    cells = {}
    for step in sorted(steps, key=lambda step: len(step["channels"])):
        for line in step.get("lines", [])[:1]:
            cells["line_hz"] = line["freq"]
            cells |= {key: line[f"median_{key}"] for key in ("removed_db", "left_db")}
        if "share_flagged" in step:
            cells["share_flagged"] = round(step["share_flagged"], 4)
            cells["share_marked"] = round(step["share_whole"], 4)
    return cells


def notes(table: Table) -> Table:
    """Version 1 of the notes in a recording had the bad channels and the reference alone."""
    if is_current(table, NOTES_VERSION):
        return table
    return table | {"version": NOTES_VERSION, "reasons": {}}


def index_of_table(rows: list[dict[str, str]]) -> list[Table]:
    """Return the entries of a study from before there was an index, when its table was that."""
    keys = "file", "source", "status", "error"
    return [{key: row[key] for key in keys} for row in rows if row["file"]]
