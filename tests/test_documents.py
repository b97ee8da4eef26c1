"""The manual's examples and the bundled scenarios."""

import re
import shlex
import subprocess
import sys
import tomllib

import pytest

import sweep
from support import ROOT, cli
from sweep.inputs.documents import bundled, find

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def reduced(name):
    """Every axis keeps its ends and its middle."""
    document = find(name)[0]
    for key, value in document["parameters"].items():
        if isinstance(value, dict):
            document["parameters"][key] = value | {"num": 3}
    return document


@pytest.mark.parametrize("name", bundled())
@pytest.mark.slow
def test_a_bundled_scenario_runs_and_draws(name, tmp_path):
    document = reduced(name)
    if name == "threshold":  # share the programs that other tests compile
        document["options"]["gradients"] = ["e", "gamma", "A", "B"]
    found = sweep.run(document)
    assert (found.status == 1).mean() >= 0.5
    figure = sweep.plot(found, tmp_path / "picture.png")
    assert (tmp_path / "picture.png").stat().st_size > 10_000 and figure.axes[0].has_data()


def test_the_atlas_has_a_million_points():
    assert sweep.Scenario.load("atlas").size >= 1_000_000


def test_the_reference_page_is_current():
    written = subprocess.run(
        [sys.executable, "-m", "sweep.reference"], capture_output=True, encoding="utf-8", check=True
    ).stdout
    assert (ROOT / "docs" / "reference.md").read_text("utf-8") == written, "run `make docs`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.slow
def test_links_and_examples(page, tmp_path, monkeypatch, x64):
    """Blocks run in order, in one folder. One after `<!-- not run -->` needs a cluster, a GPU or minutes."""
    text, names = page.read_text("utf-8"), {}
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
            exec(compile(code, str(page), "exec"), names)
        elif language == "sh":
            for command in (
                shlex.split(line, comments=True) for line in code.splitlines() if line.startswith("sweep ")
            ):
                done = cli(*command[1:], cwd=tmp_path)
                assert done.returncode == 0, done.stderr
