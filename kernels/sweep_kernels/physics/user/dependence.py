"""Rewriting of a recorded function, in the light of what each of its values depends on."""

import dataclasses
import enum
import functools
import operator
from collections.abc import Iterable, Sequence

import jax
import jax.numpy as jnp
from jax import Array

from ...compiler.frontend.jaxprs import with_each
from .recording import Body, Differentiable, Operation, Primitive, Recording

MAX_TURNS = 1000  # a sample may lie where the loop never ends


class Depends(enum.Flag):
    """What a value changes with along a motion."""

    NOTHING = 0
    TIME = enum.auto()
    STATE = enum.auto()


def any_of(parts: Iterable[Depends]) -> Depends:
    """Return what a value depends on that is made from these parts."""
    return functools.reduce(operator.or_, parts, Depends.NOTHING)


@dataclasses.dataclass(frozen=True)
class _LoopBody:
    """A `while_loop` that goes on for `extra` turns after its test has failed. If it never ends, it gives NaN."""

    test: Recording
    body: Recording
    test_constants: int
    body_constants: int
    extra: int

    def __call__(self, *inputs: Array) -> list[Array]:
        first, last = self.test_constants, self.test_constants + self.body_constants

        def goes_on(carry: tuple[Array, list[Array]]) -> Array:
            return (carry[0] < MAX_TURNS) & self.test(*inputs[:first], *carry[1])[0].any()

        def turn(carry: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
            return carry[0] + 1, self.body(*inputs[first:last], *carry[1])

        carry = jax.lax.while_loop(goes_on, turn, (jnp.int32(0), list(inputs[last:])))
        ended = carry[0] < MAX_TURNS
        for _ in range(self.extra):
            carry = turn(carry)
        return [jnp.where(ended, each, jnp.nan) if each.dtype.kind == "f" else each for each in carry[1]]


class Rewriter:
    """A copy of a function of (t, x, x', *parameters) in which every loop ends. It has no rules for derivatives.

    Attributes:
        extra: How many turns are added to each `while_loop` whose test moves.
        tested: What the tests of those loops depend on.
        recording: The copy.
    """

    def __init__(self, function: Recording, extra: int = 0) -> None:
        self.extra, self.tested = extra, Depends.NOTHING
        fixed = [Depends.NOTHING] * (len(function.arguments) - 3)
        self.recording = self._rewritten(function, [Depends.TIME, Depends.STATE, Depends.STATE, *fixed])[0]

    def replacement(self, primitive: Primitive, inputs: list[Depends]) -> Operation:
        """Return what stands in for a primitive, given what its inputs depend on. A subclass may change it."""
        return primitive

    def _rewritten(self, recording: Recording, arguments: Sequence[Depends]) -> tuple[Recording, list[Depends]]:
        """Return the new recording, and what each of its results depends on."""
        depends, steps = list(arguments), []
        for step in recording.steps:
            operation, outputs = self._operation(step.operation, [depends[at] for at in step.inputs], step.outputs)
            steps.append(step._replace(operation=operation))
            depends += outputs
        return dataclasses.replace(recording, steps=tuple(steps)), [depends[place] for place in recording.results]

    def _operation(self, operation: Operation, inputs: list[Depends], outputs: int) -> tuple[Operation, list[Depends]]:
        every = any_of(inputs)

        def inside(body: Body) -> Body:
            return body._replace(recording=self._rewritten(body.recording, [every] * len(body.recording.arguments))[0])

        match operation:
            case Differentiable(value=called):
                return self._rewritten(called, inputs)
            case Primitive(name="jit", params=params):  # it stays a call, since `switches` knows some by their names
                called, depends = self._rewritten(params["jaxpr"].recording, inputs)
                return dataclasses.replace(operation, params=params | {"jaxpr": Body(called, True)}), depends
            case Primitive(name="while"):
                return self._loop(operation, inputs)
            case Primitive(params=params):
                whole = dataclasses.replace(operation, params=with_each(Body, inside, params))
                operation = self.replacement(whole, inputs)
        return operation, [every] * outputs

    def _loop(self, loop: Primitive, inputs: list[Depends]) -> tuple[Operation, list[Depends]]:
        first, count = loop.params["cond_nconsts"], loop.params["body_nconsts"]
        constants, carried, before = inputs[first : first + count], inputs[first + count :], None
        while carried != before:  # what one carried value depends on may spread to another at each turn
            body, turned = self._rewritten(loop.params["body_jaxpr"].recording, [*constants, *carried])
            before, carried = carried, list(map(operator.or_, carried, turned))
        test, (tested,) = self._rewritten(loop.params["cond_jaxpr"].recording, [*inputs[:first], *carried])
        self.tested |= tested
        return _LoopBody(test, body, first, count, self.extra if tested else 0), [each | tested for each in carried]
