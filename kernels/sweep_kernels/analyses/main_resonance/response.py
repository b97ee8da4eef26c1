"""The points of the resonance curve a(ν), with their stability, and those of its backbone."""

import numpy as np

from ...physics.linear_theory import stiffness
from ...records import Arrays, Numbers, scatter
from ...status import Status
from ..gradients import Differentiation
from . import roll
from .kernels import Condition, CurvePlace
from .question import Converged, Question, Trial
from .tori import ROUNDING, Level, Tori


class Curve(Question):
    """At the parameter `branch`, which runs from −1 (far below resonance) to 1 (far above)."""

    condition, is_backbone = Condition.curve, False

    def __init__(self, tori: Tori) -> None:
        super().__init__(tori, Differentiation())
        p, damping = self.chunk.values, tori.damping
        # Uniform in the inverse hyperbolic sine: dense about the peak, sparse in the tails.
        self._detuning = -np.sinh(p["branch"] * np.arcsinh(2 * self.chunk.problem.options["span"] / damping))
        self.start_nu = np.sqrt(stiffness(p) + (self._detuning * damping / 2) ** 2) - self._detuning * damping / 2
        self.start_a = np.minimum(np.abs(p["E"]) / (damping * self.start_nu * np.hypot(1, self._detuning)), 1.0)
        self.results: Arrays = {}

    def precision(self, cells: np.ndarray) -> Numbers:
        return 0.03 * self.tolerance

    def first(self, cells: np.ndarray) -> Trial:
        guess = self.tori.guess(self.condition, self.start_a[cells], self.start_nu[cells])
        first = self.attempt(self.tori.first_level, cells, Trial.starting(guess), ROUNDING)
        return first._replace(error=np.where(first.state.a < np.pi, first.error, np.inf))

    def attempt(self, level: Level, cells: np.ndarray, start: Trial, precision: Numbers) -> Trial:
        place = CurvePlace(self._detuning[cells], np.full(len(cells), self.is_backbone))
        state, error = self.tori.solve(self.condition, level, cells, start.state, precision, place)
        return Trial(state, np.array([state.nu, state.a]), error, error)

    def keep(self, converged: Converged) -> None:
        level, cells, state, error, *_ = converged
        motion, stability = self.tori.motion(level, cells, state), self.tori.stability(level, cells, state)
        self.status[cells[~(motion.swing < np.pi / 2)]] = Status.left_libration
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
        results |= roll.measured(self.tori, level, cells, state)
        scatter(self.results, cells, results, self.chunk.size)


class Backbone(Curve):
    """The frequency of a free swing with the amplitude of each point of a curve."""

    is_backbone = True

    def __init__(self, curve: Curve) -> None:
        super().__init__(curve.tori)
        self.start_a, self.start_nu = curve.results["pinned_amplitude"], curve.results["nu"]
        self.results = {"nu_backbone": np.full(self.chunk.size, np.nan)}

    def keep(self, converged: Converged) -> None:
        scatter(self.results, converged.cells, {"nu_backbone": converged.state.nu}, self.chunk.size)
