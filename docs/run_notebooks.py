"""Run the notebooks of `examples/`, or those given, and store their outputs."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

EXAMPLES = Path(__file__).parents[1] / "examples"

for path in map(Path, sys.argv[1:]) if sys.argv[1:] else sorted(EXAMPLES.glob("*.ipynb")):
    notebook = nbformat.read(path, 4)
    NotebookClient(
        notebook, record_timing=False, resources={"metadata": {"path": EXAMPLES}}
    ).execute()
    for cell in notebook.cells:
        if cell.cell_type == "code":
            # TensorFlow's start-up messages say nothing about the result.
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(notebook, path)
