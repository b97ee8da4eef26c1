"""What MkDocs does to the manual beyond mkdocs.yml: it typesets the equations, and fills in the API page."""

import html
import logging
import re
from importlib.metadata import distribution

from math_core import LatexError, LatexToMathML
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

API_PAGE = "reference/api.md"
PUBLIC_NAME = re.compile(r"^\| `(sweep\.\w+)`", re.MULTILINE)
# How the extension `arithmatex` marks inline and displayed LaTeX.
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)

log = logging.getLogger("mkdocs.hooks")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add a font for mathematics. A browser needs one to stretch brackets and roots, and not every system has one."""
    font = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
    files.append(File.generated(config, "STIXTwoMath-Regular.ttf", abs_src_path=str(font)))
    return files


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    """Have mkdocstrings describe each name in the API page's tables, and link the name to its description."""
    if page.file.src_uri != API_PAGE:
        return markdown
    descriptions = [f"::: {name}" for name in PUBLIC_NAME.findall(markdown)]
    return "\n\n".join([PUBLIC_NAME.sub(r"| [`\1`][\1]", markdown), "## Arguments and examples", *descriptions])


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Turn LaTeX into MathML, which browsers draw without a script. Faulty LaTeX fails the build."""
    converter = LatexToMathML(fancy_error=False)

    def typeset(equation: re.Match[str]) -> str:
        tag, latex = equation[1], html.unescape(equation[2])
        try:
            mathml = converter.convert_with_global_state(latex, displaystyle=tag == "div")
        except LatexError as error:
            log.warning("%s: cannot typeset %s: %s", page.file.src_uri, latex, error)
            return equation[0]
        return f'<{tag} class="equation">{mathml}</{tag}>'

    return EQUATION.sub(typeset, content)
