"""Sphinx's settings. The source folder is the project's root, so links work as they do in Git."""

import sys
from pathlib import Path

import algpf

sys.path.insert(0, str(Path(__file__).parent))

project = "algpf"
release = algpf.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "pages", "docstrings", "mathml"]

root_doc = "README"
include_patterns = ["README.md", "docs/**"]
exclude_patterns = [".*", "algpf", "build", "dist", "tests"]
source_suffix = {".md": "markdown"}
myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
smartquotes = False  # Quotes and dashes in docstrings are code, to be copied.

default_role = "code"
autodoc_typehints = "description"  # A signature of thirty typed options cannot be read.
autodoc_typehints_description_target = "documented_params"
autodoc_member_order = "bysource"
autodoc_default_options = {"exclude-members": "lines, report, is_abridged, json_pieces, FORMATS"}
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"algpf {release}"
html_math_renderer = "mathml"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # Browsers refuse to fetch the excerpts from local files.
