"""A program's key covers all the source that it is made from, and not that of other analyses."""

import ast
import importlib.util
import re
import shutil
import subprocess
import sys

import jax
import pytest

from engine_events import launches
from support import SMALL
from sweep import release, run, simulate
from sweep.engine import children
from sweep.engine.backends import sources
from sweep_kernels.digests import digest
from sweep_kernels.numerics import trig


def parsed_imports(text, package):
    """Yield the modules that a text imports, as Python's own parser reads it."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                yield f"{origin}.{alias.name}" if f"{origin}.{alias.name}" in sources._files() else origin


def test_every_import_in_our_source_is_found():
    for module, path in sources._files().items():
        package = module if path.stem == "__init__" else module.rpartition(".")[0]
        assert sources._imports(module) >= sources._files().keys() & parsed_imports(path.read_text("utf-8"), package)


@pytest.mark.parametrize(
    "text",
    [
        "import os, sweep_kernels.status as s, sweep_kernels.records",
        "def f():\n\tif True: from . import status; from .numerics import trig",
        "from . import (\n    status,  # a comment (with brackets); and more\n    records as r,\n)",
        "from \\\n    .numerics \\\n    import polynomials, \\\n    trig",
        "# a comment that ends in a backslash \\\nfrom .import status",
        "from.status import*",
        '"""Prose:\nimport (and so on\nfrom ..... import nothing\n"""\nfrom .records import (take)',
    ],
)
def test_an_import_is_found_however_it_is_written(text):
    expected = sources._files().keys() & parsed_imports(text, "sweep_kernels")
    assert expected and expected <= set(sources._named_in_imports(text, "sweep_kernels"))


def test_what_is_loaded_by_name_counts_as_imported():
    kernels = [name for name in sources._files() if name.startswith("sweep_kernels.")]
    named = {name: set(re.findall(r'"(sweep_kernels\.[\w.]+)"', sources._text(name))) for name in kernels}
    assert any(named.values()) and all(named[name] <= sources._imports(name) for name in kernels)
    by_name = [name for name in kernels if re.search("import_module|__import__", sources._text(name))]
    # A recording names the module of each primitive in a field, where the digest finds it.
    assert {name.rpartition(".")[2] for name in by_name} <= {"deferred", "recording"}
    assert trig.__name__ in digest((trig.__name__, "PRIMITIVE")).modules


def test_a_kernels_key_leaves_out_the_other_analyses():
    with launches() as calls:
        run(SMALL)
    used = sources.used_by(digest(calls[0].program).modules)
    assert trig.__name__ in used
    for other in ("hysteresis", "main_resonance", "parametric", "equilibrium"):
        assert (package := f"sweep_kernels.analyses.{other}") in sources._files() and package not in used


def test_all_of_our_code_that_runs_in_a_trace_is_in_the_key(x64):
    with launches() as calls:
        simulate(1, psi0=0.1)
    (program, batched, broadcast), ran = calls[0], set()
    sys.setprofile(lambda frame, event, argument: ran.add(frame.f_globals.get("__name__")))
    try:
        jax.eval_shape(lambda: program(*jax.tree.map(jax.numpy.asarray, (dict(batched), broadcast))))
    finally:
        sys.setprofile(None)
    ours = ran & sources._files().keys()
    assert len(ours) > 5 and ours <= sources.used_by(digest(program).modules)


SCRIPT = """
import functools, numpy as np
from sweep.engine.activity import Activity
from sweep.engine.backends import cache
from sweep_kernels.analyses import toy
from sweep_kernels.kernel import Kernel, Tuning

kernel, activity = Kernel(functools.partial(toy.scaled), (), Tuning(1)), Activity()
print(cache.fetch(cache.Recipe("toy", kernel, kernel.function, str, str), activity), activity.compilations_begun > 0)
"""


def test_only_an_edit_to_what_a_kernel_uses_compiles_it_again(tmp_path):
    for folder in (release.PACKAGE, release.KERNELS):
        shutil.copytree(folder, tmp_path / folder.name, ignore=shutil.ignore_patterns("__pycache__"))
    analyses = tmp_path / "sweep_kernels" / "analyses"
    (analyses / "toy.py").write_text("def scaled():\n    from .toy_step import SCALE\n    return SCALE")
    (analyses / "toy_step.py").write_text("from .toy_scale import SCALE")

    def after_writing(name, text):
        (analyses / name).write_text(text)
        environment = children.environment() | {"PYTHONPATH": str(tmp_path), "SWEEP_CACHE_DIR": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-B", "-P", "-c", SCRIPT], env=environment, text=True).split()

    assert after_writing("toy_scale.py", "SCALE = 2") == ["2", "True"]
    assert after_writing("registry.py", "# edited") == ["2", "False"]
    assert after_writing("toy_scale.py", "SCALE = 3") == ["3", "True"]
