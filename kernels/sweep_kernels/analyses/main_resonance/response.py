"""The points of the resonance curve a(ν), with their stability, and those of its backbone."""

import numpy as np

from ...physics.linear_theory import stiffness
from ...records import Real, scatter
from ..gradients import Differentiation
from .iteration import Condition, CurvePlace
from .question import Attempt, Converged, Question
from .tori import ROUNDING, Level, Tori


class ResponseCurve(Question):
    """The question of the response at the parameter `branch`, from −1 (far below resonance) to 1 (far above)."""

    condition, is_backbone = Condition.curve, False

    def __init__(self, tori: Tori) -> None:
        super().__init__(tori, Differentiation())
        p, damping = self.chunk.values, tori.damping
        # Uniform in the inverse hyperbolic sine: dense about the peak, sparse in the tails.
        self._detuning = -np.sinh(p["branch"] * np.arcsinh(2 * self.chunk.problem.options["span"] / damping))
        self.start_nu = np.sqrt(stiffness(p) + (self._detuning * damping / 2) ** 2) - self._detuning * damping / 2
        self.start_a = np.minimum(np.abs(p["E"]) / (damping * self.start_nu * np.hypot(1, self._detuning)), 1.0)

    def precision(self, cells: np.ndarray) -> Real:
        return 0.03 * self.tolerance

    def first(self, cells: np.ndarray) -> Attempt:
        guess = self.tori.guess(self.condition, self.start_a[cells], self.start_nu[cells])
        first = self.attempt(self.tori.first_level, cells, Attempt.starting(guess), ROUNDING)
        return first._replace(error=np.where(first.state.a < np.pi, first.error, np.inf))

    def attempt(self, level: Level, cells: np.ndarray, start: Attempt, precision: Real) -> Attempt:
        place = CurvePlace(self._detuning[cells], np.full(len(cells), self.is_backbone))
        state, error = self.tori.solve(self.condition, level, cells, start.state, precision, place)
        return Attempt(state, np.array([state.nu, state.a]), error, error)

    def keep(self, converged: Converged) -> None:
        level, cells, state, error, *_ = converged
        motion, stability = self.measured(converged), self.tori.stability(level, cells, state)
        excited = self.chunk.values["gamma"][cells] > 0  # the motion is the time reverse of the one solved for
        lag = np.angle(np.exp(1j * (stability.lag - motion.lead)))
        results = {
            "nu": state.nu,
            "amplitude": motion.amplitude,
            "pinned_amplitude": state.a,
            "phase": np.where(excited, -lag, lag),
            "exponent": stability.exponent - excited * stability.exponent_sum,
            "tension_min": motion.tension_min,
            "error_estimate": error + 1e-15,
        }
        scatter(self.results, cells, results, self.chunk.size)


class Backbone(ResponseCurve):
    """The question of a free swing's frequency, at the amplitude of each point of a curve."""

    is_backbone = True

    def __init__(self, curve: ResponseCurve) -> None:
        super().__init__(curve.tori)
        self.start_a, self.start_nu = curve.results["pinned_amplitude"], curve.results["nu"]
        self.results = {"nu_backbone": np.full(self.chunk.size, np.nan)}

    def keep(self, converged: Converged) -> None:
        scatter(self.results, converged.cells, {"nu_backbone": converged.state.nu}, self.chunk.size)
