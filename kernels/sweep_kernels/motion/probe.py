"""How a user's function depends on time, sampled near the start of the motion before anything is integrated."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..kernel import Kernel, Result, Tuning
from ..numerics.sequences import spread_phase
from ..numerics.trig import TAU
from ..physics.models.base import Model
from ..physics.user.survey import SIZE_UNIT, TIME_UNIT, UsersTrace, near_start
from ..physics.user.tracing import acceleration, on_branches
from ..physics.values import Parameters
from ..records import NumericArray, Real
from .measures import larger

ROUNDING = 1e-13  # of a function's size: a difference below this says nothing
PHASES = 12  # at which the period is checked
LATER = (1, 7, 47)  # periods after which the function is compared
SETTLED = 16  # periods. The margins of `mod(t - t0, T)` repeat only once its quotient is past 0


class Sampling(NamedTuple):
    """Where a function is sampled in time."""

    v0: Real
    span: Real  # of the run
    divisions: Real  # of a period
    samples: Real


class FastestFeature(NamedTuple):
    """The quickest change in time that sampling has found in each cell."""

    frequency: NumericArray
    sharpness: NumericArray  # radians between samples
    varies: NumericArray  # 1 if the function, or the place of one of its switches, changes with time at all; else 0


def probing_kernel(function: Callable[..., Result], model: Model) -> Kernel[Result]:
    """Make the kernel of one of this module's functions, for a user's equation."""
    trace, starts = model.users_equation, tuple(parameter.name for parameter in model.starts)
    assert trace is not None
    inputs = (*trace.inputs, TIME_UNIT, SIZE_UNIT, "nu", *starts)
    return Kernel(functools.partial(function, trace=trace), inputs, Tuning(256, vectors=2, compile_quickly=True))


class _Differences(NamedTuple):
    """The differences of the function, and of each margin, along the first axis."""

    recent: Array  # the last four values
    branches: Array
    unbroken: Array  # how many samples in a row have had those branches
    size: Array
    second: Array  # the largest so far
    fourth: Array
    first: Array  # likewise, across switches too


def fastest_feature(p: Parameters, _: None, sampling: Sampling, *, trace: UsersTrace) -> FastestFeature:
    """Find the function's quickest change in time.

    Its frequency is the root of the fourth difference over the second, divided by the samples' spacing.
    With close samples that is a sine's frequency, and √3 over the width of a Gaussian pulse. What the integrator
    locates is left out, but its margins count as functions too.
    """
    x, rate = near_start(p)
    spacing = jnp.minimum(TAU / abs(p["nu"]), sampling.span) / sampling.divisions
    last = sampling.span / spacing + 4  # so that a cell is not sampled past its run for a neighbour's sake
    switched = trace.survey.switched

    def sample(index: Array) -> tuple[Array, Array]:
        evaluated = on_branches(trace, sampling.v0 + (index + 0.5) * spacing, (x, rate), p, pulses=not switched)
        functions, branches = [evaluated.value[None], evaluated.powers], [jnp.zeros_like(x[None])]
        if switched:
            functions.append(evaluated.margins)
            branches += [branch.reshape(-1, *x.shape).astype(float) for branch in evaluated.branches]
        return jnp.concatenate(functions), jnp.concatenate(branches)

    def add_sample(index: Array, so_far: _Differences) -> _Differences:
        values, branches = sample(index)
        unbroken = jnp.where((branches == so_far.branches).all(axis=0) & (index <= last), so_far.unbroken + 1, 1)
        a, b, c, d = so_far.recent
        differences = jnp.stack([abs(b - 2 * c + d), abs(a - 4 * b + 6 * c - 4 * d + values)])
        second, fourth = jnp.where(unbroken >= 5, differences, 0)
        return _Differences(
            recent=jnp.stack([b, c, d, values]),
            branches=branches,
            unbroken=unbroken,
            size=larger(abs(values), so_far.size),  # in this order, a NaN is passed over
            second=larger(second, so_far.second),
            fourth=larger(fourth, so_far.fourth),
            first=larger(jnp.where(index > 0, abs(values - d), 0), so_far.first),
        )

    values, branches = sample(jnp.zeros((), int))
    zero = jnp.zeros_like(values)
    start = _Differences(jnp.stack([zero] * 4), branches, jnp.zeros_like(x), zero, zero, zero, zero)
    seen = jax.lax.fori_loop(0, sampling.samples + 4, add_sample, start)
    # A late time is itself rounded, which a fourth difference would take for a fast feature.
    noise = ROUNDING * (seen.size * (1 + abs(p["nu"] * sampling.v0)))
    ratio = seen.fourth / jnp.maximum(seen.second, seen.fourth / 4)
    sharpness = jnp.where(seen.fourth > noise, jnp.sqrt(ratio), 0).max(axis=0)
    return FastestFeature(sharpness / spacing, sharpness, jnp.where(seen.first.max(axis=0) > 0, 1.0, 0.0))


def period_mismatch(p: Parameters, _: None, v0: Array, *, trace: UsersTrace) -> Array:
    """Return how far the function is from repeating after seven periods or so, over its size.

    Its margins must repeat too: they show a pulse between the phases sampled, and a wall far from the start.
    """
    state, period = near_start(p), TAU / abs(p["nu"])

    def functions(t: Array) -> Array:
        margins = on_branches(trace, t + SETTLED * period, state, p).margins
        return jnp.concatenate([on_branches(trace, t, state, p).value[None], margins])

    def compare(index: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        t, count = v0 + period * spread_phase(index // len(LATER)), jnp.array(LATER, float)[index % len(LATER)]
        now, later = functions(t), functions(t + count * period)
        # An error in the frequency grows with the time, and should count no more for being seen later.
        return larger(abs(later - now) * jnp.minimum(7 / count, 1), so_far[0]), larger(abs(now), so_far[1])

    zero = jnp.zeros_like(functions(period))
    mismatch, size = jax.lax.fori_loop(0, PHASES * len(LATER), compare, (zero, zero))
    return jnp.where(mismatch > 0, mismatch / size, 0).max(axis=0)


def values_in_time(p: Parameters, _: None, times: dict[str, Array], *, trace: UsersTrace) -> Array:
    """Evaluate the function at the time `v0`, plus each of the numbers of `periods`."""
    period = TAU / abs(p["nu"])
    state = near_start(p)
    return jax.lax.map(lambda count: acceleration(trace, times["v0"] + count * period, *state, p), times["periods"])
