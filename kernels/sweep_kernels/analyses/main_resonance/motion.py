"""What is measured on a solved torus: the amplitude and the extremes."""

from typing import NamedTuple

import jax.numpy as jnp

from ...numerics import torus
from ...numerics.trees import cell_by_cell, materialize
from ...numerics.trig import arctan2, sincos
from ...physics.values import Parameters
from ...records import NumericArray
from .harmonic_balance import Anomalies, Resolution, TorusEquation
from .iteration import Iterate, modulus


class FineGrid(NamedTuple):
    """A grid that is finer than the torus's own."""

    resolution: Resolution
    phases: NumericArray  # of the force
    anomalies: NumericArray
    fine_across: NumericArray
    fine_along: NumericArray


class TorusMeasures(NamedTuple):
    """The size of a steady motion, and its least tension."""

    amplitude: NumericArray  # of η at ν
    lead: NumericArray  # of that harmonic over z's
    swing: NumericArray  # the largest |ψ|
    tension_min: NumericArray


@cell_by_cell
def measure_torus(p: Parameters, state: Iterate, grid: FineGrid, *, equation: TorusEquation) -> TorusMeasures:
    """Measure a steady motion, given the series of z alone."""
    balance = equation.balance(p, grid.resolution)
    (z,) = jnp.unstack(balance.with_amplitude(state.series, state.a))
    both = materialize(jnp.stack([z, balance.torus.derivative(z, state.nu)]))
    at = Anomalies(*materialize(sincos(grid.anomalies)), None)
    psi, rate = balance.pitch_and_rate(at, *jnp.unstack(torus.values(both, grid.fine_across, grid.fine_along)))
    phase = balance.true_phase(at)
    gates = {name: jnp.where(gate >= 0, 1.0, 0.0) for name, gate in equation.model.gates(phase, balance.p).items()}
    tension = equation.model.tension(phase._replace(gates=gates), [balance.direction * psi], [rate], balance.p)
    negative_swing, tension = jnp.unstack(materialize(jnp.stack([-abs(psi), tension])))
    real, imaginary = harmonic = balance.harmonic(state.series, state.a)
    return TorusMeasures(
        amplitude=modulus(harmonic),
        lead=arctan2(imaginary, real),
        swing=-torus.least(negative_swing),
        tension_min=torus.least(tension),
    )
