"""Parametric resonance near ω = 1/2 in the full equation, at one parameter point.

A motion of period 4π is ψ = b(v) + √s w(v): b has period 2π, and w, which changes sign over an orbit,
has the first harmonic cos(v/2 + θ). Galerkin's equations fix the other harmonics and any two of the five
scalars θ, n2, γ, e and s. The tongue's edges are the limit s → 0. Holding θ keeps the problem regular
where the two edges meet.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient

from ...numerics import fixed_point
from ...numerics.dopri8 import State
from ...numerics.equal_steps import integrate
from ...numerics.torus import angles
from ...numerics.trees import select
from ...numerics.trig import TAU
from ...physics.orbit import OrbitPhase
from ...physics.values import Parameters
from ...records import Numbers
from ..main_resonance.kernels import UNFORCED
from ..pointwise import MIN_DAMPING
from .kernels import Branch

THETA, N2, GAMMA, ECCENTRICITY, AMPLITUDE_SQUARED = range(5)  # the scalars' places in the unknowns z
HARMONICS = (8, 14, 22)  # to follow a branch, to refine it, and to measure the error of that
VANISHING = 1e-10  # the s of an edge


def _basis(frequencies: np.ndarray, v: Numbers) -> np.ndarray:
    """(derivative, point, coefficient), with a cosine and a sine for each frequency."""
    orders = np.arange(3)[:, None, None, None]
    phases = np.multiply.outer(np.outer(v, frequencies), np.ones(2)) - np.array([0, np.pi / 2]) + orders * np.pi / 2
    return (frequencies[:, None] ** orders * np.cos(phases)).reshape(3, len(v), -1)


def _bases(harmonics: int, v: Numbers) -> tuple[np.ndarray, np.ndarray]:
    return np.delete(_basis(np.arange(harmonics + 1.0), v), 1, axis=-1), _basis(np.arange(harmonics) + 0.5, v)


def _parts(z: Array, v: Numbers) -> tuple[Array, Array]:
    """b and w with their derivatives. z holds the scalars, then b's coefficients, then w's beyond its first
    harmonic.
    """
    harmonics = (len(z) - 4) // 4
    even, odd = _bases(harmonics, v)
    first = jnp.stack([jnp.cos(z[THETA]), -jnp.sin(z[THETA])])
    return even @ z[5 : 6 + 2 * harmonics], odd @ jnp.concatenate([first, z[6 + 2 * harmonics :]])


def _at(z: Array, p: Parameters) -> Parameters:
    return p.replace(n2=z[N2], gamma=z[GAMMA], e=z[ECCENTRICITY])


def _residual(z: Array, p: Parameters) -> Array:
    harmonics = (len(z) - 4) // 4
    v = angles(3 * harmonics)
    (b, w), size = _parts(z, v), jnp.sqrt(z[AMPLITUDE_SQUARED])
    psi = b[:, None] + size * np.array([[1.0], [-1.0]]) * w[:, None]
    (torque,), k = UNFORCED.equation(OrbitPhase(v, np.sin(v), np.cos(v)), [psi[0]], [psi[1]], _at(z, p))
    first, second = k * psi[2] - torque
    even, odd = _bases(harmonics, v)
    return jnp.concatenate([(first + second) @ even[0], (first - second) @ odd[0] / size]) / len(v)


def _refined(z: Array, harmonics: int) -> Array:
    old = (len(z) - 4) // 4
    gap = jnp.zeros(2 * (harmonics - old))
    return jnp.concatenate([z[: 6 + 2 * old], gap, z[6 + 2 * old :], gap])


def _newton(z: Array, p: Parameters, held: Array, values: Array) -> tuple[Array, Array]:
    """The step toward the solution with the scalars `held` at `values`, and its response to the first of them."""
    matrix = jnp.concatenate([jax.nn.one_hot(held, len(z)), jax.jacfwd(_residual)(z, p)])
    right = jnp.concatenate([values - z[held], -_residual(z, p)])
    step, response = jnp.linalg.solve(matrix, jnp.stack([right, jnp.zeros_like(z).at[0].set(1)], axis=1)).T
    return step, response


class _Newton(NamedTuple):
    steps: Numbers
    z: Array
    size: Numbers  # of the last step


def _solve(z: Array, p: Parameters, held: Numbers, values: Array, wanted: Numbers = True) -> Array:
    """The solution, or NaN if Newton's method does not home in on one nearby."""

    def step(now: _Newton) -> _Newton:
        change, _ = _newton(now.z, p, jnp.asarray(held), values)
        return _Newton(now.steps + 1, (now.z + change).at[AMPLITUDE_SQUARED].max(VANISHING), abs(change[N2:]).max())

    def unfinished(now: _Newton) -> Array:
        return wanted & (now.steps < 12) & (now.size > 1e-9)

    end = jax.lax.while_loop(unfinished, step, _Newton(0, z, jnp.inf))
    return jnp.where((end.size < 1e-7) & (abs(end.z - z).max() < 0.5), end.z, jnp.nan)


class _Ramp(NamedTuple):
    done: Numbers  # the share of the way
    step: Numbers
    z: Array
    slope: Array


def _ramp(z: Array, p: Parameters, held: Numbers, end: Array, wanted: Numbers) -> Array:
    """Move the held scalars to `end` in steps that halve when the solution changes too fast. NaN at a fold.

    `numerics.continuation` passes folds, but it solves by cofactors, which forty unknowns rule out.
    """
    start = z[jnp.asarray(held)]

    def stage(carry: tuple[Numbers, _Ramp]) -> tuple[Numbers, _Ramp]:
        stages, now = carry
        step = jnp.minimum(now.step, 1 - now.done)
        guess = (now.z + step * now.slope).at[AMPLITUDE_SQUARED].max(VANISHING)
        solved = _solve(guess, p, held, start + (now.done + step) * (end - start))
        taken = _Ramp(now.done + step, 1.5 * step, solved, (solved - now.z) / step)
        return stages + 1, select(abs(solved - guess).max() < 0.1, taken, now._replace(step=step / 2))

    def unfinished(carry: tuple[Numbers, _Ramp]) -> Array:
        stages, now = carry
        return wanted & (stages < 200) & (now.done < 1 - 1e-12) & (now.step > 1e-4) & jnp.isfinite(now.z[N2])

    _, last = jax.lax.while_loop(unfinished, stage, (0, _Ramp(0.0, 0.1, z, jnp.zeros_like(z))))
    return jnp.where(last.done >= 1 - 1e-12, last.z, jnp.nan)


def _finest(z: Array, p: Parameters, held: Numbers, values: Array, wanted: Numbers) -> tuple[Array, Array]:
    """The solution with the most harmonics, and the change that the last refinement made to the scalars."""
    middle = _solve(_refined(z, HARMONICS[1]), p, held, values, wanted)
    fine = _solve(_refined(middle, HARMONICS[2]), p, held, values, wanted)
    return fine, abs(fine[:5] - middle[:5])


def _seed(p: Parameters, theta: Numbers, e: Numbers) -> Array:
    scalars = jnp.stack([theta, 0.25 - 5 * p["A"] + p["B"], jnp.zeros_like(e), e, jnp.full_like(e, VANISHING)])
    return jnp.concatenate([scalars, jnp.zeros(4 * HARMONICS[0] - 1)])


def strength(p: Parameters) -> Array:
    """To first order the tongue is (ω² − 1/4)² + γ²/4 < (e · strength / 2)²."""
    return 0.75 + 10 * p["A"] - p["B"]


def critical(p: Parameters) -> tuple[Array, Array]:
    """z at the least eccentricity that excites the motion, differentiably; and the error of that eccentricity."""
    fixed, held = stop_gradient(p), jnp.array([THETA, GAMMA, AMPLITUDE_SQUARED])

    def improve(z: Array, p: Parameters) -> Array:
        gamma = -jnp.maximum(abs(p["gamma"]), MIN_DAMPING)
        step, response = _newton(z, p, held, jnp.stack([z[THETA], gamma, VANISHING]))
        return (
            z + step - response * jnp.clip(response[ECCENTRICITY] / (4 * z[ECCENTRICITY]), -0.2, 0.2)
        )  # e ∝ 1/sin 2θ near its minimum

    def minimise(z: Array) -> Array:
        solved, size = fixed_point.iterate(lambda z: improve(z, fixed), z, 1e-9, fixed_point.AndersonOptions(3, 40))
        return jnp.where((size < 1e-7) & (solved[ECCENTRICITY] > 0) & (solved[ECCENTRICITY] < 1), solved, jnp.nan)

    gamma, theta = -jnp.maximum(abs(fixed["gamma"]), MIN_DAMPING), jnp.sign(strength(fixed)) * np.pi / 4
    end = jnp.stack([theta, gamma, VANISHING])
    z = _ramp(_seed(fixed, theta, abs(gamma / strength(fixed)) / 20), fixed, held, end, True)
    middle = minimise(_refined(z, HARMONICS[1]))
    fine = minimise(_refined(middle, HARMONICS[2]))
    safe = fixed_point.only_where(jnp.isfinite(fine[ECCENTRICITY]), p)
    return fixed_point.implicit(lambda z: improve(z, safe), fine, fixed_point.AndersonOptions(5, 40)), abs(
        fine[ECCENTRICITY] - middle[ECCENTRICITY]
    )


def _trace(z: Array, p: Parameters) -> Array:
    """Of the monodromy over two orbits."""
    q, (b, w) = _at(z, p), _parts(z, np.zeros(1))
    psi, rate, _ = (b + jnp.sqrt(z[AMPLITUDE_SQUARED]) * w)[:, 0]

    def end(start: Array) -> Array:
        def acceleration(v: Array, state: State) -> Array:
            return UNFORCED.equation(OrbitPhase.at(v), [state.q], [state.rates], q).accelerations[0]

        return jnp.stack(integrate(acceleration, 0.0, 2 * TAU, 160, State(*start)).end)

    return jnp.trace(jax.jacfwd(end)(jnp.stack([psi, rate])))


def branch(p: Parameters, tip: Array, side: Array, is_open: Array) -> Branch:
    """One edge of the tongue, and the motion born there, followed to the given n2. `tip` is the critical z."""
    gamma, e = -abs(p["gamma"]), p["e"]
    # Near the tip the edge is solved at its expected θ, and from there it is followed in e.
    least = tip[ECCENTRICITY] * jnp.minimum(abs(gamma) / MIN_DAMPING, 1)
    near = jnp.minimum(e, jnp.maximum(1.5 * least, 1e-3))
    opening = jnp.arccos(jnp.minimum(least / near, 1)) * 2 / np.pi
    theta = tip[THETA] + opening * ((jnp.sign(tip[THETA]) + side) * np.pi / 4 - tip[THETA])
    z = _ramp(
        _seed(p, theta, near / 20),
        p,
        [THETA, ECCENTRICITY, AMPLITUDE_SQUARED],
        jnp.stack([theta, near, VANISHING]),
        is_open,
    )
    on_edge = [GAMMA, ECCENTRICITY, AMPLITUDE_SQUARED], jnp.stack([gamma, e, VANISHING])
    z = _ramp(_solve(z, p, on_edge[0], on_edge[1].at[1].set(near), is_open), p, *on_edge, is_open)
    edge, edge_error = _finest(z, p, *on_edge, is_open)

    nearby = _solve(z, p, on_edge[0], on_edge[1].at[2].set(1e-4), is_open)
    exists = is_open & ~((p["n2"] - edge[N2]) * (nearby[N2] - z[N2]) <= 0)
    held, end = [GAMMA, ECCENTRICITY, N2], jnp.stack([gamma, e, p["n2"]])
    near_edge = abs(p["n2"] - edge[N2]) < abs(nearby[N2] - z[N2])
    z = _ramp(nearby, p, held, jnp.where(near_edge, end.at[2].set(nearby[N2]), end), exists)
    motion, error = _finest(z, p, held, end, exists)
    determinant = jnp.exp(2 * TAU * gamma / jnp.sqrt(1 - e * e))
    return Branch(
        edge=edge[N2],
        amplitude=jnp.where(exists, 2 * jnp.sqrt(motion[AMPLITUDE_SQUARED]), 0),
        stable=abs(_trace(motion, p)) <= 1 + determinant + 1e-9,
        edge_error=edge_error[N2],
        amplitude_error=jnp.where(exists, error[AMPLITUDE_SQUARED] / jnp.sqrt(motion[AMPLITUDE_SQUARED]), 0),
    )
