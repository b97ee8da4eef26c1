"""Readers of jaxprs that hide the differences between JAX's releases, and between its ways to call a function."""

import functools
from typing import Any

import jax
from jax.extend import core

_CALLS = {"jit", "closed_call", "core_call", "eval_jaxpr", "custom_jvp_call", "custom_vjp_call", "checkpoint", "remat2"}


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


def scan_counts(equation: core.JaxprEqn) -> tuple[int, int]:
    """Count the arguments of a scan that are constants, and those that are carried."""
    if "ft_in" in equation.params:  # in newer releases
        constants, carried, _ = equation.params["ft_in"].unpack()
        return len(constants), len(carried)
    return equation.params["num_consts"], equation.params["num_carry"]
