"""The path through the parameters that defines each family of periodic motions, in a model that `has_vertical`."""

from typing import NamedTuple

import numpy as np

from ...declarations import Options
from ...physics.models.base import Model
from ...physics.models.forced import all_of
from ...records import Arrays, HostValues

# A roll has the frequency 2, so without friction no single family leaves the vertical. With this much, one does.
STARTING_FRICTION = 0.1
SWING_SIGNS = {"plus": 1, "minus": -1}  # of ψ' at perigee
# At ω = 1 the three families meet. So near it, and at an e that is well clear of that point, `minus` starts lower.
NEAR_RESONANCE, CLEAR_ECCENTRICITY, BELOW_RESONANCE = 0.01, 1e-3, 0.9


class Leg(NamedTuple):
    """A straight line from `origin` to the cells' own parameters. With no origin, it is the way from a guess."""

    cells: np.ndarray  # a mask of those that take it
    symmetric: np.ndarray
    origin: Arrays
    absent: tuple[str, ...] = ()  # forces that wait for a later leg


def has_symmetry(model: Model, p: HostValues, options: Options) -> np.ndarray:
    """Mark the cells in which half a period fixes the motion."""
    if model.is_planar:
        suited = p[model.lead.start.name] == 0
    else:
        suited = (p["e"] == 0) & (options["start"] == "vertical") & (options["period"] == 1)
    keeps = [
        force.reversible if model.is_planar else force.steady or force.mirrored_after_half_an_orbit
        for force in model.forces
    ]
    kept = [each | (p[force.strength.name] == 0) for each, force in zip(keeps, model.forces, strict=True)]
    return all_of([suited, model.feels_only_forces, *kept])


def from_vertical(model: Model, p: HostValues, symmetric: np.ndarray) -> list[Leg]:
    """Return the one leg on which e and the forces are turned up from zero."""
    # A force that leaves the pitch at rest may still drive a roll, as the Lorentz force does on an inclined orbit.
    idle = [force for force in model.forces if force.keeps_vertical and (model.is_planar or force.steady)]
    names = ("e", *(force.strength.name for force in model.forces if force not in idle))
    origin = dict.fromkeys(names, np.zeros(len(symmetric)))
    if not model.is_planar:
        damped = np.where(p["gamma"] > 0, 1, -1) * np.maximum(abs(p["gamma"]), STARTING_FRICTION)
        origin["gamma"] = np.where(symmetric, p["gamma"], damped)
    return [Leg(np.ones_like(symmetric), symmetric, origin)]


def _free_swing_rate(stiffness: np.ndarray) -> np.ndarray:
    """Return the greatest ψ' of the pendulum's swing of period 2π, or 0 if it has none.

    A swing of amplitude ψ0 has the frequency ω AGM(1, cos ψ0).
    """
    omega = np.sqrt(np.maximum(stiffness, 1))
    low, high = np.zeros_like(omega), np.ones_like(omega)
    for _ in range(50):
        cosine = (low + high) / 2
        arithmetic, geometric = np.ones_like(omega), cosine
        for _ in range(8):
            arithmetic, geometric = (arithmetic + geometric) / 2, np.sqrt(arithmetic * geometric)
        too_fast = omega * arithmetic > 1
        low, high = np.where(too_fast, low, cosine), np.where(too_fast, cosine, high)
    return np.where(stiffness > 1, omega * np.sqrt(1 - cosine**2), 0)


def from_free_swing(model: Model, p: HostValues, symmetric: np.ndarray, family: str) -> tuple[list[Leg], np.ndarray]:
    """Return the legs, and ψ' at their start. Friction would stop a free swing, so it comes only after e."""
    stiffness, every = np.asarray(model.stiffness(p)), np.ones_like(symmetric)
    if family == "minus":
        near = (abs(stiffness - 1) < NEAR_RESONANCE) & (p["e"] > CLEAR_ECCENTRICITY)
        stiffness = np.where(near, BELOW_RESONANCE, stiffness)
    zero = np.zeros(len(symmetric))
    first = {force.strength.name: zero for force in model.forces if force.reversible} | {"e": zero, "n2": stiffness}
    later = {force.strength.name: zero for force in model.forces if not force.reversible}
    legs = [Leg(every, every, first, tuple(later)), Leg(~symmetric, ~every, later)]
    return legs, SWING_SIGNS[family] * _free_swing_rate(stiffness)
