"""Refusing JAX's tracers, the stand-ins for numbers that `grad`, `jit` and `vmap` pass to a function.

A tracer of `grad` gives up its value when it is asked for it. A function that reads that value works on a constant,
and its derivative comes out as a silent 0.
"""

import contextlib
import functools
import inspect
import sys
from collections.abc import Callable, Iterable, Mapping
from typing import ParamSpec, TypeVar

from ..errors import ScenarioError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
_PLAIN = frozenset({float, int, bool, str, type(None)})


def refusal(subject: str) -> ScenarioError:
    """Make the error for a tracer. `subject` opens it, as "`gamma`" or "a value that the model reads" would."""
    return ScenarioError(
        f"{subject} is a JAX tracer, as inside jax.grad, jit or vmap, but a plain value is needed here. Only the "
        "parameters of sweep.threshold, sweep.jumps and sweep.critical_eccentricity can be traced and differentiated; "
        "in a sweep, the option `gradients` gives their derivatives. Make any other call outside the transformation, "
        "and take finite differences for its derivatives"
    )


def _contents(value: object) -> Iterable[tuple[object, object]]:
    """List what a table, a list or a function's defaults hold, each with its name or with None."""
    if type(value).__module__.startswith("xarray."):  # reading its values would load a whole store
        return ()
    if isinstance(value, Mapping) or (hasattr(value, "columns") and hasattr(value, "items")):
        return value.items()
    if isinstance(value, list | tuple):
        return () if _PLAIN.issuperset(map(type, value)) else ((None, item) for item in value)
    if getattr(getattr(value, "dtype", None), "kind", None) == "O" and hasattr(value, "tolist"):
        return [(None, value.tolist())]
    if callable(value):
        with contextlib.suppress(TypeError, ValueError):  # it has no signature
            return [(name, each.default) for name, each in inspect.signature(value).parameters.items()]
    return ()


def refuse(key: str, value: object) -> None:
    """Raise a ScenarioError if the value is a tracer, or holds one at any depth. `key` is its name."""
    if (tracer := getattr(sys.modules.get("jax.core"), "Tracer", None)) is None:  # without JAX there can be none
        return
    waiting: list[tuple[tuple[object, ...], object]] = [((key,), value)]
    seen: dict[int, object] = {}  # a list may hold itself. Keeping the objects keeps their ids from being reused
    while waiting:
        path, item = waiting.pop()
        if isinstance(item, tracer):
            raise refusal(f"`{'.'.join(map(str, path))}`")
        if type(item) not in _PLAIN and id(item) not in seen:
            seen[id(item)] = item
            waiting += [(path if name is None else (path[-1], name), inner) for name, inner in _contents(item)]


def refusing(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate a function that cannot be differentiated, so that it refuses a tracer anywhere in its arguments."""
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*positional: Arguments.args, **named: Arguments.kwargs) -> Result:
        for name, value in (*zip(names, positional, strict=False), *named.items()):
            refuse(name, value)
        return function(*positional, **named)

    return checked
