"""Every equilibrium on a circular orbit.

On the unit sphere V = Σ Q_i u_i²/2 + b·u is stationary where u_i = b_i/(λ − Q_i) and |u| = 1. Between two
poles Q_i, |u|² is convex in λ, so each side of each pole has at most one root, and bisection in the
distance from that pole finds it. A vanishing b_i is replaced by a tiny one, whose roots hug the pole.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from ..models import forces, spatial
from ..models.base import Clock, Parameters
from ..status import Status

TINY = 1e-100
BISECTIONS = 70
PERIGEE = Clock(0.0, 0.0, 1.0, 0.0)


def _at_rest(u: Any, p: Parameters) -> dict[str, Array]:
    (stretch, squeeze), force = forces.gravity(PERIGEE, p), forces.orbit_mean(p)
    tension = stretch * u[0] ** 2 - squeeze + spatial.dot(force, u) + 1 - u[2] ** 2
    return {"jacobi": spatial.potential(u, stretch, squeeze, force), "tension": tension}


def _root(poles: Array, b: Array, pole: Array, side: Array) -> tuple[Array, Array, Array]:
    """u, Q − λ, and whether the root exists."""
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
    return (
        u / jnp.linalg.norm(u),
        side * (gaps - distance),
        (abs(u @ u - 1) < 1e-9) & (abs(b[pole]) < limit) & ~shadowed,
    )


def _one(p: Parameters) -> dict[str, Array]:
    p = p.but(e=0.0)
    stretch, force = forces.gravity(PERIGEE, p)[0], jnp.stack(forces.orbit_mean(p))
    poles, b = jnp.stack([-stretch, 0.0, 1.0]), jnp.where(abs(force) > TINY, -force, TINY)
    u, curvatures, exists = jax.vmap(_root, (None, None, 0, 0))(
        poles, b, jnp.arange(6) // 2, 1.0 - 2 * (jnp.arange(6) % 2)
    )
    u = jnp.where(abs(u) < 1e-50, 0, u)
    twins = (abs(u[:, None] - u).max(axis=-1) < 1e-7) & exists & jnp.tri(6, k=-1, dtype=bool)
    exists &= ~twins.any(axis=1)
    order = jnp.argsort(jnp.where(exists, -u[:, 0] - 1e-12 * u[:, 1], jnp.inf))
    (x, y, z), curvatures, exists = u[order].T, curvatures[order].T, exists[order]

    # The Hessian on the sphere, and the frequencies with the Coriolis coupling 2 u_z.
    squares: Any = jnp.stack([x, y, z]) ** 2
    trace = (curvatures * (1 - squares)).sum(axis=0)
    determinant = (squares * jnp.roll(curvatures, 1, 0) * jnp.roll(curvatures, 2, 0)).sum(axis=0)
    half = trace / 2 + 2 * z * z
    spread = jnp.sqrt(jnp.where(abs(half**2 - determinant) < 1e-14, 0, half**2 - determinant))
    low, high = jnp.sqrt(half - spread), jnp.sqrt(half + spread)
    flat = abs(determinant) < 1e-12
    minimum = (determinant > 0) & (trace > 0) & ~flat
    found = {
        "psi_eq": jnp.arctan2(y, x),
        "phi_eq": jnp.arctan2(z, jnp.hypot(x, y)),
        **_at_rest((x, y, z), p),
        "frequency_low": low,
        "frequency_high": high,
    }
    verdict = jnp.select([minimum, jnp.isfinite(low) | flat], [1, 2], 0)
    # Two equal poles with no force to tell them apart leave a whole circle of equilibria.
    ring = ((poles == jnp.roll(poles, 1)) & (b == TINY) & (jnp.roll(b, 1) == TINY)).any()
    return {
        **{name: jnp.where(exists, values, jnp.nan) for name, values in found.items()},
        "stable": jnp.where(exists, verdict, -1),
        "slack": jnp.where(exists, found["tension"] < -1e-12, -1),
        "count": exists.sum(),
        "status": jnp.where(ring | ~exists[0], Status.degenerate, Status.ok),
    }


def equilibria(p: Parameters, shared: dict[str, Array]) -> dict[str, Array]:
    """Up to six, in order of their distance from the upward vertical."""
    return jax.vmap(_one, out_axes=-1)(p)


def landscape(p: Parameters, shared: dict[str, Array]) -> dict[str, Array]:
    """The potential and the tension at rest, over the attitudes `psi` and `phi`."""
    p = p.but(e=0.0, psi0=shared["psi"][..., None], phi0=shared["phi"][..., None])
    return _at_rest(spatial.initial(p)[0], p)
