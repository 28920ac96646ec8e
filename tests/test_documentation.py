import re
import runpy
import sys

import pytest

from tests.conftest import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("solvers/*.md"))]
# The tutorials, which have notebooks, and the paper's figures have tests of their own.
SCRIPTS = [
    script
    for script in sorted(ROOT.glob("examples/*.py"))
    if script.name != "paper_figures.py" and not script.with_suffix(".ipynb").exists()
]
# A block of Python, and the output that the page shows for it, if any.
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```output\n(.*?)^```)?", re.DOTALL | re.MULTILINE)


def name(path):
    return str(path.relative_to(ROOT))


@pytest.mark.filterwarnings("ignore::admissions_opt.errors.AdmissionsWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=name)
def test_the_code_on_a_page_runs_and_prints_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "page"}
    for code, shown in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(code, name(page), "exec"), namespace)
        printed = capsys.readouterr().out
        assert not shown or printed.split() == shown.split()


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", re.sub(r"(?s)```.*?```", "", page.read_text("utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_site_s_navigation_has_each_page_once():
    page_groups = runpy.run_path(str(ROOT / "docs/site/front_page.py"))["page_groups"]
    entries = [entry for group in page_groups((ROOT / "README.md").read_text("utf-8")).values() for entry in group]
    listed = sorted(re.findall(r"<docs/([^>]+)>", " ".join(entries)))
    assert listed == sorted(page.stem for page in ROOT.glob("docs/*.md"))


@pytest.mark.parametrize("script", SCRIPTS, ids=name)
def test_scripts_run(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert re.search(r"\d", printed) and "nan" not in printed.lower().split()
