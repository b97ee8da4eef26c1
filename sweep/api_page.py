"""docs/reference/api.md, from the signatures and docstrings of the public names: `python -m sweep.api_page`."""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from typing import NamedTuple

import sweep

WIDTH = 100  # of a signature on one line
INTRODUCTION = """# Python API

Every public name of `sweep`, as `help()` shows it. `make docs` writes this page from the docstrings, and the tests run
their examples. The [reference](analyses.md) lists the parameters, options and variables of each analysis."""

_HEADING = re.compile(r"^(Args|Attributes|Returns|Raises|Examples):\n", re.MULTILINE)
_ENTRY = re.compile(r"^(\*{0,2}\w+(?:, \w+)*)(?: \(.*?\))?:(?=\s)", re.MULTILINE)
_EXAMPLE = re.compile(r"^>>>.*(?:\n.+)*", re.MULTILINE)


class Docstring(NamedTuple):
    description: str
    sections: dict[str, str]  # heading -> text without its indentation


def parse(item: object) -> Docstring:
    """A docstring with Google-style sections."""
    description, *rest = _HEADING.split(inspect.getdoc(item) or "")
    sections = {heading: textwrap.dedent(text).strip() for heading, text in zip(rest[::2], rest[1::2], strict=True)}
    return Docstring(description.strip(), sections)


def entries(section: str) -> dict[str, str]:
    """The `name: text` entries of a section, each on one line."""
    _, *rest = _ENTRY.split(section)
    return {name: " ".join(text.split()) for name, text in zip(rest[::2], rest[1::2], strict=True)}


def arguments(item: Callable[..., object]) -> list[inspect.Parameter]:
    """Without annotations, whose text differs between versions of Python."""
    if isinstance(item, type) and issubclass(item, Exception):
        return []
    parameters = inspect.signature(item).parameters.values()
    return [parameter.replace(annotation=parameter.empty) for parameter in parameters if parameter.name != "self"]


def methods(item: object) -> dict[str, Callable[..., object]]:
    """The public methods of a class: those whose docstrings have sections. Its others serve the package."""
    if not isinstance(item, type):
        return {}
    members = {name: getattr(item, name) for name in vars(item) if not name.startswith("_")}
    return {name: member for name, member in members.items() if inspect.isroutine(member) and parse(member).sections}


def _signature(name: str, item: Callable[..., object]) -> str:
    listed = str(inspect.Signature(arguments(item)))
    indent = " " * (len(name) + 1)
    return textwrap.fill(name + listed, WIDTH, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)


def _section(heading: str, text: str) -> str:
    if heading == "Examples":
        return _EXAMPLE.sub(lambda example: f"```pycon\n{example[0]}\n```", text)
    if heading == "Returns" or not _ENTRY.match(text):
        return text
    return "\n".join(f"- `{name}`: {meaning}" for name, meaning in entries(text).items())


def _blocks(name: str, item: Callable[..., object], level: int) -> Iterator[str]:
    docstring = parse(item)
    yield f"{'#' * level} `{name}`"
    if arguments(item):
        yield f"```text\n{_signature(name, item)}\n```"
    yield docstring.description
    for heading, text in docstring.sections.items():
        yield f"**{heading}**"
        yield _section(heading, text)
    for method_name, method in methods(item).items():
        yield from _blocks(f"{name}.{method_name}", method, level + 1)


def page() -> str:
    names = sorted(sweep.__all__, key=str.casefold)
    blocks = [INTRODUCTION, "\n".join(f"- [`{name}`](#sweep{name.lower()})" for name in names)]
    for name in names:
        blocks += _blocks(f"sweep.{name}", getattr(sweep, name), level=2)
    return "\n\n".join(blocks)


if __name__ == "__main__":
    print(page())
