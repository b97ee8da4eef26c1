"""Rules for the source, checked on its syntax tree. The rules for imports are in pyproject.toml."""

import ast
import re
from collections import defaultdict
from pathlib import Path

import pytest

import sweep
import sweep_kernels
from sweep_kernels.physics.registry import models

GENERAL = (
    "sweep_kernels/motion/",
    *(f"sweep_kernels/analyses/{name}/" for name in ("stability", "attractor", "floquet", "hysteresis")),
    *(f"sweep/{name}/" for name in ("plots", "explorer", "results")),
)
COORDINATE = re.compile(r"(?<![A-Za-z])d?p[sh]i(?![A-Za-z])")  # also in psi0, dphi_final and centre_psi


@pytest.fixture(scope="module")
def trees():
    folders = [Path(package.__file__).parent for package in (sweep, sweep_kernels)]
    found = {
        path.relative_to(folder.parent).as_posix(): ast.parse(path.read_bytes())
        for folder in folders
        for path in folder.rglob("*.py")
    }
    assert all(any(name.startswith(folder) for name in found) for folder in GENERAL)
    return found


def names_in(node):
    """Collect the identifiers in a piece of code, whether they stand alone or after a dot."""
    return {getattr(part, "id", None) or getattr(part, "attr", None) for part in ast.walk(node)} - {None}


def classes_in(trees):
    return [(path, node) for path, tree in trees.items() for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]


def kinds_of_model(trees):
    """Name every class that descends from `Model`, whether or not it is registered."""
    classes, kinds = classes_in(trees), {"Model"}
    while new := {node.name for _, node in classes if any(kinds & names_in(base) for base in node.bases)} - kinds:
        kinds |= new
    return kinds - {"Model"}


def questions_of_class(tree, kinds):
    """Yield the lines that ask whether something is of one of these classes, even under another name."""
    aliases = {node.asname for node in ast.walk(tree) if isinstance(node, ast.alias) and node.name in kinds}
    for node in ast.walk(tree):
        match node:
            case ast.Call(func=ast.Name("isinstance" | "issubclass"), args=[_, asked]) | ast.MatchClass(cls=asked):
                names = names_in(asked)
            case ast.Compare() if names_in(node) & {"type", "__class__"}:
                names = names_in(node)
            case _:
                continue
        if names & (kinds | aliases):
            yield node.lineno


def spellings_of_coordinates(tree):
    """Yield the lines with a string, other than prose or LaTeX, that names the pitch or the roll."""
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr)}
    for node in ast.walk(tree):
        is_text = isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings
        if is_text and not {" ", "\\"} & set(node.value) and COORDINATE.search(node.value):
            yield node.lineno


def places(trees, find):
    return [f"{path}:{line}" for path, tree in trees.items() for line in sorted(set(find(tree)))]


def test_only_the_physics_asks_a_models_class(trees):
    kinds = kinds_of_model(trees)
    assert {type(model).__name__ for model in models().values()} <= kinds
    outside = {path: tree for path, tree in trees.items() if not path.startswith("sweep_kernels/physics/")}
    assert not places(outside, lambda tree: questions_of_class(tree, kinds))


def test_nothing_compares_a_models_name(trees):
    names = {*models(), "user"} - {"published"}  # which is also a method

    def comparisons(tree):
        for node in (node for node in ast.walk(tree) if isinstance(node, ast.Compare)):
            sides = (item for side in (node.left, *node.comparators) for item in getattr(side, "elts", [side]))
            if any(isinstance(item, ast.Constant) and item.value in names for item in sides):
                yield node.lineno

    assert not places(trees, comparisons)


def test_what_serves_every_model_spells_no_coordinate(trees):
    general = {path: tree for path, tree in trees.items() if path.startswith(GENERAL)}
    assert not places(general, spellings_of_coordinates)


def test_arrays_have_real_types(trees):
    """`Numbers` was an alias of `Any`."""
    assert not [path for path, tree in trees.items() if "Numbers" in names_in(tree)]


def test_no_two_classes_share_a_name(trees):
    homes = defaultdict(list)
    for path, node in classes_in(trees):
        homes[node.name.lstrip("_")].append(path)
    twins = [name for name, paths in homes.items() if len(paths) > 1]
    assert twins == ["Model"], "the released `sweep.Model` makes a user's instance of the protocol `Model`"


@pytest.mark.parametrize(
    ("code", "is_found"),
    [
        ("isinstance(model, Planar)", True),
        ("isinstance(model, int | planar.Planar)", True),
        ("type(model) is not Planar", True),
        ("model.__class__ in (Planar, int)", True),
        ("from planar import Planar as Flat; issubclass(kind, Flat)", True),
        ("match model:\n case Planar(): pass", True),
        ("model = Planar() if isinstance(name, str) else name", False),
        ("results['dpsi_final']", True),
        ("f'{kind}_phi'", True),
        ("'psi0, in a docstring'; name = 'epsilon graphics'", False),
    ],
)
def test_the_checks_see_what_they_should(code, is_found):
    tree = ast.parse(code)
    assert bool([*questions_of_class(tree, {"Planar"}), *spellings_of_coordinates(tree)]) == is_found
