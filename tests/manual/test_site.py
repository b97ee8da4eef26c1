"""The manual's site: it needs no other host, and its build fails on a fault."""

import re
import subprocess
import sys

import pytest

import sweep
from support import ROOT

pytest.importorskip("mkdocs")


def build(folder, pages):
    """Build these pages alone, with the manual's settings."""
    for name, text in pages.items():
        (folder / "docs" / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / "docs" / name).write_text(text, "utf-8")
    settings = (ROOT / "mkdocs.yml").read_text("utf-8").partition("\nnav:")[0]
    settings = settings.replace("[docs/hooks.py]", f"['{ROOT}/docs/hooks.py']").replace("[.]", f"['{ROOT}']")
    (folder / "mkdocs.yml").write_text(settings, "utf-8")
    return subprocess.run([sys.executable, "-m", "mkdocs", "build"], cwd=folder, capture_output=True, text=True)


def test_equations_and_the_api_are_in_pages_that_load_nothing_from_elsewhere(tmp_path):
    pages = {
        "index.md": "# Home\n\nFor $a < b$, but not `$c$`:\n\n$$\n\\frac{a}{b}\n$$\n",
        "reference/api.md": (ROOT / "docs" / "reference" / "api.md").read_text("utf-8"),
        "reference/analyses.md": "# Analyses\n\n## `status`\n",
    }
    done = build(tmp_path, pages)
    assert done.returncode == 0, done.stderr
    home, api = ((tmp_path / "site" / name).read_text("utf-8") for name in ("index.html", "reference/api.html"))
    assert home.count("<math") == 2 and "<mfrac>" in home and "<code>$c$</code>" in home
    assert sorted(re.findall(r'<h3 id="sweep\.(\w+)"', api)) == sorted(sweep.__all__)
    assert not re.findall(r'<(?:script|link|img)[^>]*="(?:https?:)?//[^>]*>', home + api)


@pytest.mark.parametrize(
    ("fault", "named"), [("[a](lost.md)", "lost.md"), ("[a](#lost)", "#lost"), (r"$\gama$", r"cannot typeset \gama")]
)
def test_a_fault_fails_the_build(fault, named, tmp_path):
    done = build(tmp_path, {"index.md": f"# Home\n\n{fault}\n"})
    assert done.returncode != 0 and named in done.stderr
