"""The Sphinx site. The README is its front page, and the README's table of pages its navigation."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx

import ekfpod

README = Path(__file__).parents[1] / "README.md"

project = html_title = "ekfpod"
version = ekfpod.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
source_suffix = {".md": "markdown"}
highlight_language = "text"
smartquotes = False

# Only what GitHub renders too: its heading anchors, $inline$ maths and ```math blocks.
myst_heading_anchors = 3
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"

html_theme = "furo"
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = html_use_index = html_domain_indices = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]


def sections(readme: str) -> dict[str, list[str]]:
    """The pages under each title of the table of pages."""
    found: dict[str, list[str]] = {}
    table = readme[readme.index("## Documentation") :]
    for title, page in re.findall(r"^\| \*\*(.+?)\*\*|\(docs/([\w-]+)\.md\)", table, re.MULTILINE):
        if title:
            pages = found[title] = []
        else:
            pages.append(page)
    return found


def front_page() -> str:
    readme = README.read_text(encoding="utf-8")
    trees = (
        "\n".join(["```{toctree}", ":hidden:", f":caption: {title}", "", *pages, "```"])
        for title, pages in sections(readme).items()
    )
    return "\n\n".join(
        [readme.replace("](docs/", "](").replace("](LICENSE", "](../LICENSE"), *trees]
    )


def api() -> str:
    """A directive for each public name."""
    lines = ["# API reference", "", "[Python](python.md) gives an overview of these names."]
    names = sorted(set(dir(ekfpod)) - {"__version__", "diagnostics"})
    classes = [name for name in names if isinstance(getattr(ekfpod, name), type)]
    functions = {name: f".. autofunction:: ekfpod.{name}" for name in names if name not in classes}
    # autodoc would repeat this signature for each type that can be drawn.
    functions["plot"] = f".. py:function:: ekfpod.plot(result)\n\n   {ekfpod.plot.__doc__}"
    checks = [f"ekfpod.diagnostics.{name}" for name in ekfpod.diagnostics.__all__]
    members = "\n   :members:\n   :undoc-members:\n   :exclude-members: checked, slips"
    for title, directives in {
        "Functions": list(functions.values()),
        "Classes": [f".. autoclass:: ekfpod.{name}{members}" for name in classes],
        "Diagnostics": [f".. autofunction:: {name}" for name in checks],
    }.items():
        lines += ["", f"## {title}", "", "```{eval-rst}", "\n\n".join(directives), "```"]
    return "\n".join(lines)


def generate(_: Sphinx, page: str, source: list[str]) -> None:
    if page in ("index", "api"):
        source[0] = front_page() if page == "index" else api()


def name_fields(
    _: Sphinx, what: str, __: str, function: object, ___: object, lines: list[str]
) -> None:
    """Of the named tuple that a function returns."""
    result = getattr(function, "__annotations__", {}).get("return")
    if what == "function" and (fields := getattr(result, "_fields", None)):
        lines += ["", f"The result has {', '.join(f'`{name}`' for name in fields)}.", ""]


def write_mathml(translator, node: nodes.Element) -> None:
    """Browsers draw MathML by themselves, so the pages need no script and no font."""
    if isinstance(node, nodes.math_block):
        mathml = f'<div class="equation">{convert(node.astext(), display="block")}</div>'
    else:
        mathml = convert(node.astext())
    translator.body.append(mathml)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.connect("source-read", generate)
    app.connect("autodoc-process-docstring", name_fields)
