"""The manual's example step, as a package of its own."""

import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import eeggpu
from tests.files import make_file

PAGE = Path(__file__).parents[2] / "docs" / "writing-a-step.md"


@pytest.fixture
def command(tmp_path):
    """Lay the package out as pip does, and return what runs the command beside it."""
    text = PAGE.read_text("utf-8")
    code, project = (re.search(rf"(?s)```{kind}\n(.*?)```", text)[1] for kind in ("python", "ini"))
    project = tomllib.loads(project)["project"]
    ((name, place),) = project["entry-points"]["eeggpu.steps"].items()
    (tmp_path / f"{place.partition(':')[0]}.py").write_text(code, "utf-8")
    info = tmp_path / "lab_steps-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: lab-steps\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[eeggpu.steps]\n{name} = {place}\n")
    for stem in "ab":
        make_file(tmp_path / "raw" / f"{stem}.set")

    def command(*arguments):
        line = [sys.executable, "-m", "eeggpu", *arguments]
        environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
        return subprocess.run(line, cwd=tmp_path, env=environment, capture_output=True, text=True)

    return command


@pytest.mark.parametrize(
    "options",
    [
        "--device cpu --workers 2",
        pytest.param("--device cuda --memory 300kB", marks=pytest.mark.gpu),
    ],
)
def test_the_command_finds_and_records_it(command, tmp_path, options, request):
    if "cuda" in options:
        request.getfixturevalue("gpu")
    done = command("clean", "raw", "-o", "out", "--step", "clip:limit=40", *options.split())
    assert done.returncode == 0, done.stderr
    x = eeggpu.read(tmp_path / "raw" / "a.set").data
    np.testing.assert_array_equal(eeggpu.read(tmp_path / "out" / "a.set").data, x.clip(-40, 40))
    record = json.loads((tmp_path / "out" / "a.set.provenance.json").read_text("utf-8"))
    assert record["steps"][0]["clipped"] == (np.abs(x) > 40).sum(axis=1).tolist()
    assert record["versions"]["lab-steps"] == "1.0"
    page = (tmp_path / "out" / "a.set.report.html").read_text("utf-8")
    assert f"clipped {(np.abs(x) > 40).sum()} in all" in page


def test_a_recipe_never_imports_what_it_names(tmp_path, monkeypatch):
    (tmp_path / "not_a_step.py").write_text("raise SystemExit")
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("not_a_step", "not_a_step:Step", "not_a_step.Step"):
        (tmp_path / "r.toml").write_text(f'version = 1\n[[steps]]\nname = "{name}"')
        with pytest.raises(eeggpu.RecipeError, match=r"unknown step.*pip install"):
            eeggpu.Recipe.load(tmp_path / "r.toml")
