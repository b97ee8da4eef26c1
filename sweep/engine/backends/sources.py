"""The search for the source that a program is made from, so that an edit elsewhere leaves it in the cache."""

import functools
import hashlib
import re
from collections.abc import Iterable, Iterator
from importlib.util import resolve_name
from pathlib import Path

from ... import release

# Parsing the files would slow every warm run. This finds each import statement, and at worst some prose too.
_IMPORT = re.compile(
    r"""[\n;:] [ \t]*+ (?: from (?:[ \t]|\\\n)* ([\w.]+) (?:[ \t]|\\\n)* )? import\b (?:[ \t]|\\\n)*
    (?= ( \( (?:\#.*+|[^)\#])*+ \) | (?:\\\n|[^;\n])* ) )""",
    re.VERBOSE,
)


@functools.cache
def _files() -> dict[str, Path]:
    """Return the file of each of our modules, by the module's name."""
    return {
        ".".join(path.parts[len(folder.parts) - 1 :]).removesuffix(".py").removesuffix(".__init__"): path
        for folder in (release.KERNELS, release.PACKAGE)
        for path in release.sources(folder)
    }


@functools.cache
def _text(module: str) -> str:
    return _files()[module].read_text("utf-8-sig")


def _named_in_imports(text: str, package: str) -> Iterator[str]:
    """Yield the modules that a source text imports. A name that is no submodule stands for the module that has it."""
    for origin, clause in _IMPORT.findall(f"\n{text}"):
        names = re.findall(r"[\w.]+", re.sub(r"#.*|\bas\s+\w+", "", clause)) or ["*"]
        if not origin:
            yield from names
        elif len(origin) - len(origin.lstrip(".")) <= package.count(".") + 1:
            origin = resolve_name(origin, package)
            yield from (f"{origin}.{name}" if f"{origin}.{name}" in _files() else origin for name in names)


@functools.cache
def _imports(module: str) -> set[str]:
    package = module if _files()[module].stem == "__init__" else module.rpartition(".")[0]
    return _files().keys() & _named_in_imports(_text(module), package)


def used_by(modules: Iterable[str]) -> set[str]:
    """Find these of our modules, the compiler and the backends, and all that any of them imports, however indirectly.

    An import counts even inside a function or under `TYPE_CHECKING`. The packages that hold the modules count too.
    """
    always = {name for name in _files() if name.startswith(("sweep_kernels.compiler.", f"{__package__}."))}
    found: set[str] = set()
    waiting = always | (_files().keys() & modules)
    while waiting:
        found |= waiting
        waiting = set().union(*map(_imports, waiting)) - found
    return found | (_files().keys() & {name.rsplit(".", up)[0] for name in found for up in range(name.count(".") + 1)})


@functools.cache
def digest_of(modules: frozenset[str]) -> str:
    """Digest the source that is used by these modules."""
    return hashlib.sha256("\0".join(f"{name}\0{_text(name)}" for name in sorted(used_by(modules))).encode()).hexdigest()
