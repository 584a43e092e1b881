"""The example notebook, in a real kernel on real EnergyPlus, with a reduced budget."""

import re

import nbformat
import pytest
from nbclient import NotebookClient


@pytest.mark.filterwarnings("ignore:Proactor event loop")
def test_the_notebook_runs_and_shows_its_results(bench, energyplus):
    assert bench.cli("init", "office", bench.directory).status == 0
    notebook = nbformat.read(bench.directory / "office.ipynb", as_version=4)
    for cell in notebook.cells:
        cell.source = re.sub(r"budget=\d+", "budget=2", cell.source)
    NotebookClient(notebook, startup_timeout=240).execute(cwd=str(bench.directory))

    displayed_data = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    pages = "".join(data.get("text/html", "") for data in displayed_data)
    assert '<progress value="2" max="2">' in pages
    assert "the budget is spent" in pages and "energy (kWh/m²)" in pages
    assert sum("image/png" in data for data in displayed_data) == 3
    for name in ("office.html", "designs.xlsx", "best/office.idf"):
        assert (bench.directory / "results" / name).stat().st_size > 1000
