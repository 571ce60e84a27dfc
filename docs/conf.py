"""The configuration of the manual's site. `make docs` builds it in build/site, and fails on any warning."""

from sphinx.application import Sphinx
from sphinx.util.logging import getLogger

import lmiform

project = "lmiform"
release = lmiform.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

html_theme = "furo"
html_title = f"lmiform {release}"
html_show_copyright = False
html_copy_source = False

# Headings get the anchors that a repository browser gives them, so one link serves both.
myst_heading_anchors = 3
# Dashes only: the quotes in a docstring are those of Python strings, and stay straight.
smartquotes_action = "D"

napoleon_numpy_docstring = False
default_role = "literal"
add_module_names = False
autodoc_typehints = "none"
autodoc_member_order = "bysource"
# A member that api.rst lists is never left out silently for want of a docstring.
autodoc_default_options = {"undoc-members": True}
toc_object_entries_show_parents = "hide"


def check_docstring(app: Sphinx, what: str, name: str, item: object, options: object, lines: list) -> None:
    if not any(lines):
        getLogger(__name__).warning("%s is in the API reference but has no docstring", name)
    elif what in ("attribute", "property"):
        lines[0] = f": {lines[0]}"  # Napoleon would take all before the sentence's own colon for a type.


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", check_docstring, priority=100)
