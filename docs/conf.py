import shutil
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.util import logging

import plnetworks

DOCS = Path(__file__).parent

project = "plnetworks"
author = "The plnetworks developers"
copyright = author
release = plnetworks.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "literal"
html_theme = "furo"
html_title = project

autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
# a Returns section is prose, which napoleon would otherwise read as a list of types
napoleon_custom_sections = ["Returns"]

myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"


def copy_notebooks(app: Sphinx) -> None:
    """Sphinx reads nothing outside its own folder."""
    target = DOCS / "generated"
    target.mkdir(exist_ok=True)
    for notebook in (DOCS.parent / "tutorials").glob("*.ipynb"):
        shutil.copy2(notebook, target)


def check_api(app: Sphinx) -> None:
    """Every public function must be listed, and have an example."""
    listed = (DOCS / "api.md").read_text(encoding="utf-8").split()
    for space in plnetworks.__all__:
        module = getattr(plnetworks, space)
        for name in module.__all__:
            if f"{space}.{name}" not in listed:
                logging.getLogger(__name__).warning(f"api.md does not list {space}.{name}")
            if ">>>" not in (getattr(module, name).__doc__ or ""):
                logging.getLogger(__name__).warning(f"{space}.{name} has no example")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", copy_notebooks)
    app.connect("builder-inited", check_api)
