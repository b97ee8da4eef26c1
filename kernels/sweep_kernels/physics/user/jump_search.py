"""Searching a user's function for jumps that no operation in its trace gives away.

A quotient of smooth things can jump, as `dx / norm(dx)` does, and it can be spelt in too many ways to recognise. So the
function is followed along lines in the state. Each line is cut into parts, and the part whose change stands out is cut
again. The change across a smooth place shrinks with the part, and that across a pole grows. At a jump it stays.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from . import switches
from .recording import Body, Differentiable, Operation, Primitive, Recording, with_each
from .sampling import sampled
from .traced import TracedFunction

PARTS, CUTS = 16, 9  # the last part is about 1e-11 of the line, which is still far above the state's rounding
STEADY_CUTS = 4  # the last ones, over which a jump's change must stay within a factor of 2
NEGLIGIBLE = 1e-6  # of the function's size on the line; a part in float32 makes steps of a tenth of this
_SINGULAR = {"pow", "rsqrt", "tan", "real", "imag"}  # the last two follow a complex logarithm or root, with its cut

Line = Callable[[Array, Array], Array]
"""From two nearby places on a line to the function's values at both, on the branches that it has at the first."""


class Jumps(NamedTuple):
    """Along which of the state's two variables a jump was found."""

    in_position: bool = False
    in_rate: bool = False


def _is_singular(operation: Operation, moving: list[bool]) -> bool:
    """Whether an operation divides by something that is `moving`, or does the like."""
    if not any(moving):
        return False
    if isinstance(operation, Differentiable):
        return _is_singular(operation.value, moving)
    if isinstance(operation, Recording):
        moving = list(moving)
        for step in operation.steps:
            if _is_singular(step.operation, inputs := [moving[place] for place in step.inputs]):
                return True
            moving += [any(inputs)] * step.outputs
        return False
    if not isinstance(operation, Primitive):
        return False
    name, params = operation.name, operation.params
    if name in _SINGULAR or (name == "div" and moving[1]) or (name == "integer_pow" and params["y"] < 0):
        return True
    bodies: list[Recording] = []
    with_each(Body, lambda body: bodies.append(body.recording), params)
    return any(_is_singular(body, moving if name == "jit" else [True] * len(body.arguments)) for body in bodies)


def _needs_search(function: TracedFunction) -> bool:
    moving = [False, True, True, *[False] * len(function.names)]
    return "callback" not in function.record and _is_singular(function.recording, moving)


def _has_jump(line: Line, low: Array, high: Array) -> Array:
    def cut(ends: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], tuple[Array, ...]]:
        places = jnp.linspace(*ends, PARTS + 1)
        values = jax.vmap(line)(places[:-1], places[1:])
        changes = values[:, 1] - values[:, 0]
        excess = jnp.nan_to_num(abs(changes - jnp.nanmean(changes)), nan=0)
        part, sizes = jnp.argmax(excess), abs(changes)
        return (places[part], places[part + 1]), (sizes[part], jnp.nansum(sizes), jnp.nanmean(abs(values)))

    changes, totals, sizes = jax.lax.scan(cut, (low, high), length=CUTS)[1]
    # Unlike the noise of a quotient such as (1 − cos x) / x², a jump is nearly all of the change around it.
    stays = (changes[-1] < 2 * changes[-STEADY_CUTS:]) & (totals[-STEADY_CUTS:] < 2 * changes[-1])
    return stays.all() & (changes[-1] > NEGLIGIBLE * (sizes[0] + sizes[-1]))


def _searched(on_state: Callable[[Array, Array, Array, list[Array]], Array], defaults: Sequence[float | None]) -> Jumps:
    """Search on_state(t, first, second, parameters), which gives the function at two states (position, rate)."""

    def on_both_lines(t: Array, position: Array, rate: Array, values: list[Array]) -> Array:
        start, ends = jnp.array([position[0], rate[0]]), jnp.array([position[1:], rate[1:]])

        def along(axis: Array) -> Array:
            def line(first: Array, second: Array) -> Array:
                return on_state(t, start.at[axis].set(first), start.at[axis].set(second), values)

            return _has_jump(line, *ends[axis])

        return jax.vmap(along)(jnp.arange(2))

    return Jumps(*map(bool, np.any(sampled(on_both_lines, (3,), defaults), axis=0)))


@functools.lru_cache(maxsize=16)
def in_equation(function: TracedFunction, defaults: tuple[float | None, ...], edges: bool) -> Jumps:
    """Search an equation for jumps besides those of its switches. `edges` is as in `switches.evaluate`."""
    poles = switches.saturated_poles(function.recording)

    def on_state(t: Array, first: Array, second: Array, values: list[Array]) -> Array:
        evaluate = functools.partial(switches.evaluate, function.jaxpr, t, edges=edges, poles=poles)
        own = evaluate(first[0], first[1], values, None)
        return jnp.array([own.value, evaluate(second[0], second[1], values, own.branches).value], float)

    return _searched(on_state, defaults) if _needs_search(function) else Jumps()


@functools.lru_cache(maxsize=16)
def in_force(force: TracedFunction, defaults: tuple[float | None, ...]) -> Jumps:
    """Search a force for jumps in the pitch and in its rate, for a cable in the orbit's plane."""

    def at(v: Array, state: Array, values: list[Array]) -> Array:
        cosine, sine = jnp.cos(state[0]), jnp.sin(state[0])
        (vector,) = force.recording(v, jnp.array([cosine, sine, 0]), state[1] * jnp.array([-sine, cosine, 0]), *values)
        return vector @ jnp.array([0.8, 0.48, 0.36])  # nothing special

    def on_state(v: Array, first: Array, second: Array, values: list[Array]) -> Array:
        return jnp.array([at(v, first, values), at(v, second, values)])

    return _searched(on_state, defaults) if _needs_search(force) else Jumps()
