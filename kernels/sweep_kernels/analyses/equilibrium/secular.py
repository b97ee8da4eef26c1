"""Every equilibrium on a circular orbit.

On the unit sphere V = Σ Q_i u_i²/2 + b·u is stationary where u_i = b_i/(λ − Q_i) and |u| = 1. Between two
poles Q_i, |u|² is convex in λ, so each side of each pole has at most one root, and bisection in the
distance from that pole finds it. A vanishing b_i is replaced by a tiny one, whose roots hug the pole.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...kernel import Kernel, Result, Tuning
from ...physics.forces.base import Force, Load
from ...physics.models.jacobi import potential
from ...physics.models.spatial import Spatial
from ...physics.orbit import Vector, dot
from ...physics.registry import FORCES
from ...physics.values import Parameters
from ...records import NumericArray, Real, Values
from ...status import Status

TINY = 1e-100
BISECTIONS = 70
UNSTABLE, STABLE, UNDECIDED = range(3)


class Equilibria(NamedTuple):
    """Up to six equilibria, in order of their distance from the upward vertical."""

    psi_eq: NumericArray
    phi_eq: NumericArray
    jacobi: NumericArray
    tension: NumericArray
    frequency_low: NumericArray
    frequency_high: NumericArray
    stable: NumericArray
    slack: NumericArray
    equilibria: NumericArray  # how many
    status: NumericArray


class Attitudes(NamedTuple):
    """The pitches and rolls over which the potential is mapped."""

    psi: NumericArray
    phi: NumericArray


class AtRest(NamedTuple):
    """The Jacobi integral and the tension of a cable at rest."""

    jacobi: Real
    tension: Real


def _mean_load(forces: Sequence[Force], p: Values) -> Load:
    circular: Values = {**p, "e": 0.0}
    return Load.total(force.orbit_mean(circular) for force in forces)


def _at_rest(load: Load, u: Vector) -> AtRest:
    along = load.radial_gradient * u[0] ** 2 - load.isotropic_gradient + dot(load.vector or (0.0, 0.0, 0.0), u)
    return AtRest(potential(load, u), along + 1 - u[2] ** 2)


def _root(poles: Array, b: Array, pole: Array, side: Array) -> tuple[Array, Array, Array]:
    """Find the root on one side of a pole. Return u, Q − λ, and whether the root exists."""
    gaps = side * (poles - poles[pole])
    # Of two poles in one place, the first has the roots.
    shadowed = ((gaps == 0) & (jnp.arange(3) < pole)).any()

    def bisect(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = jnp.sqrt(ends[0]) * jnp.sqrt(ends[1])
        squares = (b / (middle - gaps)) ** 2
        short = (squares.sum() > 1) & ((squares / (middle - gaps)).sum() > 0)
        return jnp.where(short, middle, ends[0]), jnp.where(short, ends[1], middle)

    limit = gaps.min(where=gaps > 0, initial=1e30)
    distance = jax.lax.fori_loop(0, BISECTIONS, bisect, (abs(b[pole]), limit))[1]
    u = side * b / (distance - gaps)
    exists = (abs(u @ u - 1) < 1e-9) & (abs(b[pole]) < limit) & ~shadowed
    return u / jnp.linalg.norm(u), side * (gaps - distance), exists


def _one(forces: Sequence[Force], p: Parameters) -> Equilibria:
    load = _mean_load(forces, p)
    force = jnp.array(load.vector)
    poles, b = jnp.array([-load.radial_gradient, 0.0, 1.0]), jnp.where(abs(force) > TINY, -force, TINY)
    pole_of_root, side_of_root = jnp.arange(6) // 2, 1.0 - 2 * (jnp.arange(6) % 2)
    u, curvatures, exists = jax.vmap(_root, (None, None, 0, 0))(poles, b, pole_of_root, side_of_root)
    u = jnp.where(abs(u) < 1e-50, 0, u)
    repeats = (abs(u[:, None] - u).max(axis=-1) < 1e-7) & exists & jnp.tri(6, k=-1, dtype=bool)
    exists &= ~repeats.any(axis=1)
    order = jnp.argsort(jnp.where(exists, -u[:, 0] - 1e-12 * u[:, 1], jnp.inf))
    (x, y, z), curvatures, exists = u[order].T, curvatures[order].T, exists[order]

    # The Hessian on the sphere, and the frequencies with the Coriolis coupling 2 u_z.
    squares = jnp.stack([x, y, z]) ** 2
    trace = (curvatures * (1 - squares)).sum(axis=0)
    determinant = (squares * jnp.roll(curvatures, 1, 0) * jnp.roll(curvatures, 2, 0)).sum(axis=0)
    half = trace / 2 + 2 * z * z
    spread = jnp.sqrt(jnp.where(abs(half**2 - determinant) < 1e-14, 0, half**2 - determinant))
    low, high = jnp.sqrt(half - spread), jnp.sqrt(half + spread)
    flat = abs(determinant) < 1e-12
    minimum = (determinant > 0) & (trace > 0) & ~flat
    at_rest = _at_rest(load, (x, y, z))
    verdict = jnp.select([minimum, jnp.isfinite(low) | flat], [STABLE, UNDECIDED], UNSTABLE)
    # Two equal poles with no force to tell them apart leave a whole circle of equilibria.
    ring = ((poles == jnp.roll(poles, 1)) & (b == TINY) & (jnp.roll(b, 1) == TINY)).any()

    def masked(values: Real, missing: float = jnp.nan) -> Array:
        return jnp.where(exists, values, missing)

    return Equilibria(
        psi_eq=masked(jnp.arctan2(y, x)),
        phi_eq=masked(jnp.arctan2(z, jnp.hypot(x, y))),
        jacobi=masked(at_rest.jacobi),
        tension=masked(at_rest.tension),
        frequency_low=masked(low),
        frequency_high=masked(high),
        stable=masked(verdict, -1),
        slack=masked(at_rest.tension < -1e-12, -1),
        equilibria=exists.sum(),
        status=jnp.where(ring | ~exists[0], Status.degenerate, Status.ok),
    )


def find_equilibria(p: Parameters, batched: None, broadcast: None, *, forces: Sequence[Force]) -> Equilibria:
    """Find every equilibrium of each cell, with its frequencies and its stability."""
    return jax.vmap(functools.partial(_one, forces), out_axes=-1)(p)


def map_potential(p: Parameters, batched: None, attitudes: Attitudes, *, forces: Sequence[Force]) -> AtRest:
    """Evaluate the potential and the tension at many attitudes, for a picture."""
    cable = Spatial().cable((attitudes.psi[..., None], attitudes.phi[..., None]), (0.0, 0.0))
    return _at_rest(_mean_load(forces, p), cable.direction)


def at_rest_kernel(function: Callable[..., Result], batch_size: int = 1) -> Kernel[Result]:
    """Build the kernel of `find_equilibria` or `map_potential`.

    It has every force with a potential, acting or not. They cost so little that one compilation serves every scenario.
    """
    forces = tuple(force for force in FORCES if force.has_potential)
    inputs = tuple(name for force in forces for name in force.inputs)
    return Kernel(functools.partial(function, forces=forces), inputs, Tuning(batch_size, compile_quickly=True))
