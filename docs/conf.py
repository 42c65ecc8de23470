"""The settings with which `make docs` builds the site. Nothing in it needs a network."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import symdss

project, release = "symdss", symdss.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # It copies MathJax and its fonts into the site.
]

# Mathematics and links to headings are written as GitHub reads them, so the pages work there too.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
highlight_language = "text"
smartquotes_action = "D"  # Dashes only: the prime of a transpose is no apostrophe.

default_role = "py:obj"
add_module_names = False
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"  # The docstrings give the types in the user's terms.
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", f"symdss {release}"
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_show_copyright = html_copy_source = False


def _is_tuple_field(app, what, name, member, skip, options):
    """The fields of a named tuple have only Python's stock docstring, so they are left out."""
    return True if (member.__doc__ or "").startswith("Alias for field") else None


def setup(app):
    app.connect("autodoc-skip-member", _is_tuple_field)
