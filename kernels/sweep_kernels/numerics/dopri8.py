"""Dormand and Prince's eighth-order pair in Nyström's form, as a diffrax solver for q'' = a(t, q, q').

Only accelerations are stored, which halves the memory traffic of the first-order form. Every leaf of
the state holds one value per cell, and the time may be a scalar or one value per cell.
"""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..records import Numbers

_TABLEAU = diffrax.Dopri8.tableau
_NODES = np.array([0.0, *_TABLEAU.c])
_STAGES = len(_NODES)  # the last stage is the end of the step
_RATE = np.array([np.pad(row, (0, _STAGES - len(row))) for row in (np.zeros(0), *_TABLEAU.a_lower)])
_POSITION = _RATE @ _RATE
_RATE_ERROR = np.asarray(_TABLEAU.b_error)
_POSITION_ERROR = _RATE_ERROR @ _RATE


class State(NamedTuple):
    """Each part is an array, or a tuple of them."""

    q: Numbers
    rates: Numbers


Acceleration = Callable[[Numbers, State], Numbers]


def _combine(weights: np.ndarray | Array, slopes: Numbers) -> Numbers:
    if isinstance(weights, np.ndarray):
        return sum(float(weight) * slopes[i] for i, weight in enumerate(weights) if abs(weight) > 1e-15)
    return sum(weights[i] * slopes[i] for i in range(_STAGES - 1))


class Hermite(diffrax.AbstractLocalInterpolation):
    """The quintic that matches q, q' and q'' at both ends of a step."""

    t0: Numbers  # type: ignore[misc]
    t1: Numbers  # type: ignore[misc]
    y0: State
    y1: State
    a0: Numbers
    a1: Numbers

    def evaluate(self, t0: Numbers, t1: Numbers = None, left: bool = True) -> State:
        if t1 is not None:
            return jax.tree.map(jnp.subtract, self.evaluate(t1), self.evaluate(t0))
        return self.at_fraction((t0 - self.t0) / (self.t1 - self.t0))

    def at_fraction(self, s: Numbers) -> State:
        h, r = self.t1 - self.t0, 1 - s

        def position(q0: Array, u0: Array, q1: Array, u1: Array, a0: Array, a1: Array) -> Array:
            rates = s * r**3 * (1 + 3 * s) * u0 - r * s**3 * (1 + 3 * r) * u1
            accelerations = h * (s * r) ** 2 / 2 * (r * a0 + s * a1)
            return q0 + s**3 * (10 - 15 * s + 6 * s * s) * (q1 - q0) + h * (rates + accelerations)

        def rate(q0: Array, u0: Array, q1: Array, u1: Array, a0: Array, a1: Array) -> Array:
            rates = r * r * (1 - 3 * s) * (1 + 5 * s) * u0 + s * s * (1 - 3 * r) * (1 + 5 * r) * u1
            short = abs(h) <= jnp.finfo(q0.dtype).eps ** 0.25  # the difference q1 − q0 is then mostly rounding
            mean = jnp.where(short, (u0 + u1) / 2 + h * (a0 - a1) / 12, (q1 - q0) / h)
            return 30 * (s * r) ** 2 * mean + rates + h * s * r / 2 * (r * (2 - 5 * s) * a0 - s * (2 - 5 * r) * a1)

        return State(*(jax.tree.map(part, *self.y0, *self.y1, self.a0, self.a1) for part in (position, rate)))


class Step(NamedTuple):
    """What diffrax asks of a solver's step."""

    y1: Numbers
    error: State | None
    interpolation: dict[str, Numbers]
    solver_state: Numbers
    result: Numbers  # one of diffrax.RESULTS


class Dopri8Nystrom(diffrax.AbstractAdaptiveSolver):
    """The solver state sums the size of every step's error estimate.

    Unrolled stages stay in registers in a fused kernel or on a GPU; rolled ones compile several times sooner.
    """

    unroll: bool = False

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., Hermite]] = Hermite

    def order(self, terms: diffrax.AbstractTerm) -> int:
        return 8

    def init(self, terms: diffrax.AbstractTerm, t0: Numbers, t1: Numbers, y0: State, args: None) -> State:
        return jax.tree.map(jnp.zeros_like, y0)

    def func(self, terms: diffrax.AbstractTerm, t0: Numbers, y0: State, args: None) -> State:
        return terms.vf(t0, y0, args)

    def step(
        self,
        terms: diffrax.AbstractTerm,
        t0: Numbers,
        t1: Numbers,
        y0: State,
        args: None = None,
        solver_state: State | None = None,
        made_jump: Numbers = False,
    ) -> Step:
        leaves = jax.tree.leaves(y0.q)
        starts = list(zip(leaves, jax.tree.leaves(y0.rates), strict=True))
        h = jnp.asarray(t1 - t0, leaves[0].dtype)

        def shaped(arrays: list[Numbers]) -> Numbers:
            return jax.tree.unflatten(jax.tree.structure(y0.q), arrays)

        def state(node: Numbers, position: Numbers, rate: Numbers, slopes: list[Numbers]) -> State:
            pairs = list(zip(starts, slopes, strict=True))
            q = [q0 + h * (node * u0 + h * _combine(position, a)) for (q0, u0), a in pairs]
            rates = [u0 + h * _combine(rate, a) for (_, u0), a in pairs]
            return State(shaped(q), shaped(rates))

        def stage(node: Numbers, position: Numbers, rate: Numbers, slopes: list[Numbers]) -> list[Array]:
            return jax.tree.leaves(terms.vf(t0 + node * (t1 - t0), state(node, position, rate, slopes), args).rates)

        slopes: list[Numbers]
        if self.unroll:
            slopes = [[] for _ in leaves]
            for i in range(_STAGES):
                newest = stage(float(_NODES[i]), _POSITION[i], _RATE[i], slopes)
                slopes = [[*old, new] for old, new in zip(slopes, newest, strict=True)]
        else:
            nodes, positions, rates = (jnp.asarray(table, h.dtype) for table in (_NODES, _POSITION, _RATE))

            def add_stage(i: Array, slopes: list[Array]) -> list[Array]:
                pairs = zip(
                    slopes, stage(nodes[i], positions[i], rates[i], list(map(jnp.unstack, slopes))), strict=True
                )
                return [jax.lax.dynamic_update_index_in_dim(old, new, i, 0) for old, new in pairs]

            slopes = jax.lax.fori_loop(0, _STAGES, add_stage, [jnp.zeros((_STAGES, *q.shape), q.dtype) for q in leaves])
            slopes = list(map(jnp.unstack, slopes))

        y1 = state(1.0, _POSITION[-1], _RATE[-1], slopes)
        error = State(
            shaped([h * h * _combine(_POSITION_ERROR, a) for a in slopes]),
            shaped([h * _combine(_RATE_ERROR, a) for a in slopes]),
        )
        a0, a1 = (shaped([a[end] for a in slopes]) for end in (0, -1))
        if solver_state is not None:
            solver_state = jax.tree.map(lambda so_far, new: so_far + abs(new), solver_state, error)
        return Step(y1, error, {"y0": y0, "y1": y1, "a0": a0, "a1": a1}, solver_state, diffrax.RESULTS.successful)


def second_order(acceleration: Acceleration) -> diffrax.ODETerm:
    """The term of q'' = acceleration(t, state)."""
    return diffrax.ODETerm(lambda t, y, _: State(y.rates, acceleration(t, y)))
