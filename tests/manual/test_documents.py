"""The manual's examples and the bundled scenarios."""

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
import xarray

import sweep
from support import ROOT, cli, slow_among, words
from sweep.inputs.documents import bundled, find

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
SLOW_PAGES = [ROOT / "docs" / "guides" / name for name in ("pictures.md", "spatial.md", "store.md")]
SLOW_SCENARIOS = ["basins", "bifurcation", "electrodynamic", "families", "hyperion", "rotation", "spatial", "taut"]
NUMBER = re.compile(r"(-?\d+\.?\d*(?:e[-+]?\d+)?)")


def reduced(name):
    """Every axis but a scan keeps only its ends and its middle."""
    document = find(name)[0]
    for section in (document.get(title, {}) for title in ("parameters", "spacecraft", "orbit")):
        for key, value in section.items():
            if isinstance(value, dict) and key != document.get("locate", {}).get("along"):
                section[key] = value | {"num": 3}
    if "sample" in document:
        document["sample"]["num"] = 8
    return document


@pytest.mark.parametrize("name", slow_among(bundled(), *SLOW_SCENARIOS))
def test_a_bundled_scenario_runs_and_draws(name, tmp_path):
    document = reduced(name)
    if name == "threshold":  # share the programs that other tests compile
        document["options"]["gradients"] = ["e", "gamma", "A", "B"]
    found = sweep.run(document)
    expected = xarray.full_like(found.status, "ok", object)
    if name == "jumps":  # below the threshold, which is 0.04995 here
        expected = expected.where(found.E > 0.05, "no_jump")
    if name == "floquet":  # past the fold, which is near e = 0.1 for n2 = 1.5 and at 0.446 for n2 = 3
        expected = expected.where((found.n2 < 1) | (found.e < 0.15 * found.n2 - 0.05), "family_ended")
    assert words(found.status) == expected.values.tolist()
    figure = sweep.plot(found, tmp_path / "picture.png")
    assert (tmp_path / "picture.png").stat().st_size > 10_000 and figure.axes[0].has_data()


def test_the_atlas_has_a_million_points():
    assert sweep.Scenario.load("atlas").size >= 1_000_000


def test_the_reference_page_is_current():
    written = subprocess.run(
        [sys.executable, "-m", "sweep.cli.reference"], capture_output=True, encoding="utf-8", check=True
    ).stdout
    assert (ROOT / "docs" / "reference" / "analyses.md").read_text("utf-8") == written, "run `make docs`"


def agrees(shown, printed):
    """The same words, and the same numbers to the digits shown."""
    shown, printed = (NUMBER.split(text) for text in (shown, printed))
    if [part.split() for part in shown[::2]] != [part.split() for part in printed[::2]]:
        return False
    return all(
        abs(Decimal(ours) - Decimal(theirs)) <= Decimal("0.5").scaleb(Decimal(ours).as_tuple().exponent)
        for ours, theirs in zip(shown[1::2], printed[1::2], strict=True)
    )


def run_python(code, names):
    """Returns what it prints. A comment after a call of `print` shows that call's output."""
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


@pytest.mark.parametrize("page", slow_among(PAGES, *SLOW_PAGES), ids=lambda page: page.name)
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
