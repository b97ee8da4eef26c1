"""The public docstrings: complete, true, and the source of docs/reference/api.md."""

import ast
import doctest
import inspect

import pytest

import sweep
from support import ROOT
from sweep import api_page

PUBLIC = {name: getattr(sweep, name) for name in sweep.__all__}
METHODS = {f"{owner}.{name}": method for owner in PUBLIC for name, method in api_page.methods(PUBLIC[owner]).items()}
DOCUMENTED = PUBLIC | METHODS


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_examples_print_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(DOCUMENTED[name]) or "", {}, name, None, 0)
    assert examples.examples or name in METHODS, f"`{name}` has no example"
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert runner.run(examples, out=report.append).failed == 0, "".join(report)


@pytest.mark.parametrize("name", DOCUMENTED)
def test_each_argument_and_the_result_are_documented(name):
    item = DOCUMENTED[name]
    sections = api_page.parse(item).sections
    entries = api_page.entries(sections.get("Args", ""))
    documented = {argument.lstrip("*") for entry, text in entries.items() if text for argument in entry.split(", ")}
    arguments = api_page.arguments(item)
    expected = {argument.name for argument in arguments}
    assert expected <= documented
    if not any(argument.kind is argument.VAR_KEYWORD for argument in arguments):
        assert documented <= expected
    if inspect.isroutine(item) and inspect.signature(item).return_annotation is not None:
        assert sections.get("Returns")


def test_the_api_page_is_current():
    assert (ROOT / "docs" / "reference" / "api.md").read_text("utf-8") == api_page.page() + "\n", "run `make docs`"


def test_editors_see_the_names_that_are_loaded_lazily():
    imports = [node for node in ast.walk(ast.parse(inspect.getsource(sweep))) if isinstance(node, ast.ImportFrom)]
    static = {alias.asname: f"sweep.{node.module}" for node in imports if node.level for alias in node.names}
    assert static == {name: item.__module__ for name, item in PUBLIC.items()}
