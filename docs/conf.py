"""Sphinx configuration."""

import shutil
from pathlib import Path

from sphinx.application import Sphinx

import velotree

project = "velotree"
release = velotree.__version__
copyright = "2026, the velotree developers"

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
html_theme = "furo"
exclude_patterns = ["_build"]
default_role = "literal"
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebooks are committed with their pictures
autodoc_typehints = "none"
napoleon_custom_sections = ["Result"]

HERE = Path(__file__).parent
shutil.copytree(HERE.parent / "notebooks", HERE / "notebooks", dirs_exist_ok=True)


def returns_as_prose(*arguments: list[str]) -> None:
    """Our Returns sections are sentences, which napoleon would read as a list of types."""
    lines = arguments[-1]
    lines[:] = ["Result" if line == "Returns" else line for line in lines]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", returns_as_prose, priority=100)
