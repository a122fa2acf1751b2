"""How Sphinx builds the manual. `make docs` runs it from the root of the repository, so that a
link to a notebook is the same on the site and in the repository."""

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

from bayes_gcost import __version__

project = "bayes_gcost"
release = __version__
root_doc = "docs/index"
include_patterns = ["docs/**", "notebooks/*.ipynb"]

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",  # so that the site needs no network
]

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3
myst_dmath_allow_digits = False  # "$120" is money, and opens no equation
myst_dmath_allow_space = False
nb_execution_mode = "off"  # `make notebooks` stores the outputs, and the tests run the code

default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give the types in words
autosummary_generate = False
napoleon_use_ivar = True
napoleon_use_param = False  # which keeps "id, time" as one entry
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_show_copyright = False
html_copy_source = False
html_static_path = ["theme"]
html_css_files = ["manual.css"]
html_extra_path = ["theme/index.html"]


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)  # Pygments has none of that name
