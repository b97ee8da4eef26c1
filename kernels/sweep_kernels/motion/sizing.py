"""Measuring how large and how quick the motion of a user's equation is, from the function near its start.

The rules compare the equation with itself, so the results change with the units as the motion does.
docs/explanation/methods/units.md explains them, and their limits. The constants are empirical.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..declarations import Variable
from ..kernel import Kernel, Tuning
from ..numerics.sequences import spread_phase
from ..numerics.trig import TAU
from ..physics.user.survey import SIZE_UNIT, TIME_UNIT, UsersTrace
from ..physics.user.tracing import acceleration
from ..physics.values import Parameters
from ..records import NumericArray, Values

WAVE_SAMPLES, OTHER_SAMPLES, PERIODS = 8, 2048, 1000  # of the force, and the most periods over which they are spread
SMALLEST, LARGEST, BISECTIONS = 2.0**-80, 2.0**80, 14  # amplitudes that are tried
UNSEEN = 1e-12  # a smaller response to a force that is no plain wave is taken for the tail of a pulse that was missed
NEARBY = 1e-6  # of |x|: the least displacement, below which the change in the force may be rounding
NEAR_ZERO = 0.0137  # the angle about which an angle's equation is examined, since 0 itself may be singular
AT_REST = 1e-9  # the displacement at which the stiffness is measured, if nothing moves the start
LINEAR_EXTENT = 1e6  # times its size, for an equation that has no bend
OVERDAMPED = 256  # the most by which the rate of friction may exceed the free frequency
SPIN = 8  # the most by which an angle's initial rate may exceed it
# The time scale is this over a frequency. With the rounding up, frequencies from 0.7 to 1.4 keep their unit of time.
TIME_SCALE = 0.7


class Sizing(NamedTuple):
    """The scales of each cell, in the user's units. `Scales` explains the first three."""

    time: NumericArray
    size: NumericArray  # 0 if it is unknown
    extent: NumericArray
    frequency: NumericArray  # of a free oscillation
    rate: NumericArray  # that a bounded motion may reach


def _first(holds: Callable[[Array], Array], start: Array, factor: float, last: Array | float) -> Array:
    """Multiply `start` by `factor` until the condition holds, or until `last` is passed."""

    def step(so_far: tuple[Array, Array]) -> tuple[Array, Array]:
        value, done = so_far
        done |= holds(value) | ~(value <= last)
        return jnp.where(done, value, factor * value), done

    return jax.lax.while_loop(lambda so_far: ~so_far[1].all(), step, (start, jnp.zeros_like(start, bool)))[0]


class _Start:
    """A user's function about one point, at which it is all but at rest. At rest itself it may be 0/0."""

    def __init__(self, trace: UsersTrace, p: Parameters, x: Array, rate: Array, run: Array) -> None:
        self.trace, self.x, self.rate, self.run = trace, x, rate, run
        self.p: Values = {**p, TIME_UNIT: 1.0, SIZE_UNIT: 1.0}
        self.forcing = abs(p["nu"]) * trace.survey.depends_on_time
        self.period = jnp.where(self.forcing > 0, TAU / self.forcing, 1)
        # The two sides are probed at two times, since a modulated stiffness may vanish at one.
        self._times = run[0] + jnp.minimum(self.period, run[1]) * spread_phase(jnp.arange(2.0))[:, None]
        self._there = self._at(jnp.zeros_like(self._times), 0.0)

    def _at(self, dx: Array, rate: Array | float) -> Array:
        def one(t: Array, dx: Array, rate: Array) -> Array:
            return acceleration(self.trace, t, self.x + dx, rate + NEARBY * self.rate, self.p)

        return jax.vmap(one)(self._times, dx, rate + jnp.zeros_like(dx))

    def change(self, dx: Array, rate: Array | float = 0.0) -> Array:
        """Return the change of the force to each side, for this displacement and rate."""
        sides = jnp.array([[1.0], [-1.0]])
        return self._at(sides * dx, sides * rate) - self._there

    def force(self) -> Array:
        """Return π/2 times the mean size of the force, which is a sine's amplitude and does not overrate a pulse.

        It is sampled in the first period and, unless it is made of plain waves, along the run.
        """
        survey = self.trace.survey
        count = (WAVE_SAMPLES if survey.only_waves else OTHER_SAMPLES) if survey.depends_on_time else 1

        def added(index: Array, so_far: Array) -> Array:
            periods = 1 if survey.only_waves else jnp.where(index % 2 == 0, 1, PERIODS)
            t = self.run[0] + jnp.minimum(periods * self.period, self.run[1]) * spread_phase(index)
            return so_far + _finite(acceleration(self.trace, t, self.x, NEARBY * self.rate, self.p)[None])

        return jax.lax.fori_loop(0, count, added, jnp.zeros_like(self.x)) * (TAU / 4 / count if count > 1 else 1)

    def amplitude(self) -> Array:
        """Return the least displacement at which stiffness and inertia balance the force and the rate, or else 0."""
        force, rate = self.force(), self.rate

        def balances(a: Array) -> Array:
            return ~(abs(self.change(a)).max(axis=0) + self.forcing**2 * a < force + rate * rate / a)

        def bisect(_: Array, so_far: tuple[Array, Array]) -> tuple[Array, Array]:
            a, factor = so_far[0], jnp.sqrt(so_far[1])
            return jnp.where(balances(a * factor), a * factor, a), factor

        coarse = _first(balances, jnp.full_like(force, SMALLEST), 2.0**8, LARGEST)
        found = jax.lax.fori_loop(0, BISECTIONS, bisect, (coarse, jnp.asarray(2.0**-8)))[0]
        least = UNSEEN if self.trace.survey.depends_on_time and not self.trace.survey.only_waves else SMALLEST
        return jnp.where((found > least) & (coarse <= LARGEST), jnp.maximum(found, NEARBY * abs(self.x)), 0)

    def bend(self, first: Array, frequency: Array) -> Array:
        """Return the least amplitude at which the force's slope has changed by half, or infinity if none does."""
        slope = self.change(first, frequency * first) / first
        allowed = 0.5 * jnp.maximum(abs(slope), frequency**2)

        def has_bent(a: Array) -> Array:
            return ~(abs(self.change(a, frequency * a) / a - slope) <= allowed).all(axis=0)

        coarse = _first(has_bent, 16 * first, 16.0, LARGEST)
        return jnp.where(coarse <= LARGEST, _first(has_bent, coarse / 8, 2.0, 0.75 * coarse), jnp.inf)

    def stiffness(self, amplitude: Array) -> tuple[Array, Array]:
        """Return a displacement at which to measure the stiffness, and the stiffness there.

        With no amplitude, a linear spring still shows its stiffness. Any other is measured in the user's own unit.
        """
        tiny = jnp.maximum(AT_REST, NEARBY * abs(self.x))
        near, far = _finite(self.change(tiny)), _finite(self.change(2 * tiny))
        is_linear = abs(far - 2 * near) < 0.1 * near
        displacement = _or_else(amplitude, jnp.where(is_linear, tiny, 1))
        is_known = (amplitude > 0) | is_linear | (self.forcing == 0)  # a forcing's frequency is the better guide
        return displacement, jnp.where(is_known, _finite(self.change(displacement)) / displacement, 0)


def _or_else(first: Array, second: Array | float) -> Array:
    """Return the first where it is positive, and elsewhere the second."""
    return jnp.where(first > 0, first, second)


def _pace(free: Array, forcing: Array) -> Array:
    """Return the frequency that sets the time scale. A verdict needs some periods of a forcing, if there is one."""
    return jnp.where(forcing > 0, jnp.maximum(jnp.clip(free, forcing / 3, 2 * forcing), free / 16), free)


def _finite(values: Array) -> Array:
    """Return the largest size along the first axis, among those that are finite."""
    return jnp.where(abs(values) < jnp.inf, abs(values), 0).max(axis=0)


def measure_scales(
    p: Parameters, _: None, run: Array, *, trace: UsersTrace, starts: tuple[str, ...], angle: bool
) -> Sizing:
    """Measure each cell's scales. `run` holds the time at which the run starts, and its length."""
    x, rate = (p[name] for name in starts)
    start = _Start(trace, p, jnp.full_like(x, NEAR_ZERO) if angle else x, rate, run)
    size = extent = amplitude = jnp.ones_like(x) if angle else start.amplitude()
    displacement, stiffness = start.stiffness(amplitude)
    free = jnp.sqrt(stiffness)
    if angle:  # it may be spun, by its start or by a torque, far faster than it would swing
        free = jnp.maximum(free, jnp.maximum(abs(rate), jnp.sqrt(start.force())) / SPIN)
    speed = displacement * _or_else(jnp.maximum(free, start.forcing), 1)
    friction = _finite(start.change(jnp.zeros_like(x), speed)) / speed
    free = _or_else(free, _or_else(start.forcing, _or_else(friction, 1)))
    free = jnp.maximum(free, jnp.where(amplitude > 0, friction / OVERDAMPED, 0))
    pace = _pace(free, start.forcing)
    frequency = jnp.maximum(free, pace)
    if not angle:
        bend = start.bend(displacement / 16, frequency)
        is_bent = (bend < jnp.inf) & ((amplitude > 0) | (bend > displacement))  # a kink at the start has no size
        size = jnp.where(is_bent, jnp.minimum(_or_else(amplitude, bend), bend), amplitude)
        extent = jnp.where(is_bent, jnp.maximum(amplitude, bend), LINEAR_EXTENT * _or_else(size, 1))
    fastest = jnp.clip(friction, frequency, OVERDAMPED * frequency)
    return Sizing(TIME_SCALE / pace, size, extent, frequency, extent * fastest)


def sizing_kernel(trace: UsersTrace, variables: tuple[Variable, ...]) -> Kernel[Sizing]:
    starts = tuple(variable.start.name for variable in variables)
    function = functools.partial(measure_scales, trace=trace, starts=starts, angle=variables[0].is_angle)
    return Kernel(function, (*trace.inputs, "nu", *starts), Tuning(batch_size=256, vectors=1, compile_quickly=True))
