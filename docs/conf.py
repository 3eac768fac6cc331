"""Sphinx configuration."""

import structured_ops

project = "structured_ops"
release = structured_ops.__version__
copyright = "2026, the structured_ops developers"

extensions = [
    "matplotlib.sphinxext.plot_directive",
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
]
exclude_patterns = ["_build"]
default_role = "code"
myst_heading_anchors = 3

autodoc_typehints = "none"
numpydoc_show_class_members = False

plot_formats = [("png", 100)]
plot_html_show_formats = plot_html_show_source_link = False
plot_pre_code = "import numpy as np; import structured_ops as so; from structured_ops import plot"

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_sidebars = {"**": []}
html_theme_options = {"header_links_before_dropdown": 5, "secondary_sidebar_items": ["page-toc"]}
