"""The public docstrings: complete, true, and all listed in docs/reference/api.md."""

import ast
import doctest
import inspect
import re

import pytest

import sweep
from support import ROOT

PUBLIC = {name: getattr(sweep, name) for name in sweep.__all__}


def section(item, heading):
    """The indented text under a heading of a Google-style docstring."""
    found = re.search(rf"^{heading}:\n((?: .*\n|\n)*)", inspect.getdoc(item) + "\n", re.MULTILINE)
    return found[1] if found else ""


def arguments_of(item):
    if isinstance(item, type) and issubclass(item, Exception):
        return []
    return list(inspect.signature(item).parameters.values())


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]) or "", {}, name, None, 0)
    assert examples.examples, f"`{name}` has no example"
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(examples, out=report.append).failed == 0, "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_each_argument_and_the_result_are_documented(name):
    item = PUBLIC[name]
    entries = re.findall(r"^    \*{0,2}(\w+(?:, \w+)*)(?: \(.*?\))?: +\S", section(item, "Args"), re.MULTILINE)
    documented = {argument for entry in entries for argument in entry.split(", ")}
    arguments = arguments_of(item)
    expected = {argument.name for argument in arguments}
    assert expected <= documented
    if not any(argument.kind is argument.VAR_KEYWORD for argument in arguments):
        assert documented <= expected
    if inspect.isroutine(item) and inspect.signature(item).return_annotation is not None:
        assert section(item, "Returns").strip()


def test_the_api_page_says_what_each_public_name_is_for():
    page = (ROOT / "docs" / "reference" / "api.md").read_text("utf-8")
    assert sorted(re.findall(r"^\| `sweep\.(\w+)` \| \w.+ \|$", page, re.MULTILINE)) == sorted(PUBLIC)


def test_editors_see_the_names_that_are_loaded_lazily():
    imports = [node for node in ast.walk(ast.parse(inspect.getsource(sweep))) if isinstance(node, ast.ImportFrom)]
    static = {alias.asname: f"sweep.{node.module}" for node in imports if node.level for alias in node.names}
    static = {name: module for name, module in static.items() if not name.startswith("_")}
    assert static == {name: item.__module__ for name, item in PUBLIC.items()}
