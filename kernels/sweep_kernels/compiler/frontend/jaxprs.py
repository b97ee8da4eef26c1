"""Readers of jaxprs that hide the differences between JAX's releases, and between its ways to call a function."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
from jax.extend import core

_CALLS = {"jit", "closed_call", "core_call", "eval_jaxpr", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2"}

Item = TypeVar("Item")  # what an interpreter knows of an array
Rules = Callable[[core.JaxprEqn, list[Item]], Sequence[Item]]  # from an equation and its arguments to its results


def called(equation: core.JaxprEqn) -> Any:
    """Return the jaxpr that an equation calls, or None if it does anything else."""
    if equation.primitive.name == "call_hi_primitive":  # in newer releases, as for `searchsorted`
        primitive: Any = equation.primitive
        expanded = jax.make_jaxpr(functools.partial(primitive.to_lojax, **equation.params))
        return expanded(*(var.aval for var in equation.invars))
    if equation.primitive.name not in _CALLS:
        return None
    return equation.params["jaxpr"] if "jaxpr" in equation.params else equation.params["call_jaxpr"]


def opened(closed: Any) -> tuple[core.Jaxpr, list[Any]]:
    """Split a jaxpr, closed or not, into the open jaxpr and its constants."""
    return getattr(closed, "jaxpr", closed), list(getattr(closed, "consts", ()))


def interpreted(
    closed: Any, arguments: Sequence[Item], constant: Callable[[Any, Any], Item], apply: Rules[Item]
) -> list[Item]:
    """Apply a jaxpr's equations in turn, and return its results. `constant` is given a value and its abstract value."""
    jaxpr, constants = opened(closed)
    known = dict(zip(jaxpr.invars, arguments, strict=True))
    for var, data in zip(jaxpr.constvars, constants, strict=True):
        known[var] = constant(data, var.aval)

    def read(var: Any) -> Item:
        return constant(var.val, var.aval) if isinstance(var, core.Literal) else known[var]

    for equation in jaxpr.eqns:
        known.update(zip(equation.outvars, apply(equation, list(map(read, equation.invars))), strict=True))
    return list(map(read, jaxpr.outvars))


def bound(primitive: core.Primitive, params: dict[str, Any], *inputs: Any) -> Sequence[jax.Array]:
    """Apply a primitive with the parameters that a jaxpr holds for it."""
    results = primitive.bind(*inputs, **primitive.get_bind_params(params))
    return results if primitive.multiple_results else [results]


def scan_counts(equation: core.JaxprEqn) -> tuple[int, int]:
    """Count the arguments of a scan that are constants, and those that are carried."""
    if "ft_in" in equation.params:  # in newer releases
        constants, carried, _ = equation.params["ft_in"].unpack()
        return len(constants), len(carried)
    return equation.params["num_consts"], equation.params["num_carry"]


def with_each(kinds: Any, change: Callable[[Any], Any], value: Any) -> Any:
    """Return a primitive's parameters, with `change` applied to whatever is of these `kinds` within them."""
    if isinstance(value, kinds):
        return change(value)
    if isinstance(value, dict):
        return {name: with_each(kinds, change, each) for name, each in value.items()}
    if isinstance(value, tuple) and hasattr(value, "_fields"):
        return type(value)(*(with_each(kinds, change, each) for each in value))
    if type(value) in (tuple, list):
        return type(value)(with_each(kinds, change, each) for each in value)
    return value
