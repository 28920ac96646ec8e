"""Make the README the site's front page, with its table of pages as the navigation."""

import re
import shutil
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

_MANUAL_HEADING = "\n## Manual\n"
# A row of the README's table of pages: the group that it starts, if any, the page's title, and its path.
_ROW = re.compile(r"^\|([^|]*)\| \[([^]]+)\]\(([^)]+)\.(?:md|ipynb)\)", re.MULTILINE)


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_lexer("output", TextLexer)
    app.connect("source-read", _add_navigation)
    app.connect("build-finished", _copy_to_index)
    return {"parallel_read_safe": True}


def _add_navigation(app: Sphinx, name: str, source: list[str]) -> None:
    if name == app.config.root_doc:
        for caption, entries in page_groups(source[0]).items():
            source[0] += _hidden_contents(f":caption: {caption}", entries)
    elif name == "solvers/README":
        source[0] += _hidden_contents(":glob:", ["*"])


def page_groups(readme: str) -> dict[str, list[str]]:
    """The entries of the navigation, under their captions."""
    groups: dict[str, list[str]] = {}
    caption = ""
    _, manual = readme.split(_MANUAL_HEADING)
    for first_cell, title, page in _ROW.findall(manual):
        caption = first_cell.strip() or caption
        groups.setdefault(caption, []).append(f"{title} <{page}>")
    return groups


def _hidden_contents(option: str, entries: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", option, "", *entries, "```", ""])


def _copy_to_index(app: Sphinx, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, f"{app.config.root_doc}.html"), Path(app.outdir, "index.html"))
