"""The settings of `make docs`, which builds the site with Sphinx."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import sddroot

project, release, html_title, html_theme = "sddroot", sddroot.__version__, "sddroot", "furo"
html_show_copyright = smartquotes = False
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
default_role = "py:obj"
templates_path = exclude_patterns = ["templates"]

autodoc_typehints, autodoc_member_order, autosummary_ignore_module_all = "none", "bysource", False
numpydoc_show_class_members = numpydoc_attributes_as_param_list = False

# Browsers draw MathML themselves, so the site needs no script from elsewhere.
html_math_renderer = "mathml"


def visit_math(translator, node):
    math = tex2mathml(node.astext(), apart := isinstance(node, nodes.math_block))
    translator.body.append(f'<div style="padding: 0.6em">{math}</div>' if apart else math)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (visit_math, None), (visit_math, None))
