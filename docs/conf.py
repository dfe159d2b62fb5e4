"""Sphinx builds the manual from these pages and the installed package's docstrings."""

import fastudt

project, release = "fastudt", fastudt.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc"]
html_theme = "furo"
myst_heading_anchors = 3
autodoc_mock_imports = ["torch", "jax", "ipie"]
autodoc_member_order = "bysource"
autodoc_typehints = "none"
numpydoc_show_class_members = False
