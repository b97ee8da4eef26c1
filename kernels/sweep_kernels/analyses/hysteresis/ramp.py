"""The motion of the hysteresis experiment: the force's frequency changes slowly, and the amplitude is recorded."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...kernel import Kernel, Tuning
from ...motion import measures
from ...motion.flow import Flow, Gates
from ...numerics import progress
from ...numerics.trig import TAU, sincos, wrap
from ...physics.models.base import Model
from ...physics.orbit import OrbitPhase
from ...physics.values import Parameters
from ...records import NumericArray, Real, State

BATCH_SIZE = 16


class RampStart(NamedTuple):
    """Where each cell starts. The state has a row for each variable, and a last one for the force's phase."""

    state: NumericArray
    frequencies: NumericArray | None = None  # where each cell has its own


class RampSettings(NamedTuple):
    """What all the cells of a launch share."""

    orbits: Real  # a sample
    steps: Real  # an orbit
    frequencies: NumericArray | None = None  # at the two ends of each sample


class RampSamples(NamedTuple):
    """The record of a ramp as the host gets it, with a row for each sample."""

    state: np.ndarray  # at the sample's start
    amplitude: np.ndarray
    error: np.ndarray  # per orbit


def follow_ramp(
    p: Parameters, start: RampStart, settings: RampSettings, *, model: Model, accuracy: float, unroll: bool
) -> RampSamples:
    """Follow the motion through every sample. `accuracy` is that of the sines."""
    span = TAU * settings.orbits  # whole orbits, so that every sample starts at perigee
    frequencies = jnp.asarray(settings.frequencies if start.frequencies is None else start.frequencies)
    flow, e = Flow(model, p, unroll), model.eccentricity(p)

    def sample(carry: tuple[Array, Array], ends: Array) -> tuple[tuple[Array, Array], RampSamples]:
        count, state = carry
        (*y, first_phase), (first_nu, last_nu) = state, ends
        chirp = (last_nu - first_nu) / (2 * span)

        def force_phase(v: Real) -> Array:
            return first_phase + v * (first_nu + chirp * v)

        def field(gates: Gates, v: Array, now: State) -> Sequence[Array]:
            sine, cosine = sincos(force_phase(v), accuracy)
            own = model.field(OrbitPhase(v, *sincos(v, accuracy), sine, gates), now[:-2], p, accuracy)
            # Two further variables integrate the lead against the force's sine and cosine.
            weighted = now[0] * measures.window(v, 0.0, span)
            return *own, weighted * sine, weighted * cosine

        zero = jnp.zeros_like(first_phase)
        steps = settings.orbits * settings.steps
        (*y, sine_sum, cosine_sum), error = flow.in_equal_steps(field, (*y, zero, zero), (0.0, span), steps)
        per_orbit = measures.weighed(error[:-2], model.pairs, 1.0, measures.rate_weight(1 + e, e)) / settings.orbits
        progress.report((count + 1) / len(frequencies))
        amplitude = 2 * model.swing.factor * jnp.hypot(sine_sum, cosine_sum)
        return (count + 1, jnp.stack([*y, wrap(force_phase(span))])), RampSamples._make((state, amplitude, per_orbit))

    return jax.lax.scan(sample, (jnp.zeros(()), jnp.asarray(start.state)), frequencies)[1]


def ramp_kernel(model: Model, accuracy: float, unroll: bool) -> Kernel[RampSamples]:
    function = functools.partial(follow_ramp, model=model, accuracy=accuracy, unroll=unroll)
    return Kernel(function, model.inputs, Tuning(BATCH_SIZE, vectors=2, compile_quickly=True))
