import ast

import pytest

from support import ROOT

pytestmark = pytest.mark.services

nbclient = pytest.importorskip("nbclient")
nbformat = pytest.importorskip("nbformat")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("notebooks")


def executed(notebook, folder):
    """What each code cell showed, by its type."""
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if "Warning" in output.get("text", "")] == []
    return [output.data for output in outputs if "data" in output]


@pytest.mark.parametrize("name", ["write-a-feature", "analyse-oracles", "run-a-bakeoff"])
def test_a_notebook_runs_and_shows_its_tables(folder, name):
    shown = executed(nbformat.read(ROOT / f"notebooks/{name}.ipynb", 4), folder)
    assert sum("<table" in data.get("text/html", "") for data in shown) >= 2
    assert name == "write-a-feature" or any("image/png" in data for data in shown)


def test_features_from_cells_are_cached_across_kernels(folder):
    notebook = nbformat.read(ROOT / "notebooks/write-a-feature.ipynb", 4)
    if not (folder / "rerank-demo").exists():
        executed(notebook, folder)
    checks = [
        "results.computed",
        "MARKS.add('the'); try_features(experiment, [marks]).computed",
    ]
    notebook.cells += map(nbformat.v4.new_code_cell, checks)
    *_, again, changed = (data["text/plain"] for data in executed(notebook, folder))
    assert again == "[]"
    steps = ["scores marks dev", "scores marks test", "tuning marks", "cross-validation marks"]
    assert ast.literal_eval(changed) == steps
