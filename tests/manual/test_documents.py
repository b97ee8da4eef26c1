"""The manual's links and examples."""

import ast
import contextlib
import io
import re
import shlex
import subprocess
import sys
import tomllib
from decimal import Decimal

import pytest

import sweep
from support import ROOT, cli

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")


def test_the_reference_page_is_current():
    written = subprocess.run(
        [sys.executable, "-m", "sweep.cli.reference"], capture_output=True, encoding="utf-8", check=True
    ).stdout
    assert (ROOT / "docs" / "reference" / "analyses.md").read_text("utf-8") == written, "run `make docs`"


def agrees(shown, printed):
    """Tell whether two texts have the same words, and the same numbers to the digits shown."""
    shown, printed = (NUMBER.split(text) for text in (shown, printed))
    if [part.split() for part in shown[::2]] != [part.split() for part in printed[::2]]:
        return False
    return all(
        abs(Decimal(ours) - Decimal(theirs)) <= Decimal("0.5").scaleb(Decimal(ours).as_tuple().exponent)
        for ours, theirs in zip(shown[1::2], printed[1::2], strict=True)
    )


def run_python(code, names):
    """Run an example, and return what it prints. A comment after a call of `print` shows that call's output."""
    everything, lines = "", code.splitlines()
    for statement in ast.parse(code).body:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(compile(ast.Module([statement], []), "example", "exec"), names)
        everything += output.getvalue()
        shown = lines[statement.end_lineno - 1].partition("  # ")[2]
        if shown and lines[statement.lineno - 1].startswith("print("):
            assert agrees(shown, output.getvalue()), f"the page shows {shown}, but it prints {output.getvalue()}"
    return everything


def test_a_wrong_figure_in_an_example_is_caught():
    assert run_python("print([0.12346, 2])  # [0.1235, 2]", {}) == "[0.12346, 2]\n"
    for shown in ("[0.1234, 2]", "[-0.1235, 2]", "[0.1235]", "0.1235, 2"):
        with pytest.raises(AssertionError, match="the page shows"):
            run_python(f"print([0.12346, 2])  # {shown}", {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_examples(page, tmp_path, monkeypatch, x64):
    """Blocks run in order, in one folder. One after `<!-- not run -->` needs a cluster, a GPU or minutes.

    An `output` block shows what the block before it prints.
    """
    text, names, printed = page.read_text("utf-8"), {}, ""
    assert text.startswith("# ")
    for target in re.findall(r"\]\(([^)#:]+)[^):]*\)", text):
        assert (page.parent / target).exists(), target
    monkeypatch.chdir(tmp_path)
    for skipped, language, code in re.findall(r"(<!-- not run -->\n)?```(\w+)\n(.*?)```", text, re.S):
        if skipped:
            continue
        if file := re.match(r"# (\S+\.(?:toml|csv))\n", code):
            (tmp_path / file[1]).write_text(code, "utf-8")
        if language == "toml":
            sweep.Scenario.load({"analysis": "stability", **tomllib.loads(code)})
        elif language == "python":
            printed = run_python(code, names)
        elif language == "output":
            assert agrees(code, printed), printed
        elif language == "sh":
            printed = ""
            for command in (
                shlex.split(line, comments=True) for line in code.splitlines() if line.startswith("sweep ")
            ):
                done = cli(*command[1:], cwd=tmp_path)
                assert done.returncode == 0, done.stderr
                printed += done.stdout
