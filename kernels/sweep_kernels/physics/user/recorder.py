"""The making of a `Recording` from a jaxpr, with copies of its constants and traces of its rules for derivatives."""

import functools
import itertools
import sys
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.extend import core

from ...compiler.frontend import jaxprs
from ...digests import digest, is_known
from ...numerics.derivatives import derivative_by, floats
from .recording import Body, Callback, Constant, Differentiable, Operation, Primitive, RecordedStep, Recording, Rule

DERIVATIVES = 2  # the last order to which custom rules are recorded; a rule often calls its own function


class ReadsTracer(Exception):
    """Raised when the computation reads a value that some other JAX transformation is tracing."""


@functools.cache
def _home(primitive: core.Primitive) -> tuple[str, str] | None:
    """Find a module from which another process can import the primitive, whatever else this one has imported."""
    modules = sorted(sys.modules.copy().items(), key=lambda each: (not is_known(each[0]), each[0]))
    for name, module in [("jax.extend.core.primitives", core.primitives), *modules]:
        for attribute, value in list(getattr(module, "__dict__", {}).items()):
            if value is primitive and name != "__main__":
                return name, attribute
    return None


def _only_raises(callback: Any) -> bool:
    """Say whether a callback is the one by which `equinox.error_if` raises. That gives no number to the result."""
    return getattr(callback.callback_func, "__module__", None) == "equinox._errors"


def _expansion(equation: core.JaxprEqn) -> core.ClosedJaxpr | None:
    """Write another library's primitive, such as a linear solver, in JAX's own operations, if it is made of those."""
    primitive = equation.primitive

    def implementation(*inputs: Array) -> Sequence[Array]:
        results = primitive.impl(*inputs, **equation.params)
        return results if primitive.multiple_results else [results]

    def holds_itself(jaxpr: core.Jaxpr) -> bool:
        inner = (body for each in jaxpr.eqns for body in core.jaxprs_in_params(each.params))
        return any(each.primitive is primitive for each in jaxpr.eqns) or any(map(holds_itself, inner))

    try:
        expanded = jax.make_jaxpr(implementation)(*(var.aval for var in equation.invars))
    except Exception:  # it needs real arrays
        return None
    return None if holds_itself(expanded.jaxpr) else expanded


def _copied(value: Any, aval: Any) -> Constant:
    if isinstance(value, jax.core.Tracer):
        raise ReadsTracer
    return Constant(np.array(value, aval.dtype))


class Recorder:
    """A maker of recordings, which keeps the custom rules in a jaxpr up to the derivative of this `order`."""

    def __init__(self, order: int = DERIVATIVES) -> None:
        self._order = order
        self._done: dict[int, tuple[Any, Recording]] = {}  # each jaxpr is held, so that its id is not used again

    @functools.cached_property
    def _of_rules(self) -> "Recorder":
        return Recorder(self._order - 1)

    def record(self, closed: Any) -> Recording:
        """Copy a jaxpr, with or without constants."""
        if id(closed) not in self._done:
            self._done[id(closed)] = closed, self._recorded(closed)
        return self._done[id(closed)][1]

    def rules(self, function: Operation, avals: Sequence[Any], groups: Sequence[tuple[int, ...]]) -> tuple[Rule, ...]:
        """Record the function's derivative by each of these groups of its inputs, where it has one."""
        rules = []
        for moved in groups if self._order else ():
            try:
                derivative = functools.partial(derivative_by, function, moved)
                traced = jax.make_jaxpr(derivative)(avals, [avals[place] for place in moved])
                rules.append(Rule(moved, self._of_rules.record(traced)))
            except Exception:  # whatever JAX or the rule raises; the value can still be computed
                continue
        return tuple(rules)

    def _recorded(self, closed: Any) -> Recording:
        arguments = tuple(var.aval for var in jaxprs.opened(closed)[0].invars)
        steps: list[RecordedStep] = []
        places = itertools.count(len(arguments))

        def constant(value: Any, aval: Any) -> int:
            steps.append(RecordedStep(_copied(value, aval), (), 1))
            return next(places)

        def step(equation: core.JaxprEqn, inputs: list[int]) -> list[int]:
            steps.append(RecordedStep(self._operation(equation), tuple(inputs), len(equation.outvars)))
            return [next(places) for _ in equation.outvars]

        results = jaxprs.interpreted(closed, range(len(arguments)), constant, step)
        return Recording(arguments, tuple(steps), tuple(results))

    def _operation(self, equation: core.JaxprEqn) -> Operation:
        primitive, params = equation.primitive, equation.params
        if primitive.name == "nontraceable":  # equinox's guard against hidden inputs, which a recording cannot have
            return Recording(tuple(var.aval for var in equation.invars), (), (0,))
        if primitive.name == "pure_callback" and not _only_raises(params["callback"]):
            return Callback(params["callback"], params["result_avals"], params["vmap_method"] or "sequential")
        if primitive.name == "custom_vjp_call":  # we differentiate forwards, for which it has no rule
            return Differentiable(self.record(jaxprs.called(equation)), ())
        if primitive.name in ("custom_jvp_call", "call_hi_primitive"):
            return self._with_rules(equation, jaxprs.called(equation))
        home = _home(primitive)
        known = home is not None and is_known(home[0])
        if home is None or home[0].partition(".")[0] != "jax":
            if (not known or digest(params).transient) and (expansion := _expansion(equation)):
                return self._with_rules(equation, expansion)
            return Primitive(primitive.name, home, None if known else primitive, dict(params))

        def body(jaxpr: Any) -> Body:
            return Body(self.record(jaxpr), isinstance(jaxpr, core.ClosedJaxpr))

        recorded = jaxprs.with_each((core.Jaxpr, core.ClosedJaxpr), body, dict(params))
        return Primitive(primitive.name, home, None, recorded)

    def _with_rules(self, equation: core.JaxprEqn, jaxpr: Any) -> Differentiable:
        """Record an operation that computes this jaxpr, but has a derivative of its own."""
        params, avals = equation.params, [var.aval for var in equation.invars]
        free = tuple(place for place in floats(avals) if place >= params.get("num_consts", 0))
        # A rule that is told which tangents are zero may rely on that, so it is recorded for each input alone.
        groups = [(place,) for place in free] if params.get("symbolic_zeros", True) else [free]
        rules = self.rules(functools.partial(jaxprs.bound, equation.primitive, params), avals, groups)
        return Differentiable(self.record(jaxpr), rules)
