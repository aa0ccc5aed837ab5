"""What is built, and what it exposes."""

import ast
import inspect
import re
import tarfile
import zipfile
from pathlib import Path

import pytest
from hatchling import build

import eeggpu
from eeggpu.compat import eeglab, meegkit
from eeggpu.steps.base import BUILT_IN

ROOT = Path(__file__).parents[1]


def test_the_wheel_built_from_the_sdist_holds_every_file(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    with tarfile.open(tmp_path / build.build_sdist(str(tmp_path))) as sdist:
        sdist.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path / f"eeggpu-{eeggpu.__version__}")
    with zipfile.ZipFile(tmp_path / build.build_wheel(str(tmp_path))) as wheel:
        shipped = {name for name in wheel.namelist() if ".dist-info/" not in name}
    sources = {
        path.relative_to(ROOT).as_posix()
        for path in (ROOT / "eeggpu").rglob("*")
        if path.suffix in (".py", ".pyi", ".typed", ".html", ".js", ".m", ".toml")
    }
    assert shipped == sources
    assert {"eeggpu/py.typed", "eeggpu/report/templates/study.html"} <= shipped


@pytest.mark.parametrize("module", [eeggpu, eeggpu.report, eeggpu.steps, eeglab, meegkit])
def test_public_names_exist_and_are_documented(module):
    for name in set(module.__all__) - {"__version__"}:
        assert not name.startswith("_")
        assert inspect.getdoc(getattr(module, name))


def test_the_top_level_lists_nothing_but_the_public_names():
    assert dir(eeggpu) == sorted(eeggpu.__all__)


def test_algorithms_never_ask_which_library_they_have():
    asking = re.compile(
        r"isinstance\([^()]*np\.(ndarray|generic)|is_\w+_array|__name__ [!=]=|xp is "
    )
    found = [
        f"{path.name}: {line.strip()}"
        for path in (ROOT / "eeggpu" / "algorithms").rglob("*.py")
        for line in path.read_text("utf-8").splitlines()
        if asking.search(line)
    ]
    assert not found


def imports_of(path):
    """Return the modules that a file imports, also inside functions and for types alone."""
    nodes = [
        n for n in ast.walk(ast.parse(path.read_text("utf-8"))) if isinstance(n, ast.ImportFrom)
    ]
    return {name for n in nodes for name in (n.module, *(f"{n.module}.{a.name}" for a in n.names))}


def test_no_two_files_import_each_other():
    modules = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): imports_of(path)
        for path in (ROOT / "eeggpu").rglob("*.py")
    }
    assert not [(a, b) for a, own in modules.items() for b in own if a in modules.get(b, ())]


def test_only_the_steps_package_knows_a_step_by_its_class_or_name():
    classes = {kind.__name__ for kind in BUILT_IN.values()}
    for package in ("pipeline", "study", "report"):
        for path in (ROOT / "eeggpu" / package).rglob("*.py"):
            nodes = ast.walk(ast.parse(path.read_text("utf-8")))
            texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
            assert not texts & set(BUILT_IN), path
            assert not {name.rpartition(".")[2] for name in imports_of(path)} & classes, path
