"""The tongue near ω = 1/2 by first-order averaging, and as the paper prints it."""

from collections.abc import Mapping

import numpy as np

from ...numerics.bessel import reduced_bessel
from ...physics.linear_theory import effective_stiffness, softening, stiffness
from .answers import Branch, Tip

NEWTON_STEPS = 30


def strength(p: Mapping[str, np.ndarray]) -> np.ndarray:
    """Return how strongly e pumps a swing. To first order the tongue is (ω² − 1/4)² + γ²/4 < (e · strength / 2)²."""
    return 0.75 + 10 * p["A"] - p["B"]


def resonant_n2(p: Mapping[str, np.ndarray], omega_squared: np.ndarray | float = 0.25) -> np.ndarray:
    """Return the n2 at which a small swing has this ω²."""
    return omega_squared - 5 * p["A"] + p["B"]


def tip(p: Mapping[str, np.ndarray], published: bool) -> Tip:
    """Return the tongue's tip with its derivatives, by averaging or as `published`."""
    zero = np.zeros_like(p["gamma"])
    pump = zero + 0.5 if published else strength(p)
    e = abs(p["gamma"] / pump)
    with_strength = zero if published else -e / pump
    of_e = [zero, np.sign(p["gamma"]) / abs(pump), 10 * with_strength, -with_strength]
    slopes = np.array([of_e, [zero, zero, zero - 5, zero + 1]])
    return Tip(e, resonant_n2(p), zero, slopes, np.zeros_like(slopes))


def averaged_branch(p: Mapping[str, np.ndarray], side: float) -> Branch:
    """Solve (ω_e²(a) − 1/4)² + γ²/4 = (e · strength / 2)² for one edge and the amplitude born there."""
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


def published_branch(p: Mapping[str, np.ndarray], side: float) -> Branch:
    """Evaluate equation (3.14) of Narayan and Pandey's paper on parametric resonance, with ω = 1/2 + δ."""
    half_width = side * np.sqrt(np.maximum(p["e"] ** 2 - 4 * p["gamma"] ** 2, 0)) / 2
    lean = 2 * (1 / 16 - p["B"] / 64 - 5 * p["A"] / 16)
    square = (np.sqrt(np.maximum(stiffness(p), 0)) - 0.5 - half_width) / lean
    return Branch(resonant_n2(p, (0.5 + half_width) ** 2), np.sqrt(np.maximum(square, 0)), stable=side * lean < 0)
