"""A search of a user's function for jumps that no operation in its trace gives away.

A quotient of smooth things can jump, as `dx / norm(dx)` does, and it can be spelt in too many ways to recognise. So the
function is followed along lines in the state. Each line is cut into parts, and the part whose change stands out is cut
again. The change across a smooth place shrinks with the part, and that across a pole grows. At a jump it stays.

No length in the search has a unit. The cuts go on until the part is small against its own place, so a steep edge is
resolved from however far it is first seen. And a step that rounding could have made does not count.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from . import loops, switches
from .dependence import Depends, Rewriter
from .recording import Operation, Primitive
from .sampling import NEAR, SAMPLES, sampled
from .traced import TracedFunction

PARTS = 16
FINEST, SHORTEST = 1e-12, 1e-27  # the last part's length: against its place, and at zero
STEADY_CUTS = 6  # the last ones, over which a jump's change must stay within a factor of 2
NEGLIGIBLE = 1e-6  # of the function's size on the line; a part in float32 makes steps of a tenth of this
_ROUNDED = {"add", "sub", "pow", "convert_element_type"}  # and the elementary functions, which have an `accuracy`
_SINGULAR = {"pow", "rsqrt", "tan", "real", "imag"}  # the last two follow a complex logarithm or root, with its cut
# The cuts overlap the ends, so that a freak value at an end is not met again and taken for a jump.
_FRACTIONS = np.linspace(-0.03, 1.04, PARTS + 1)
# This takes a cubic trend out of the parts' changes. Its rows have unit length, so a jump shows most in its own.
_TRENDS = np.linalg.qr(np.vander(np.arange(PARTS), 4))[0]
_OFF_TREND = (np.eye(PARTS) - _TRENDS @ _TRENDS.T) / np.sqrt(1 - (_TRENDS**2).sum(axis=1, keepdims=True))

Line = Callable[[Array, Array], Array]
"""A function from two nearby places on a line to the values at both, on the branches that hold at the first."""
OnState = Callable[[Array, Array, Array, list[Array]], Array]
"""The same in full: it takes the time, two states (position, rate) and the parameters."""
At = Callable[[Operation, Array, Array, list[Array]], Array]
"""A function that plays a recording at a time and a state, with these parameters, and gives one number."""


class FoundJumps(NamedTuple):
    """The axes of the state along which a jump was found."""

    in_position: bool = False
    in_rate: bool = False


class _Disturbed(Rewriter):
    """A copy of a function with other rounding errors. It is `singular` if it divides by the state, or the like."""

    singular, _count = False, 0

    def replacement(self, primitive: Primitive, inputs: list[Depends]) -> Operation:
        name, params, moving = primitive.name, primitive.params, [Depends.STATE in each for each in inputs]
        if not any(moving):
            return primitive
        has_pole = (name == "div" and moving[1]) or (name == "integer_pow" and params["y"] < 0)
        self.singular |= name in _SINGULAR or has_pole
        if name not in _ROUNDED and "accuracy" not in params:
            return primitive
        self._count += 1
        ulps = 2 + 3 * (self._count % 5)  # equal errors would cancel in a difference

        def disturbed(*arrays: Array) -> list[Array]:
            (result,) = primitive(*arrays)
            return [result * (1 + ulps * jnp.finfo(result.dtype).eps.item()) if result.dtype.kind == "f" else result]

        return disturbed


class _Cut(NamedTuple):
    """The part of a line that stands out."""

    ends: Array
    values: Array  # at those ends
    changes: Array  # across the part, and then across the whole that it was cut from, in each of the last cuts
    size: Array  # of the function on the whole line; NaN before the first cut


def _has_jump(line: Line, disturbed: Callable[[Array], Array], ends: Array) -> Array:
    """Say whether the function jumps between these ends, by more than it differs from its `disturbed` copy."""

    def cut(now: _Cut) -> _Cut:
        places = now.ends[0] + (now.ends[1] - now.ends[0]) * _FRACTIONS
        values = jax.vmap(line)(places[:-1], places[1:])
        changes = values[:, 1] - values[:, 0]
        excess = abs(_OFF_TREND @ jnp.where(jnp.isnan(changes), jnp.nanmean(changes), changes))
        part = jnp.argmax(jnp.where(jnp.isnan(changes), -1, excess))
        latest = jnp.array([[abs(changes[part]), jnp.nansum(abs(changes))]])
        size = jnp.where(jnp.isnan(now.size), jnp.nanmean(abs(values)), now.size)
        return _Cut(places[part + jnp.arange(2)], values[part], jnp.concatenate([now.changes[1:], latest]), size)

    def goes_on(now: _Cut) -> Array:
        is_long = abs(now.ends[1] - now.ends[0]) > FINEST * abs(now.ends[0]) + SHORTEST
        return is_long & ~(now.changes[-1, 0] <= NEGLIGIBLE * now.size) & (now.changes[-1, 0] > 0)

    last = jax.lax.while_loop(goes_on, cut, _Cut(ends, ends, jnp.full((STEADY_CUTS, 2), jnp.inf), jnp.array(jnp.nan)))
    (changes, totals), change = last.changes.T, last.changes[-1, 0]
    # A jump is nearly all of the change around it. Noise, as in (1 − cos x) / x², lies on both sides of its steps.
    stays = ((change < 2 * changes) & (totals < 2 * change)).all()
    noise = abs(jax.vmap(disturbed)(last.ends) - last.values).min()
    return stays & (change > NEGLIGIBLE * (last.size + abs(last.values).mean())) & ~(noise > change / 2)


def _searched(
    function: TracedFunction, defaults: Sequence[float | None], on_state: OnState, at: At, count: int
) -> FoundJumps:
    """Search a function along both axes of the state, from `count` samples."""
    if "callback" in function.record or not (disturbed := _Disturbed(function.recording)).singular:
        return FoundJumps()

    def on_both_lines(t: Array, position: Array, rate: Array, values: list[Array]) -> Array:
        def along(axis: Array, ends: Array) -> Array:
            moved = jnp.array([position[0], rate[0]]).at[axis].set
            return _has_jump(
                lambda first, second: on_state(t, moved(first), moved(second), values),
                lambda place: at(disturbed.recording, t, moved(place), values),
                ends,
            )

        return jax.vmap(along)(jnp.arange(2), jnp.array([position[1:], rate[1:]]))

    return FoundJumps(*map(bool, np.any(sampled(on_both_lines, (3,), defaults, count), axis=0)))


@functools.lru_cache(maxsize=16)
def in_equation(function: TracedFunction, defaults: tuple[float | None, ...], edges: bool) -> FoundJumps:
    """Search an equation for jumps besides those of its switches. `edges` is as in `switches.evaluate`."""
    bounded = Rewriter(function.recording).recording

    def on_state(t: Array, first: Array, second: Array, values: list[Array]) -> Array:
        poles = switches.saturated_poles(bounded)
        evaluate = functools.partial(switches.evaluate, bounded.jaxpr, t, edges=edges, poles=poles)
        own = evaluate(first[0], first[1], values, None)
        return jnp.array([own.value, evaluate(second[0], second[1], values, own.branches).value], float)

    def at(recording: Operation, t: Array, state: Array, values: list[Array]) -> Array:
        return recording(t, *state, *values)[0]

    # Far from the sizes for which it was written, a loop may take all the turns that it is allowed.
    return _searched(function, defaults, on_state, at, NEAR if loops.has_loop(function.recording) else SAMPLES)


@functools.lru_cache(maxsize=16)
def in_force(force: TracedFunction, defaults: tuple[float | None, ...]) -> FoundJumps:
    """Search a force for jumps in the pitch and in its rate, for a cable in the orbit's plane."""
    bounded = Rewriter(force.recording).recording

    def at(recording: Operation, v: Array, state: Array, values: list[Array]) -> Array:
        cosine, sine = jnp.cos(state[0]), jnp.sin(state[0])
        (vector,) = recording(v, jnp.array([cosine, sine, 0]), state[1] * jnp.array([-sine, cosine, 0]), *values)
        return vector @ jnp.array([0.8, 0.48, 0.36])  # nothing special

    def on_state(v: Array, first: Array, second: Array, values: list[Array]) -> Array:
        return jnp.array([at(bounded, v, state, values) for state in (first, second)])

    return _searched(force, defaults, on_state, at, NEAR)  # the pitch and its rate have fixed units
