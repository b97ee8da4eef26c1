"""A traced computation as plain data, which can be digested, sent to another process and played back.

JAX's own jaxpr will not do. It shares its arrays with the user, who may overwrite them. It calls a custom derivative's
Python code only when it is differentiated, and by then that code may read other values. And it cannot be pickled.
"""

import functools
import importlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero, zero_from_primal
from jax.extend import core

from ...compiler.frontend import jaxprs
from ...digests import Digested
from ...numerics.callbacks import wide_callback
from ...numerics.derivatives import floats

Operation = Callable[..., Sequence[Array]]


class RecordedStep(NamedTuple):
    """An operation. Its `inputs` are places among the recording's arguments and the outputs of earlier steps."""

    operation: Operation
    inputs: tuple[int, ...]
    outputs: int  # how many


@dataclass(frozen=True, eq=False)
class Recording(Digested):
    """A function from arrays to arrays. `arguments` has their shapes and types, and `results` has their places."""

    arguments: tuple[Any, ...]
    steps: tuple[RecordedStep, ...]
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


@dataclass(frozen=True, eq=False)
class Constant:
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


@dataclass(frozen=True, eq=False)
class Primitive:
    """One of JAX's operations. JAX finds its rules by identity, so it goes by its `home`: a module and a name."""

    name: str
    home: tuple[str, str] | None
    foreign: core.Primitive | None  # one that is not JAX's own, and that therefore has no lasting digest
    params: dict[str, Any]

    def __call__(self, *inputs: Array) -> Sequence[Array]:
        primitive: Any = getattr(importlib.import_module(self.home[0]), self.home[1]) if self.home else self.foreign
        return jaxprs.bound(primitive, jaxprs.with_each(Body, lambda body: body.jaxpr, self.params), *inputs)


@dataclass(frozen=True, eq=False)
class Callback:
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
    """The derivative by the `moved` inputs: from all inputs and their tangents, to the results and theirs."""

    moved: tuple[int, ...]
    derivative: Recording


@dataclass(frozen=True, eq=False)
class Differentiable:
    """A computation with rules of its own for its derivative. It has no derivative by an input without a rule."""

    value: Recording
    rules: tuple[Rule, ...]

    def __call__(self, *inputs: Array) -> Sequence[Array]:
        function = jax.custom_jvp(lambda *inputs: self.value(*inputs))
        function.defjvp(lambda inputs, tangents: self._differentiated(inputs, tangents), symbolic_zeros=True)
        return function(*inputs)

    def _differentiated(self, inputs: Sequence[Array], tangents: Sequence[Any]) -> tuple[list[Array], list[Any]]:
        moved = {place for place in floats(inputs) if not isinstance(tangents[place], SymbolicZero)}
        if moved.difference(*(rule.moved for rule in self.rules)):
            raise TypeError("a part of the user's function has no rule for this derivative")
        count, terms = len(self.value.results), []
        results: Sequence[Array] | None = None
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
        for place, parts in zip(floats(results), zip(*terms, strict=True), strict=False):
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
        jaxprs.with_each(Body, lambda body: inner.append(body.recording), computation.params)
    for each in inner:
        yield from operations(each)
