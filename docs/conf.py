"""Sphinx's settings. ``make docs`` builds the manual."""

import sys
from pathlib import Path

import hamsi_cy

sys.path.insert(0, str(Path(__file__).parent / "_tools"))

project = "hamsi_cy"
release = hamsi_cy.__version__
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon", "page_links"]

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # most are Any or private aliases, and the docstrings say more
napoleon_custom_sections = [("Attributes", "params_style")]  # a list, as the parameters are
napoleon_use_rtype = False
highlight_language = "text"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"hamsi_cy {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False


def shorten_solver(app, what, name, documented, options, signature, returns):
    """Show the default solver as it is typed, not with every field."""
    return (signature and signature.replace(repr(hamsi_cy.Hamsi()), "Hamsi()")), returns


def setup(app):
    app.connect("autodoc-process-signature", shorten_solver)
