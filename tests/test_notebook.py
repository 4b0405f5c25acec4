import nbformat
import pytest
from nbclient import NotebookClient

from tests.benches import ROOT


@pytest.mark.long
def test_the_notebook_runs():
    path = ROOT / "docs" / "examples" / "injector.ipynb"
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": path.parent}}).execute()
    shown = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in shown)
    assert "calib_nozzle_diameter" in shown[-1].text
