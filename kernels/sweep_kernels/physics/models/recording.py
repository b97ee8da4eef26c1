"""A traced computation as plain data, which can be digested, sent to another process and played back.

JAX's own jaxpr will not do. It shares its arrays with the user, who may overwrite them. It calls a custom derivative's
Python code only when it is differentiated, and by then that code may read other values. And it cannot be pickled.
"""

import functools
import importlib
import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero, zero_from_primal
from jax.extend import core

from ...compiler import jaxprs
from ...digests import Digested, digest, is_known
from ...numerics.callbacks import wide_callback

DERIVATIVES = (
    2  # orders to which custom rules are recorded. A rule often calls its own function, so there must be a last
)

Operation = Callable[..., Sequence[Array]]


class ReadsTracer(Exception):
    """The computation reads a value that some other JAX transformation is tracing."""


class Step(NamedTuple):
    """An operation. Its `inputs` are places among the recording's arguments and the outputs of earlier steps."""

    operation: Operation
    inputs: tuple[int, ...]
    outputs: int  # how many


@dataclass(frozen=True, eq=False)
class Recording(Digested):
    """A function from arrays to a list of arrays. `arguments` has their shapes and types, and `results` their places."""

    arguments: tuple[Any, ...]
    steps: tuple[Step, ...]
    results: tuple[int, ...]

    def __call__(self, *arguments: Array) -> list[Array]:
        return core.jaxpr_as_fun(self.jaxpr)(*arguments)

    @functools.cached_property
    def jaxpr(self) -> core.ClosedJaxpr:
        """The steps, traced again. None of the user's code runs."""

        def play(*arguments: Array) -> list[Array]:
            values = list(arguments)
            for operation, inputs, _ in self.steps:
                values += operation(*(values[place] for place in inputs))
            return [values[place] for place in self.results]

        with jax.enable_x64(True):
            return jax.make_jaxpr(play)(*self.arguments)

    def __getstate__(self) -> dict[str, object]:
        return {"arguments": self.arguments, "steps": self.steps, "results": self.results}


class Constant(NamedTuple):
    """An operation that gives an array."""

    value: np.ndarray

    def __call__(self) -> list[Any]:
        return [self.value[()]]


class Body(NamedTuple):
    """A jaxpr among a primitive's parameters, such as the body of a loop. A `closed` one may hold constants."""

    recording: Recording
    closed: bool

    @property
    def jaxpr(self) -> Any:
        return self.recording.jaxpr if self.closed else jaxprs.opened(self.recording.jaxpr)[0]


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


class Primitive(NamedTuple):
    """One of JAX's operations. JAX looks its rules up by identity, so a known one goes by its module and its name there."""

    name: str
    home: tuple[str, str] | None
    foreign: core.Primitive | None  # one that is not JAX's own, and that therefore has no lasting digest
    params: dict[str, Any]

    def __call__(self, *inputs: Array) -> Sequence[Array]:
        primitive: Any = getattr(importlib.import_module(self.home[0]), self.home[1]) if self.home else self.foreign
        return _bound(primitive, with_each(Body, lambda body: body.jaxpr, self.params), *inputs)


class Callback(NamedTuple):
    """A `jax.pure_callback`: Python code that runs whenever the computation does."""

    function: Callable[..., Sequence[Any]]
    results: tuple[Any, ...]
    vmap_method: str | None

    def __call__(self, *inputs: Array) -> Sequence[Array]:
        @jax.custom_jvp  # or else JAX would take the words that cross to it for constants
        def call(*inputs: Array) -> list[Array]:
            return wide_callback(self._of_jax_arrays, self.results, list(map(jnp.asarray, inputs)), self.vmap_method)

        @call.defjvp
        def refuse(*_: object) -> NoReturn:
            raise TypeError("a callback has no derivative")

        return call(*inputs)

    def _of_jax_arrays(self, *inputs: np.ndarray) -> Sequence[Any]:
        return self.function(*jax.device_put(inputs, jax.local_devices(backend="cpu")[0]))


class Rule(NamedTuple):
    """The derivative by some inputs. It takes all inputs and then those ones' tangents, and gives results and tangents."""

    moved: tuple[int, ...]
    derivative: Recording


class Differentiable(NamedTuple):
    """A computation with rules of its own for its derivative. By an input that has no rule, it has no derivative."""

    value: Recording
    rules: tuple[Rule, ...]

    def __call__(self, *inputs: Array) -> Sequence[Array]:
        function = jax.custom_jvp(lambda *inputs: self.value(*inputs))
        function.defjvp(lambda inputs, tangents: self._differentiated(inputs, tangents), symbolic_zeros=True)
        return function(*inputs)

    def _differentiated(self, inputs: Sequence[Array], tangents: Sequence[Any]) -> tuple[list[Array], list[Any]]:
        moved = {place for place in _floats(inputs) if not isinstance(tangents[place], SymbolicZero)}
        if moved.difference(*(rule.moved for rule in self.rules)):
            raise TypeError("a part of the user's function has no rule for this derivative")
        count, results, terms = len(self.value.results), None, []
        for rule in self.rules:
            if moved.intersection(rule.moved):
                found = rule.derivative(
                    *inputs,
                    *(tangents[place] if place in moved else jnp.zeros_like(inputs[place]) for place in rule.moved),
                )
                results = found[:count]
                terms.append(found[count:])
        results = self(*inputs) if results is None else results
        changes: list[Any] = [zero_from_primal(result, symbolic_zeros=True) for result in results]
        for place, parts in zip(_floats(results), zip(*terms, strict=True), strict=False):
            changes[place] = functools.reduce(jnp.add, parts)
        return list(results), changes


def operations(computation: Operation) -> Iterator[Operation]:
    """Yield an operation and all those within it: in its loops, its calls and its rules."""
    yield computation
    inner: list[Operation] = []
    if isinstance(computation, Recording):
        inner = [step.operation for step in computation.steps]
    elif isinstance(computation, Differentiable):
        inner = [computation.value, *(rule.derivative for rule in computation.rules)]
    elif isinstance(computation, Primitive):
        with_each(Body, lambda body: inner.append(body.recording), computation.params)
    for each in inner:
        yield from operations(each)


def derivative_by(
    function: Operation, moved: Sequence[int], inputs: Sequence[Array], tangents: list[Array]
) -> list[Array]:
    """Return the function's results, and then their tangents as the inputs in the places `moved` change."""

    def of_moved(values: list[Array]) -> Sequence[Array]:
        replaced = dict(zip(moved, values, strict=True))
        return function(*(replaced.get(place, value) for place, value in enumerate(inputs)))

    results, changes = jax.jvp(of_moved, ([inputs[place] for place in moved],), (tangents,))
    return [*results, *(changes[place] for place in _floats(results))]


def _floats(arrays: Sequence[Any]) -> tuple[int, ...]:
    """The places of those that can have a tangent."""
    return tuple(place for place, array in enumerate(arrays) if jnp.issubdtype(array.dtype, jnp.inexact))


def _bound(primitive: core.Primitive, params: dict[str, Any], *inputs: Array) -> Sequence[Array]:
    results = primitive.bind(*inputs, **primitive.get_bind_params(params))
    return results if primitive.multiple_results else [results]


@functools.cache
def _home(primitive: core.Primitive) -> tuple[str, str] | None:
    """Find a module from which another process can import the primitive, whatever else this one has imported."""
    modules = sorted(list(sys.modules.items()), key=lambda each: (not is_known(each[0]), each[0]))
    for name, module in [("jax.extend.core.primitives", core.primitives), *modules]:
        for attribute, value in list(getattr(module, "__dict__", {}).items()):
            if value is primitive and name != "__main__":
                return name, attribute
    return None


def _only_raises(callback: Any) -> bool:
    """Whether a callback is the one by which `equinox.error_if` raises its error. It gives no number to the result."""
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
    """Turns jaxprs into recordings, with the custom rules in them up to the derivative of this `order`."""

    def __init__(self, order: int = DERIVATIVES) -> None:
        self._order = order
        self._done: dict[int, tuple[Any, Recording]] = {}  # each jaxpr is held, so that its id is not used again

    @functools.cached_property
    def _of_rules(self) -> "Recorder":
        return Recorder(self._order - 1)

    def record(self, closed: Any) -> Recording:
        """Copy a jaxpr, with or without constants."""
        if id(closed) not in self._done:
            self._done[id(closed)] = closed, self._recorded(*jaxprs.opened(closed))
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

    def _recorded(self, jaxpr: core.Jaxpr, constants: Sequence[Any]) -> Recording:
        steps: list[Step] = []
        places: dict[object, int] = {var: place for place, var in enumerate(jaxpr.invars)}
        count = len(jaxpr.invars)

        def add(operation: Operation, inputs: tuple[int, ...], results: Sequence[object]) -> None:
            nonlocal count
            steps.append(Step(operation, inputs, len(results)))
            places.update((var, count + index) for index, var in enumerate(results))
            count += len(results)

        def place(var: Any) -> int:
            if not isinstance(var, core.Literal):
                return places[var]
            add(_copied(var.val, var.aval), (), [None])
            return count - 1

        for var, constant in zip(jaxpr.constvars, constants, strict=True):
            add(_copied(constant, var.aval), (), [var])
        for equation in jaxpr.eqns:
            add(self._operation(equation), tuple(map(place, equation.invars)), equation.outvars)
        results = tuple(map(place, jaxpr.outvars))
        return Recording(tuple(var.aval for var in jaxpr.invars), tuple(steps), results)

    def _operation(self, equation: core.JaxprEqn) -> Operation:
        primitive, params = equation.primitive, equation.params
        if primitive.name == "nontraceable":  # equinox's guard against hidden inputs, which a recording cannot have
            return Recording(tuple(var.aval for var in equation.invars), (), (0,))
        if primitive.name == "pure_callback" and not _only_raises(params["callback"]):
            return Callback(params["callback"], params["result_avals"], params["vmap_method"])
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

        return Primitive(primitive.name, home, None, with_each((core.Jaxpr, core.ClosedJaxpr), body, dict(params)))

    def _with_rules(self, equation: core.JaxprEqn, jaxpr: Any) -> Differentiable:
        """Record an operation that computes this jaxpr, but has a derivative of its own."""
        params, avals = equation.params, [var.aval for var in equation.invars]
        free = tuple(place for place in _floats(avals) if place >= params.get("num_consts", 0))
        # A rule that is told which tangents are zero may rely on that, so it is recorded for each input alone.
        groups = [(place,) for place in free] if params.get("symbolic_zeros", True) else [free]
        rules = self.rules(functools.partial(_bound, equation.primitive, params), avals, groups)
        return Differentiable(self.record(jaxpr), rules)
