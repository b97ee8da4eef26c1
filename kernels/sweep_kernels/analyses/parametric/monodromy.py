"""The stability of a motion of period 4π."""

import functools

import numpy as np
from jax import Array

from ...analysis import Chunk
from ...kernel import Kernel, Tuning
from ...motion.flow import Carried, Flow, with_identity
from ...motion.multipliers import spectrum
from ...numerics.trig import TAU
from ...physics.values import Parameters
from .galerkin import MODEL

STEPS = 160


def carry_through_two_orbits(p: Parameters, start: Array, broadcast: None) -> Carried:
    """Carry the damped motion and its monodromy matrix from perigee."""
    damped = Flow(MODEL, p.replace(gamma=-abs(p["gamma"])), unroll=False)
    return damped.carry(with_identity(start), (0.0, 2 * TAU), STEPS)


def is_stable(chunk: Chunk, cells: np.ndarray, start: np.ndarray) -> np.ndarray:
    """Mark the cells in which no multiplier of the motion from `start` lies outside the unit circle."""
    tuning = Tuning(64, vectors=1, compile_quickly=True)
    kernel = Kernel(functools.partial(carry_through_two_orbits), MODEL.inputs, tuning)
    end, error = (np.asarray(each[:, 1:]) for each in chunk.launch(kernel, cells, start, None, 0.3))
    gamma, e = -abs(chunk.values["gamma"][cells]), chunk.values["e"][cells]
    relative_error = error.max(axis=(0, 1)) / np.maximum(abs(end).max(axis=(0, 1)), 1)
    return spectrum(end, relative_error, determinant=np.exp(2 * TAU * gamma / np.sqrt(1 - e * e))).stable != 0
