"""The manual as a site: sphinx-build -c docs . build/manual"""

import re
import shutil

from docutils import nodes
from latex2mathml.converter import convert

project = html_title = "adc-generated"
root_doc = "README"
include_patterns = ["README.md", "docs/**"]
exclude_patterns = [".*", "build"]
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The pages are written for GitHub.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
smartquotes = False
highlight_language = "none"

default_role = "literal"
autodoc_typehints = "none"
add_module_names = False

html_theme = "furo"
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = False


def add_contents(app, name, source):
    """Each row of the README's table of pages is a part of the sidebar."""
    if name == root_doc:
        table = source[0].partition("\n## Manual\n")[2]
        for caption, links in re.findall(r"^\| (\w+) \| (\[.*) \|$", table, re.MULTILINE):
            pages = re.findall(r"\[(.*?)\]\((.*?)\.md\)", links)
            entries = "".join(f"{title} <{page}>\n" for title, page in pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{entries}```\n"
    elif name == "docs/theory":
        source[0] += "\n```{toctree}\n:hidden:\n:glob:\nequations/*\n```\n"


def write_inline(writer, node):
    writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def write_block(writer, node):
    # The converter knows these columns only by the other name.
    math = convert(node.astext().replace("{aligned}", "{align*}"), display="block")
    # Chromium ignores the attribute.
    math = re.sub(r'columnalign="(\w+)"', r'\g<0> style="text-align: -webkit-\1"', math)
    writer.body.append(f'<div style="overflow-x: auto; padding: 0.5em 0">{math}</div>')
    raise nodes.SkipNode


def add_front_page(app, error):
    if not error:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    # Browsers draw MathML themselves, so the site needs no script from elsewhere.
    app.add_html_math_renderer("mathml", (write_inline, None), (write_block, None))
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_front_page)
