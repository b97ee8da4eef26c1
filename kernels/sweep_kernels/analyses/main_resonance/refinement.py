"""Choosing the resolution: solve on finer and finer tori until two in a row agree."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from ...numerics.torus import Torus
from ...numerics.trees import select
from ...records import Numbers
from .averaging import Approximation, Averaging, PublishedCurve
from .harmonic_balance import HarmonicBalance
from .iteration import Iterate
from .kernels import Scheme


class Secant(NamedTuple):
    """Where a fold lies along the curve of folds."""

    excess: Numbers  # the log(E/E_k) that a cubic spring would have there
    slope: Numbers  # of the true log E with that


class LevelSolution(NamedTuple):
    state: Iterate
    values: Array  # what must agree, each scaled to the unit of `error`
    error: Array
    secant: Secant | None = None


def approximations(scheme: Scheme) -> list[Approximation]:
    """The first needs no series, and gives the others their first guess."""
    if scheme.method == "full":
        return [Averaging(), *(HarmonicBalance(Torus(*level)) for level in scheme.levels)]
    return [Averaging() if scheme.method == "averaged" else PublishedCurve()]


def refine_until_converged(
    levels: Sequence[Approximation],
    solve: Callable[[Approximation, LevelSolution, Array], LevelSolution],
    first: LevelSolution,
    allowed: Numbers,
    wanted: Array,
) -> LevelSolution:
    """From `first`, solved at the first level, to the answer on the last torus. Its error is infinite without one.

    The error is the change from the torus before, and so overstates that of the finer answer returned.
    """
    if len(levels) == 1:
        return first
    best, previous, done = first, first._replace(error=jnp.asarray(jnp.inf)), jnp.asarray(False)
    answer_error, failures = jnp.asarray(jnp.inf), jnp.asarray(0)
    for level in levels[1:]:
        best = best._replace(state=best.state._replace(coefficients=level.torus.padded(best.state.coefficients)))
        active = wanted & ~done & (failures < 2)
        latest = solve(level, best, active)
        solved = active & jnp.isfinite(latest.error)
        error = jnp.max(abs(latest.values - previous.values)) + latest.error + previous.error
        done |= solved & (error <= allowed)
        answer_error = jnp.where(solved & done, error, answer_error)
        best, failures = select(solved, latest, best), jnp.where(solved, 0, failures + 1)
        previous = latest._replace(error=jnp.where(solved, latest.error, jnp.inf))
    return best._replace(error=answer_error)
