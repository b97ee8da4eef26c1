"""Digests of kernels, models and whatever they are made from, by which compiled programs are told apart.

A digest is derived from every field of an object, so none can be left out. Our own code and that of the `LIBRARIES`
goes by its name, because a cache's key also has the source of our modules and those libraries' versions. Anything else,
such as a user's callback, may do something new tomorrow under the same name. It makes the digest *transient*.
"""

import dataclasses
import enum
import functools
import hashlib
import types
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

LIBRARIES = ("jax", "jaxlib", "diffrax", "equinox", "llvmlite", "numpy", "scipy")
_OUR_PACKAGES = {"sweep", "sweep_kernels"}
_KNOWN_PACKAGES = {"builtins", *_OUR_PACKAGES, *LIBRARIES}
_PLAIN = {type(None), bool, int, float, complex, str, bytes, range, slice, type(...)}


class Digest(NamedTuple):
    """A hash, with those of our `modules` whose code it knows only by name.

    If it is `transient`, it holds only in this process, and only while the digested object lives.
    """

    text: str
    transient: bool = False
    modules: frozenset[str] = frozenset()


class Digested:
    """A base for large, immutable dataclasses, whose digest is worth keeping."""

    @functools.cached_property
    def digest(self) -> Digest:
        return _combined([type(self), *_fields(self)])


def is_known(module: str | None) -> bool:
    """Return whether a module is ours, or belongs to one of the `LIBRARIES`."""
    return (module or "").partition(".")[0] in _KNOWN_PACKAGES


def digest(item: object) -> Digest:
    """Return a digest that differs for any two objects that could compile differently."""
    if type(item) in _PLAIN:
        return Digest(f"{type(item).__name__} {item!r}", modules=_if_ours(item))
    if isinstance(item, Digested):
        return item.digest
    if isinstance(item, type):
        named = Digest(f"{item.__module__}.{item.__qualname__}", modules=_if_ours(item.__module__))
        return named if is_known(item.__module__) or item is functools.partial else _transient(item)
    if isinstance(item, types.FunctionType):
        return _of_function(item)
    if (parts := _parts(item)) is not None:
        return _combined([type(item), *parts])
    # JAX describes shapes, layouts and the like with small objects that print in full.
    is_description = not callable(item) or type(item).__name__.endswith("Mesh")  # which can decorate a function
    if type(item).__module__.startswith(("jax.", "jaxlib.")) and is_description and " at 0x" not in repr(item):
        return _combined([type(item), repr(item)])
    return _transient(item)


def _if_ours(name: object) -> frozenset[str]:
    """Return the module of ours that a string names, if any. Functions and JAX's primitives give theirs that way."""
    return frozenset([name] if isinstance(name, str) and name.partition(".")[0] in _OUR_PACKAGES else [])


def _parts(item: object) -> Iterable[object] | None:
    """List all that an object holds, or return None if we cannot tell."""
    if dataclasses.is_dataclass(item):
        return _fields(item)
    if isinstance(item, tuple | list):
        return item
    if isinstance(item, Mapping):
        return item.items()
    if isinstance(item, frozenset | set):
        return sorted(item, key=digest)
    if isinstance(item, functools.partial):
        return [item.func, item.args, item.keywords]
    if isinstance(item, enum.Enum):
        return [item.name]
    if isinstance(item, np.dtype):
        return [str(item)]
    if isinstance(item, np.ndarray | np.generic) and not item.dtype.hasobject:
        return [item.dtype, item.shape, hashlib.sha256(item.tobytes()).digest()]
    if isinstance(item, types.CodeType):
        return [item.co_qualname, item.co_code, item.co_names, item.co_consts]
    return None


def _fields(record: object) -> list[object]:
    return [getattr(record, field.name) for field in dataclasses.fields(record)]  # type: ignore[arg-type]


def _of_function(function: types.FunctionType) -> Digest:
    """Digest a function by its code, since all lambdas have one name, and by the values that it has captured."""
    module, cells = function.__globals__.get("__name__", ""), function.__closure__ or ()
    if not is_known(module) or (cells and module.partition(".")[0] not in _OUR_PACKAGES):
        return _transient(function)
    captured = [cell.cell_contents for cell in cells], function.__defaults__, function.__kwdefaults__
    return _combined([module, _of_code(function.__code__).text, *captured])


@functools.cache
def _of_code(code: types.CodeType) -> Digest:
    return digest(code)


def _transient(item: object) -> Digest:
    return Digest(f"object {id(item)}", transient=True)


def _combined(parts: Iterable[object]) -> Digest:
    digests = [digest(part) for part in parts]
    text = repr([each.text for each in digests])
    modules = frozenset[str]().union(*(each.modules for each in digests))
    return Digest(hashlib.sha256(text.encode()).hexdigest(), any(each.transient for each in digests), modules)
