"""Whether the test of a `while_loop` in a user's function makes a jump.

Where the number of turns changes, the function jumps by whatever one more turn does. That is nothing for an iteration
that has converged, such as Newton's method on Kepler's equation, and something for a loop that counts, wraps or
chooses. Only running it can tell which, so the function is sampled with and without one more turn.
"""

import dataclasses
import functools
import operator
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .recording import Body, Differentiable, Operation, Primitive, Recording, Step, operations, with_each
from .sampling import sampled
from .switches import Depends

MAX_TURNS = 1000  # a sample may lie where the loop never ends
NEGLIGIBLE = 1e-6  # of the function's typical size; iterations are seldom stopped sooner than this


def _any_of(parts: Sequence[Depends]) -> Depends:
    return functools.reduce(operator.or_, parts, Depends.NOTHING)


def _is_loop(operation: Operation) -> bool:
    return isinstance(operation, Primitive) and operation.name == "while"


def has_loop(function: Recording) -> bool:
    """Whether there is a `while_loop` anywhere in the function."""
    return any(map(_is_loop, operations(function)))


@dataclasses.dataclass(frozen=True)
class _Loop:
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


class _Lengthener:
    """Gives `extra` turns to each loop whose test moves, and notes in `tested` what those tests depend on."""

    def __init__(self, extra: int) -> None:
        self.extra, self.tested = extra, Depends.NOTHING

    def rewritten(self, recording: Recording, arguments: Sequence[Depends]) -> tuple[Recording, list[Depends]]:
        """Return the new recording, and what each of its results depends on."""
        depends, steps = list(arguments), []
        for step in recording.steps:
            inputs = [depends[place] for place in step.inputs]
            operation, outputs = self._operation(step, inputs)
            steps.append(step._replace(operation=operation))
            depends += outputs
        return dataclasses.replace(recording, steps=tuple(steps)), [depends[place] for place in recording.results]

    def _operation(self, step: Step, inputs: list[Depends]) -> tuple[Operation, list[Depends]]:
        operation, every = step.operation, _any_of(inputs)
        if isinstance(operation, Differentiable):
            return self.rewritten(operation.value, inputs)
        if not isinstance(operation, Primitive):
            return operation, [every] * step.outputs
        if _is_loop(operation):
            return self._loop(operation, inputs)
        if operation.name == "jit":
            return self.rewritten(operation.params["jaxpr"].recording, inputs)

        def inside(body: Body) -> Body:
            return body._replace(recording=self.rewritten(body.recording, [every] * len(body.recording.arguments))[0])

        return dataclasses.replace(operation, params=with_each(Body, inside, operation.params)), [every] * step.outputs

    def _loop(self, loop: Primitive, inputs: list[Depends]) -> tuple[Operation, list[Depends]]:
        first, count = loop.params["cond_nconsts"], loop.params["body_nconsts"]
        carried, before = inputs[first + count :], None
        while carried != before:  # what one carried value depends on may spread to another at each turn
            body, turned = self.rewritten(
                loop.params["body_jaxpr"].recording, [*inputs[first : first + count], *carried]
            )
            before, carried = carried, list(map(operator.or_, carried, turned))
        test, (tested,) = self.rewritten(loop.params["cond_jaxpr"].recording, [*inputs[:first], *carried])
        self.tested |= tested
        return _Loop(test, body, first, count, self.extra if tested else 0), [each | tested for each in carried]


def jumps(function: Recording, defaults: Sequence[float | None]) -> Depends:
    """Return what the jumps in the loops' tests depend on: nothing, if there are none.

    `function` takes t, x and x', and then parameters with these `defaults`.
    """
    if not has_loop(function):
        return Depends.NOTHING
    arguments = [Depends.TIME, Depends.STATE, Depends.STATE, *[Depends.NOTHING] * len(defaults)]
    as_written, further = _Lengthener(0), _Lengthener(1)
    both = [each.rewritten(function, arguments)[0] for each in (as_written, further)]
    if not further.tested:
        return Depends.NOTHING

    def values_of_both(t: Array, x: Array, rate: Array, values: list[Array]) -> Array:
        return jnp.array([recording(t, x, rate, *values)[0] for recording in both], float)

    own, lengthened = sampled(values_of_both, (), defaults).T
    usable = np.isfinite(own) & np.isfinite(lengthened)
    own, lengthened = own[usable], lengthened[usable]
    converges = usable.any() and (abs(lengthened - own) <= NEGLIGIBLE * (abs(own) + np.median(abs(own)))).all()
    return Depends.NOTHING if converges else further.tested
