"""Sphinx configuration."""

import inspect
import warnings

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
toc_object_entries_show_parents = "hide"

plot_formats = [("png", 100)]
plot_html_show_formats = plot_html_show_source_link = False
plot_pre_code = "import numpy as np; import structured_ops as so; from structured_ops import plot"

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_sourcelink = False
html_static_path = ["_static"]
html_css_files = ["tables.css"]
html_sidebars = {"**": []}
html_theme_options = {"header_links_before_dropdown": 5, "secondary_sidebar_items": ["page-toc"]}

# Some of the pictured spectra have no closed form.
warnings.simplefilter("ignore", structured_ops.DenseFallbackWarning)


def constructor_signature(app, what, name, obj, options, signature, returns):
    """Show the parameters of __init__, where autodoc would show those of __new__."""
    if what != "class":
        return None
    _, *parameters = inspect.signature(obj.__init__).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters])), None


def setup(app):
    app.connect("autodoc-process-signature", constructor_signature, priority=100)
