"""The configuration of Sphinx, which `make docs` runs."""

import inspect

import lmikit
from lmikit.control.goals.goal import Goal

project, release = "lmikit", lmikit.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.mathjax", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
html_theme, html_title, html_show_copyright = "furo", "lmikit", False
autodoc_member_order, autodoc_typehints, autodoc_preserve_defaults = "bysource", "none", True
napoleon_use_ivar = True

HOOKS = {
    name for kind in vars(lmikit).values() if inspect.isclass(kind) and issubclass(kind, Goal) for name in dir(kind)
}


def _skip_hooks(app, what, name, member, is_skipped, options):
    """The methods of a goal serve the steps of a design, and not the user."""
    owner = getattr(getattr(member, "fget", member), "__module__", None) or ""
    return True if name in HOOKS and owner.startswith("lmikit.control.goals") else None


def setup(app):
    app.connect("autodoc-skip-member", _skip_hooks)
