"""The tongue near ω = 1/2 by first-order averaging, and as the paper prints it."""

from typing import NamedTuple

import numpy as np

from ...numerics.bessel import reduced_bessel
from ...physics.linear_theory import effective_stiffness, softening, stiffness
from ...records import Numbers, Values

NEWTON_STEPS = 30


class Tip(NamedTuple):
    e: np.ndarray
    n2: np.ndarray
    error: np.ndarray  # of e
    slopes: np.ndarray  # of e and of n2, with each of `kernels.VARIED`
    slope_errors: np.ndarray


class Branch(NamedTuple):
    """An edge of the tongue, and the motion born there."""

    edge: np.ndarray
    amplitude: np.ndarray
    stable: np.ndarray
    edge_error: Numbers = 0.0
    amplitude_error: Numbers = 0.0


def strength(p: Values) -> np.ndarray:
    """To first order the tongue is (ω² − 1/4)² + γ²/4 < (e · strength / 2)²."""
    return 0.75 + 10 * p["A"] - p["B"]


def resonant_n2(p: Values, omega_squared: Numbers = 0.25) -> np.ndarray:
    return omega_squared - 5 * p["A"] + p["B"]


def tip(p: Values, published: bool) -> Tip:
    zero = np.zeros_like(p["gamma"])
    pump = zero + 0.5 if published else strength(p)
    e = abs(p["gamma"] / pump)
    with_strength = zero if published else -e / pump
    of_e = [zero, np.sign(p["gamma"]) / abs(pump), 10 * with_strength, -with_strength]
    slopes = np.array([of_e, [zero, zero, zero - 5, zero + 1]])
    return Tip(e, resonant_n2(p), zero, slopes, np.zeros_like(slopes))


def averaged_branch(p: Values, side: float) -> Branch:
    """(ω_e²(a) − 1/4)² + γ²/4 = (e · strength / 2)²."""
    target = 0.25 + side * np.sqrt(np.maximum((p["e"] * strength(p)) ** 2 - p["gamma"] ** 2, 0)) / 2
    guess = (stiffness(p) - target) / softening(p)
    square = np.clip(guess, 1e-30, 4)
    for _ in range(NEWTON_STEPS):
        a = np.sqrt(square)
        miss = effective_stiffness(a, p) - target
        if not (going := (guess > 0) & (abs(miss) > 1e-14)).any():
            break
        slope = p["B"] / 4 * reduced_bessel(2, a / 2) - (p["n2"] + 5 * p["A"]) * reduced_bessel(2, a)
        square = np.where(going, np.clip(square - miss / slope, 1e-30, 16), square)
    amplitude = np.where(abs(miss) < 1e-12, a, np.nan)
    return Branch(resonant_n2(p, target), np.where(guess > 0, amplitude, 0), stable=side * softening(p) < 0)


def published_branch(p: Values, side: float) -> Branch:
    """Equation (3.14) of Narayan and Pandey's paper on parametric resonance, with ω = 1/2 + δ."""
    half_width = side * np.sqrt(np.maximum(p["e"] ** 2 - 4 * p["gamma"] ** 2, 0)) / 2
    lean = 2 * (1 / 16 - p["B"] / 64 - 5 * p["A"] / 16)
    square = (np.sqrt(np.maximum(stiffness(p), 0)) - 0.5 - half_width) / lean
    return Branch(resonant_n2(p, (0.5 + half_width) ** 2), np.sqrt(np.maximum(square, 0)), stable=side * lean < 0)
