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
highlight_language = "text"
smartquotes = False  # it would turn the two dashes of a flag into one

html_theme = "furo"
html_title = f"hamsi_cy {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
