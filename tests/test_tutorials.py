import re
import runpy

import matplotlib.pyplot as plt
import nbformat
import pytest

from tests.notebooks import EXAMPLES, TUTORIALS, cells_of

STALE = "The notebook is out of date. Run `make tutorials`, and check that the prose still fits the output."
each_tutorial = pytest.mark.parametrize("script", TUTORIALS, ids=lambda script: script.stem)


def stored(script):
    return nbformat.read(script.with_suffix(".ipynb"), as_version=4)


def sources(notebook):
    return [(cell.cell_type, cell.source) for cell in notebook.cells]


def test_every_notebook_is_made_from_a_script():
    assert {notebook.with_suffix(".py") for notebook in EXAMPLES.glob("*.ipynb")} == set(TUTORIALS)


@each_tutorial
def test_a_notebook_has_the_cells_of_its_script(script):
    assert sources(stored(script)) == sources(cells_of(script)), STALE


@each_tutorial
def test_a_notebook_shows_what_its_script_prints_and_draws(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script), run_name="__main__")
    plt.close("all")

    outputs = [output for cell in stored(script).cells for output in cell.get("outputs", [])]
    printed = [output.text for output in outputs if output.get("name") == "stdout"]
    pictures = [output for output in outputs if "image/png" in output.get("data", {})]
    assert "".join(printed).split() == capsys.readouterr().out.split(), STALE
    assert len(pictures) == len(list(tmp_path.glob("output/*.png"))), STALE
    assert len(outputs) == len(printed) + len(pictures), "A cell warns, or shows a value without printing it."
    assert [path.name for path in tmp_path.iterdir()] == ["output"]


@each_tutorial
def test_every_picture_is_described(script):
    for cell, written in zip(stored(script).cells, cells_of(script).cells, strict=True):
        if any("image/png" in output.get("data", {}) for output in cell.get("outputs", [])):
            assert "alt" in written.metadata, 'Start the cell with: # %% alt="What the picture shows"'
            assert cell.metadata["mystnb"]["image"]["alt"] == written.metadata["alt"], STALE


@each_tutorial
def test_the_links_in_a_tutorial_lead_somewhere(script):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", script.read_text("utf-8"))
    assert targets
    assert [target for target in targets if not (EXAMPLES / target).is_file()] == []
