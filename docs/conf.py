"""Sphinx's settings for `make docs`: the manual, with the API from the docstrings."""

import inspect
import re

from sphinx.util import logging

import prismless

project = "prismless"
release = prismless.__version__
author = "The prismless authors"
myst_enable_extensions = ["html_image"]
myst_heading_anchors = 3
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
default_role = "code"  # docstrings put code between single backticks
napoleon_use_ivar = True
autodoc_typehints = "none"  # docstrings give shapes and units, which say more
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True, "exclude-members": "model_config"}
html_show_copyright = False
html_show_sourcelink = False
html_theme_options = {"page_width": "70em", "sidebar_width": "17em"}
toc_object_entries_show_parents = "hide"

_log = logging.getLogger(__name__)


def _check_docstring(app, kind, name, value, options, lines):
    """Warn, and so fail the build, where a docstring describes an argument that is not there."""
    if kind in ("function", "method"):
        described = re.findall(r"^:param (?:\\\*)*(\w+):", "\n".join(lines), re.M)
        for unknown in set(described) - set(inspect.signature(value).parameters):
            _log.warning("%s has no argument %s", name, unknown)


def _check_member(app, kind, name, value, skip, options):
    """Warn of anything public that would be left out for want of a docstring."""
    function = value.fget if isinstance(value, property) else value
    is_ours = (getattr(function, "__module__", None) or "").startswith("prismless")
    is_named = getattr(function, "__name__", None) == name and not name.startswith("_")
    if is_ours and is_named and not inspect.getdoc(value):
        _log.warning("%s.%s has no docstring", function.__module__, function.__qualname__)


def _keep_bars(app, kind, name, value, options, lines):
    """|E| is a magnitude here, not one of reStructuredText's substitutions."""
    lines[:] = [re.sub(r"(`[^`]*`)|\|", lambda found: found[1] or r"\|", line) for line in lines]


def _join_names(app, kind, name, value, options, lines):
    """Of attributes that share a description, all but the last would be taken for its type."""
    for number, line in enumerate(lines):
        if found := re.match(r":ivar ([\w, ]+)(:.*)", line):
            names = found[1].replace(", ", ",\N{ZERO WIDTH SPACE}")
            lines[number] = f":ivar {names}{found[2]}"


def _untyped(app, kind, name, value, options, lines):
    """Napoleon would take what stands before a colon in a property's first line for its type."""
    if lines and kind in ("attribute", "data", "property"):
        lines[:0] = [".. A comment takes that line's place.", ""]


def setup(app):
    app.connect("autodoc-process-docstring", _untyped, priority=0)
    app.connect("autodoc-process-docstring", _check_docstring)
    app.connect("autodoc-process-docstring", _keep_bars)
    app.connect("autodoc-process-docstring", _join_names)
    app.connect("autodoc-skip-member", _check_member)
