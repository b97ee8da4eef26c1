"""The empirical constants of fixed steps on a satellite. bench/calibrate.py tests them, and fits them again."""

from typing import NamedTuple

import numpy as np

from ...deferred import jnp
from ...records import HostValues, Real

# With frequency ω and friction γ, the method is stable if (hω/0.64)² + h|γ|/0.09 ≤ 1. A test finds its roots there.
STABLE_FREQUENCY, STABLE_FRICTION = 0.64, 0.09


class Accumulation(NamedTuple):
    """The true error of an orbit over its truncation error, by the pitch's range. This decides a status.

    In a small swing that error lies in high harmonics and mostly cancels. In a wide one it adds up and shears.
    """

    least: float = 0.4
    most: float = 5.0
    from_range: float = 1.4
    slope: float = 5.0

    def factor(self, pitch_range: Real) -> Real:
        return jnp.clip(self.least + self.slope * (pitch_range - self.from_range), self.least, self.most)


class StepGuess(NamedTuple):
    """Linear theory for the swing, and a quadratic in that for the steps. A wrong guess costs time, never accuracy."""

    broadening: float = 1.7  # of the resonance, by friction
    lean: float = 1.5  # the resonance leans toward low frequencies
    cap: float = 1.9  # softening caps it
    eccentric_swing: float = 1.6
    free_swing: float = 1.35
    at_rest: float = 13.0
    linear: float = 18.0
    quadratic: float = 2.4
    eccentric_steps: float = 27.0
    roll: float = 0.58

    def steps(self, p: HostValues, stiffness: Real, fastest: np.ndarray, tolerance: float) -> np.ndarray:
        """Guess how many steps an orbit each cell needs to meet the tolerance."""
        e, nu, force = p["e"], np.abs(p["nu"]), np.abs(p["E"])
        roll, roll_rate = p.get("phi0", 0.0), p.get("dphi0", 0.0)
        stiffness, rate = np.abs(stiffness) + 0.05, np.hypot(p["dpsi0"], roll_rate)
        detuning = np.sqrt((stiffness - nu * nu) ** 2 + (self.broadening * p["gamma"] * nu) ** 2 + 1e-18)
        forced = force / detuning * np.where(nu < np.sqrt(stiffness), self.lean, 1)
        forced = np.minimum(forced, self.cap * np.cbrt(force / stiffness))
        free = np.sqrt(np.sin(p["psi0"]) ** 2 + roll**2 + rate**2 / stiffness)
        swing = np.minimum(forced + self.eccentric_swing * e + self.free_swing * free, 2.5)
        per_cycle = self.at_rest + self.linear * swing + self.quadratic * swing**2 + self.eccentric_steps * e / (1 - e)
        steps = np.maximum(np.sqrt(np.maximum(stiffness, 1) + rate**2 / 3) * per_cycle, 10 * fastest)
        strictness = 1e-6 / tolerance
        steps *= strictness ** (0.09 if strictness > 1 else 0.06)
        return steps * (1 + self.roll * np.sqrt(np.hypot(roll, roll_rate / 2)))


ACCUMULATION, STEP_GUESS = Accumulation(), StepGuess()


def stable_steps(stiffness: Real, friction: Real) -> Real:
    """Return the fewest steps an orbit at which the method's own spurious motions die faster than the real one."""
    squared, linear = stiffness / STABLE_FREQUENCY**2, friction / STABLE_FRICTION
    return np.pi * (linear + (linear**2 + 4 * squared) ** 0.5)
