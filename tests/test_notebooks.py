"""Each notebook runs as it is, and with a file swapped in."""

from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import eeggpu

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@pytest.fixture(autouse=True)
def inline_figures(monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)


@each_notebook
def test_it_runs_quietly_and_is_stored_with_its_figures(path, tmp_path):
    notebook = nbformat.read(path, 4)
    stored = figures(notebook)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert figures(notebook) == stored > 0
    assert not [o.text for o in outputs(notebook) if "Warning" in o.get("text", "")]
    assert path.stat().st_size < 400_000
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "path", NOTEBOOKS[:-1], ids=lambda path: path.stem
)  # the last needs people
@pytest.mark.filterwarnings("ignore::eeggpu.CleaningWarning")
def test_a_real_recording_can_be_swapped_in(path, recordings):
    cells = nbformat.read(path, 4).cells
    program = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    own = recordings / "eeglab_data.set"
    program = program.replace('"rare": "target"', '"rare": "square"')
    program = program.replace('"frequent": "standard"', '"frequent": "rt"')
    names = {}
    with plt.rc_context():
        exec(program.replace("PATH = None", f"PATH = {str(own)!r}", 1), names)
    plt.close("all")
    assert names["recording"].channels == eeggpu.read(own).channels
