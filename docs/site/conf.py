"""Sphinx settings for `make docs`.

The source is the repository itself, so that the same relative links work there and on the site.
"""

import sys
from pathlib import Path

HERE = Path(__file__).parent
sys.path.insert(0, str(HERE))

project = "admissions_opt"
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "myst_nb",
    "front_page",
    "mathml",
]

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "examples/*.ipynb", "solvers/*.md"]
exclude_patterns = [".*", "build", "docs/site"]
templates_path = [str(HERE / "templates")]
smartquotes = False  # people copy quoted values and --flags

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# The tests check that each notebook holds what its script prints.
nb_execution_mode = "off"
nb_merge_streams = True

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
napoleon_google_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
napoleon_use_rtype = False
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_copy_source = False
html_show_copyright = False
