"""Every notebook opens alone, installs what it needs, and runs at a small size.

`make test-envs` gives them a new environment as Colab has it, without etamu-tf.
"""

import sys
from importlib import metadata
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook_runs_and_plots(path, tmp_path, monkeypatch):
    monkeypatch.setenv("ETAMU_QUICK", "1")
    monkeypatch.setenv("ETAMU_SOURCE", str(ROOT))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, 4)
    assert has_picture(notebook), "run `make notebooks` to store the outputs"
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert has_picture(notebook)
    assert sys.version_info[:2] == (3, 13) and metadata.version("tensorflow").startswith("2.20.")


def test_the_learned_receiver_is_that_of_the_script():
    cells = nbformat.read(EXAMPLES / "learned_receiver.ipynb", 4).cells
    copied = [cell.source for cell in cells if "script" in cell.metadata.get("tags", ())]
    assert "\n\n\n".join(copied) in (EXAMPLES / "learned_receiver.py").read_text("utf-8") and copied


def has_picture(notebook):
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return any("image/png" in output.get("data", {}) for output in outputs)
