"""One step of Dormand and Prince's eighth-order pair, with diffrax's coefficients, for dy/dt = field(t, y).

A state is a tuple of arrays, each with one value per cell. The time may be a scalar, or have one value per cell too.

Its *pairs* (see states.py) are stepped in Nyström's form. That gives the same result, but stores only the
accelerations, which halves the memory traffic.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..records import Real, State
from .states import coordinates, driven, joined

Field = Callable[[Array, State], Sequence[Array]]
STAGES = 14  # the last is the end of the step


class _Tableau(NamedTuple):
    nodes: np.ndarray
    once: np.ndarray  # the weights that integrate the slopes once, by (stage, slope)
    twice: np.ndarray
    error_once: np.ndarray
    error_twice: np.ndarray


@functools.cache
def _tableau() -> _Tableau:
    import diffrax

    pair = diffrax.Dopri8.tableau
    once = np.array([np.pad(row, (0, STAGES - len(row))) for row in (np.zeros(0), *pair.a_lower)])
    return _Tableau(np.array([0.0, *pair.c]), once, once @ once, np.asarray(pair.b_error), pair.b_error @ once)


def _combine(weights: np.ndarray | Array, slopes: Sequence[Array]) -> Real:
    if isinstance(weights, np.ndarray):
        terms = [float(weight) * slopes[i] for i, weight in enumerate(weights) if abs(weight) > 1e-15]
    else:
        terms = [weights[i] * slopes[i] for i in range(STAGES - 1)]
    return sum(terms[1:], terms[0]) if terms else 0.0


class Step(NamedTuple):
    """A step that has been taken. The last three fields have an entry for each `driven` variable."""

    h: Array
    start: State
    end: State
    error: State
    first_slopes: State
    last_slopes: State
    means: State  # over the step

    def at_fraction(self, s: Array) -> State:
        """Interpolate the state at this fraction of the step.

        A driven variable gets the quartic with its values and slopes at both ends and its mean. A coordinate gets
        the integral of its rate's quartic.
        """
        h, r, pairs = self.h, 1 - s, len(self.start) - len(self.means)
        ends = driven(self.start, pairs), driven(self.end, pairs), self.first_slopes, self.last_slopes, self.means
        parts = list(zip(*ends, strict=True))

        def integral(u0: Array, u1: Array, a0: Array, a1: Array, mean: Array) -> Array:
            values = s * r**3 * (1 + 3 * s) * u0 - r * s**3 * (1 + 3 * r) * u1
            return s**3 * (10 - 15 * s + 6 * s * s) * mean + values + h * (s * r) ** 2 / 2 * (r * a0 + s * a1)

        def value(u0: Array, u1: Array, a0: Array, a1: Array, mean: Array) -> Array:
            values = r * r * (1 - 3 * s) * (1 + 5 * s) * u0 + s * s * (1 - 3 * r) * (1 + 5 * r) * u1
            return 30 * (s * r) ** 2 * mean + values + h * s * r / 2 * (r * (2 - 5 * s) * a0 - s * (2 - 5 * r) * a1)

        moved = [q0 + h * integral(*part) for q0, part in zip(coordinates(self.start, pairs), parts, strict=False)]
        return joined(moved, [value(*part) for part in parts])


def step(field: Field, t0: Real, t1: Real, start: State, pairs: int, unroll: bool = False) -> Step:
    """Take one step from `t0` to `t1`.

    With `unroll` the stages are written out, and stay in registers in a fused kernel or on a GPU. Without it they
    compile several times sooner.
    """
    tableau, span = _tableau(), jnp.asarray(t1 - t0)
    firsts, others, h = coordinates(start, pairs), driven(start, pairs), span.astype(start[0].dtype)

    def mean(node: Real, twice: np.ndarray | Array, i: int, slopes: Sequence[Sequence[Array]]) -> Array:
        return jnp.asarray(node * others[i] + h * _combine(twice, slopes[i]))

    def state(node: Real, twice: np.ndarray | Array, once: np.ndarray | Array, slopes: list[list[Array]]) -> State:
        moved = [q0 + h * mean(node, twice, i, slopes) for i, q0 in enumerate(firsts)]
        return joined(moved, [u0 + h * _combine(once, a) for u0, a in zip(others, slopes, strict=True)])

    slopes: list[list[Array]] = [[] for _ in others]
    if unroll:
        for node, twice, once in zip(tableau.nodes.tolist(), tableau.twice, tableau.once, strict=True):
            end = state(node, twice, once, slopes) if slopes[0] else start
            newest = driven(field(jnp.asarray(t0 + node * span), end), pairs)
            slopes = [[*old, new] for old, new in zip(slopes, newest, strict=True)]
    else:
        nodes, twices, onces = (jnp.asarray(table, h.dtype) for table in (tableau.nodes, tableau.twice, tableau.once))

        def add_stage(i: Array, stacks: list[Array]) -> list[Array]:
            at = state(nodes[i], twices[i], onces[i], [list(jnp.unstack(stack)) for stack in stacks])
            both = zip(stacks, driven(field(nodes[i] * span + t0, at), pairs), strict=True)
            return [jax.lax.dynamic_update_index_in_dim(old, new, i, 0) for old, new in both]

        stacks = jax.lax.fori_loop(0, STAGES, add_stage, [jnp.zeros((STAGES, *u0.shape), u0.dtype) for u0 in others])
        slopes = [list(jnp.unstack(stack)) for stack in stacks]
        end = state(1.0, tableau.twice[-1], tableau.once[-1], slopes)

    error = joined(
        [h * h * _combine(tableau.error_twice, a) for a in slopes[:pairs]],
        [h * _combine(tableau.error_once, a) for a in slopes],
    )
    means = tuple(mean(1.0, tableau.twice[-1], i, slopes) for i in range(len(others)))
    return Step(h, start, end, error, tuple(a[0] for a in slopes), tuple(a[-1] for a in slopes), means)
