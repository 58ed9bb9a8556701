"""Sphinx's settings for `make docs`."""

import re

import etamu_tf

project, release = "etamu-tf", etamu_tf.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_show_copyright = "furo", False
myst_heading_anchors, myst_enable_extensions = 3, ["dollarmath"]
default_role = "literal"
autodoc_default_options = {"members": True, "special-members": "__call__"}
autodoc_inherit_docstrings = False
autodoc_mock_imports = ["torch"]
napoleon_custom_sections = [("Attributes", "params_style")]


def keep_formulas(app, what, name, obj, options, lines):
    """In a docstring's prose, |h| and h* are mathematics and not markup."""
    in_example = False
    for i, line in enumerate(lines):
        in_example = line.startswith(">>>") or (in_example and bool(line))
        if not in_example:
            lines[i] = re.sub(r"(`[^`]*`)|([|*])", lambda m: m[1] or "\\" + m[2], line)


def is_not_ours(app, what, name, obj, skip, options):
    """Leave out a tuple's fields, which its docstring has, and what TFP's own manual covers."""
    foreign = getattr(obj, "__module__", "").startswith("tensorflow_probability")
    return skip or foreign or (obj.__doc__ or "").startswith("Alias for field number")


def setup(app):
    app.connect("autodoc-process-docstring", keep_formulas, priority=100)
    app.connect("autodoc-skip-member", is_not_ours)
