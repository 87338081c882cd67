"""The documentation site. From the repository's root: sphinx-build -W -c docs . build/site

The sources are the repository's own Markdown pages and notebooks, in their places, so that their
relative links work both there and here. What only Sphinx understands is added to them as they are
read: the sidebar here, and the docstrings by site/reference.py.
"""

import re
import sys
from pathlib import Path

from sphinx.application import Sphinx

sys.path.insert(0, str(Path(__file__).parent.parent))
sys.path.insert(0, str(Path(__file__).parent / "site"))

import qchow

SIDEBAR = {
    "Tutorials": ["tutorials/README", "tutorials/[0-9]*"],
    "Guides": [
        "docs/states",
        "docs/approximating",
        "docs/majorana",
        "docs/analysis",
        "docs/circuits",
        "docs/fitted-circuits",
        "docs/verifying",
    ],
    "Look-up": [
        "docs/reference",
        "docs/command-line",
        "docs/files",
        "docs/conventions",
        "docs/guarantees",
    ],
    "Background": [
        "docs/theory",
        "docs/algorithm",
        "docs/benchmarks",
        "docs/bibliography",
    ],
    "Development": ["docs/contributing", "docs/code-map"],
}

project = "qchow"
author = "The qchow developers"
release = qchow.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "reference",
]
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "tutorials/*.md", "tutorials/*.ipynb"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
myst_dmath_double_inline = True
nb_execution_mode = "off"
nb_render_markdown_format = "myst"  # A report in a notebook has a table and a formula.
smartquotes_action = "D"  # Dashes only: a quoted word is mostly a Python string.

default_role = "py:obj"  # `name` in a docstring is code, and a link if the name is public.
autodoc_typehints = "none"  # They stand beside each argument, and not in the signature.
autodoc_member_order = "groupwise"
autosummary_generate = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_rtype = False
viewcode_follow_imported_members = False  # site/reference.py does that.
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"qchow {release}"
html_extra_path = ["site/index.html"]
html_static_path = ["site/style.css"]
html_css_files = ["style.css"]
html_copy_source = False
html_show_copyright = False
copybutton_exclude = ".gp, .go"  # Prompts and output.


def toctree(pages: list[str], caption: str = "") -> str:
    """A table of contents that shows only in the sidebar."""
    options = [":hidden:", ":glob:", f":caption: {caption}" if caption else ""]
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def extend_page(app: Sphinx, page: str, source: list[str]) -> None:
    """Mark sessions as such, and add the sidebar."""
    source[0] = re.sub(
        r"```python\n(>>>.*?)\n+```", r"```pycon\n\1\n```", source[0], flags=re.DOTALL
    )
    if page == root_doc:
        source[0] += "".join(toctree(pages, caption) for caption, pages in SIDEBAR.items())
    elif page == "docs/reference":  # Its pages, in the order of its table, and under its title.
        pages = re.findall(r"\]\((reference/\w+)\.md\)", source[0])
        source[0] = source[0].replace("\n", f"\n{toctree(pages)}", 1)


def setup(app: Sphinx) -> None:
    app.connect("source-read", extend_page)
