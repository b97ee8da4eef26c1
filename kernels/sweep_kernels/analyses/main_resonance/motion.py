"""What is measured on a solved torus: the amplitude and the extremes."""

import jax.numpy as jnp

from ...numerics import torus
from ...numerics.trees import materialize
from ...numerics.trig import arctan2, sincos
from ...physics.values import Parameters
from .harmonic_balance import Anomalies, balance_of
from .iteration import modulus
from .kernels import Iterate, Motion, MotionKernel, Survey


def measure(kernel: MotionKernel, p: Parameters, state: Iterate, survey: Survey) -> Motion:
    balance = balance_of(kernel, p, survey.resolution)
    (z,) = jnp.unstack(balance.with_amplitude(state.series, state.a))
    both = materialize(jnp.stack([z, balance.torus.derivative(z, state.nu)]))
    at = Anomalies(*materialize(sincos(survey.anomalies)), None)
    psi, rate = balance.pitch_and_rate(at, *jnp.unstack(torus.values(both, survey.fine_across, survey.fine_along)))
    phase = balance.true_phase(at)
    gates = {name: jnp.where(gate >= 0, 1.0, 0.0) for name, gate in kernel.model.gates(phase, balance.p).items()}
    tension = kernel.model.tension(phase._replace(gates=gates), [balance.direction * psi], [rate], balance.p)
    negative_swing, tension = jnp.unstack(materialize(jnp.stack([-abs(psi), tension])))
    real, imaginary = harmonic = balance.harmonic(state.series, state.a)
    return Motion(
        amplitude=modulus(harmonic),
        lead=arctan2(imaginary, real),
        swing=-torus.least(negative_swing),
        tension_min=torus.least(tension),
    )
