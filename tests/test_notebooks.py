"""Each notebook runs as it is, and with a file swapped in."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def execute(notebook, folder):
    return NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute()


@pytest.fixture(autouse=True)
def inline_figures(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)


@each_notebook
def test_it_runs_quietly_and_is_stored_with_its_figures(path, tmp_path):
    notebook = nbformat.read(path, 4)
    stored = figures(notebook)
    execute(notebook, tmp_path)
    assert figures(notebook) == stored > 0
    assert not [o.text for o in outputs(notebook) if "Warning" in o.get("text", "")]
    assert path.stat().st_size < 400_000
    assert not list(tmp_path.iterdir())


@each_notebook
def test_one_line_swaps_in_a_real_recording(path, recordings, tmp_path):
    notebook = nbformat.read(path, 4)
    (cell,) = (cell for cell in notebook.cells if "PATH = None" in cell.source)
    own = str(recordings / "eeglab_data.set")
    cell.source = cell.source.replace("PATH = None", f"PATH = {own!r}")
    assert figures(execute(notebook, tmp_path))
