"""Settings of the manual. It builds offline: ``sphinx-build -W docs docs/_build``."""

import shutil
from pathlib import Path

import rd_widgets

project = "rd_widgets"
release = rd_widgets.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["_build", "jupyter_execute"]
templates_path = ["_templates"]
default_role = "py:obj"

html_theme = "furo"
html_title = "rd_widgets"
html_show_copyright = html_show_sphinx = False

myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
autodoc_typehints = "none"  # The docstrings give types with their units and shapes.
numpydoc_show_class_members = False

# The tests run the notebooks, so their stored outputs are shown. Widgets appear as the still pictures that they store.
nb_execution_mode = "off"
nb_mime_priority_overrides = [("html", "application/vnd.jupyter.widget-view+json", None)]

_HERE = Path(__file__).parent
shutil.rmtree(_HERE / "tutorials", ignore_errors=True)
shutil.copytree(_HERE.parent / "notebooks", _HERE / "tutorials", ignore=shutil.ignore_patterns(".*"))


def _is_foreign(app, what, name, member, skip, options):
    """Leave out what a class inherits from another package, such as the hundred methods of every widget."""
    home = getattr(
        getattr(member, "fget", None) or getattr(member, "func", None) or member, "__module__", None
    )
    return skip or not (home or "").startswith("rd_widgets")


def setup(app):
    app.connect("autodoc-skip-member", _is_foreign)
