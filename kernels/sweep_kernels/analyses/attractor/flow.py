"""One period of the motion and its tangent, by the adaptive integrator."""

import jax
import jax.numpy as jnp
from jax import Array

from ...motion.adaptive import FRACTIONS, Integrator
from ...motion.observables import PITCH, SINE_OF_ROLL, Quantity
from ...numerics.dopri8 import State
from ...physics.dynamics.coordinates import Sample
from ...physics.models.base import Model
from ...physics.models.satellite import Satellite
from ...physics.orbit import OrbitPhase
from ...physics.values import Parameters
from ...status import Status
from ..stability.kernels import AdaptiveSettings, StepLimits
from .kernels import Accuracy, Arrival, Departure, StroboscopeKernel

WIDE = 1e6  # periods. The middle of so wide a Hann window is flat, and the tallies' sums are then plain integrals


def _divergence(model: Model) -> Quantity:
    """The slope of the acceleration with the rate, which is Liouville's integrand."""

    def at(sample: Sample, i: int) -> Array:
        phase, rate = OrbitPhase(*(part[i] for part in sample.phase[:4])), sample.pitch_rate[i]

        def acceleration(rate: Array) -> Array:
            return model.equation(phase, [sample.pitch[i]], [rate], sample.p).accelerations[0]

        return jax.jvp(acceleration, (rate,), (jnp.ones_like(rate),))[1]

    return Quantity("divergence", lambda sample: jnp.stack([at(sample, i) for i in range(len(FRACTIONS))]))


def advance(kernel: StroboscopeKernel, p: Parameters, departure: Departure, accuracy: Accuracy) -> Arrival:
    model, dynamics = kernel.model, kernel.model.dynamics()
    names = [parameter.name for parameter in model.starts]
    quantities = [PITCH] if isinstance(model, Satellite) else [PITCH, _divergence(model)]
    if "phi" in model.coordinates:
        quantities.append(SINE_OF_ROLL)
    v, reach = departure.v, WIDE * departure.span
    stop = v + departure.span
    settings = AdaptiveSettings(v0=v, stops=stop, window_start=v - reach, end=v + reach, **accuracy._asdict())
    integrator = Integrator(
        dynamics, p, StepLimits(departure.longest_step), settings, "float64", kernel.unroll, quantities
    )
    motion, control = integrator.start(lyapunov=True)
    direction = {name: departure.tangent[i] for i, name in enumerate(names)}
    tangent = jax.jvp(dynamics.initial, ({name: p[name] for name in names},), (direction,))[1]
    tallies = {
        name: tally._replace(reference=jnp.zeros_like(v), passage=None) for name, tally in motion.tallies.items()
    }
    end, control = integrator.advance(
        motion._replace(tangent=tangent, tallies=tallies), control, stop, reports_progress=False
    )

    def coordinates(state: State) -> Array:
        attitude = dynamics.attitude(state, end.pitch)
        return jnp.stack([attitude[name.removesuffix("0")] for name in names])

    state, tangent = jax.jvp(coordinates, (end.state,), (end.tangent,))
    pitch, roll, slope = (end.tallies.get(name) for name in (PITCH.name, SINE_OF_ROLL.name, "divergence"))
    assert pitch is not None
    ok = control.status == Status.ok
    return Arrival(
        v=end.v,
        state=state,
        tangent=tangent,
        # The product is the more exact, until it underflows.
        folds=jnp.where(jnp.abs(end.log_growth) < 300, jnp.log(end.tangent_length), end.log_growth),
        low=pitch.low,
        high=pitch.high,
        roll_range=jnp.zeros_like(v) if roll is None else roll.high - roll.low,
        cosine=pitch.cosine_sum * reach,
        sine=pitch.sine_sum * reach,
        divergence=jnp.zeros_like(v) if slope is None else slope.plain_sum * reach,
        error=integrator.error_estimate(end),
        status=jnp.where(ok & ~jnp.asarray(dynamics.has_tangent(end.mode)), Status.went_slack, control.status),
    )
