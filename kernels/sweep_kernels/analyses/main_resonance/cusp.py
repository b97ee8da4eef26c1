"""The cusp of the main resonance, and so the critical force E_k."""

import numpy as np

from ...physics.linear_theory import published_threshold, softening, stiffness
from ...records import Real, scatter
from ..gradients import Differentiation, gradient_arrays
from ..limits import MIN_DAMPING
from .iteration import Condition, Iterate
from .question import Attempt, Converged, Question, unsolved, with_scalars
from .tori import ROUNDING, Level, Tori

SMALL_FORCE = 0.01  # below it the tolerances shrink in proportion to E_k
TINY_FORCE = 1e-7  # below it those of its gradients stop shrinking, since rounding would not let them be met
LAWS_ERROR = 5 * MIN_DAMPING  # relative, of the power laws for less friction; a dumbbell's is a tenth of this
NAMES = {"force": "E_k", "nu": "nu_k", "amplitude": "a_k"}


class Cusp(Question):
    """The question of where the cusp lies. It keeps each cell's cusp as `tip`, without its series."""

    condition = Condition.cusp

    def __init__(self, tori: Tori, differentiation: Differentiation) -> None:
        super().__init__(tori, differentiation)
        p, damping = self.chunk.values, tori.damping
        omega = np.sqrt(stiffness(p))
        # Those of a cubic spring.
        self._a = np.minimum(np.sqrt(2 * damping * omega / (3**0.5 * abs(softening(p)))), 2)
        self._nu = np.maximum(omega - np.sign(softening(p)) * 3**0.5 / 2 * damping, omega / 2)
        self._force = 2 / 3**0.5 * self._a * damping * omega
        self.tip = unsolved(self.chunk.size)

    def allowed(self, cells: np.ndarray) -> np.ndarray:
        return self.tolerance * np.minimum(1, self._force[cells] / SMALL_FORCE)

    def slope_scale(self, name: str, state: Iterate) -> Real:
        if name != "force":
            return super().slope_scale(name, state)
        return np.maximum(TINY_FORCE / state.force, 1) / np.maximum(state.force, SMALL_FORCE)

    def precision(self, cells: np.ndarray) -> Real:
        return 0.03 * self.allowed(cells) / self._force[cells]

    def value_width(self, cells: np.ndarray, state: Iterate) -> Real:
        return state.force

    def first(self, cells: np.ndarray) -> Attempt:
        guess = self.tori.guess(self.condition, self._a[cells], self._nu[cells])
        return self.attempt(self.tori.first_level, cells, Attempt.starting(guess), ROUNDING)

    def attempt(self, level: Level, cells: np.ndarray, start: Attempt, precision: Real) -> Attempt:
        scale = self._force[cells]
        state, correction = self.tori.solve(self.condition, level, cells, start.state, precision)
        # A change of ν across the resonance's width, or of a by its own size, counts as a share of E_k.
        frequency = 0.3 * scale * state.nu / np.maximum(self.tori.damping[cells], 1e-3)
        values = np.array([state.force, frequency, 0.1 * scale * np.log(state.a)])
        return Attempt(state, values, correction * scale, correction)

    def keep(self, converged: Converged) -> None:
        self.tip = with_scalars(self.tip, converged.cells, converged.state)


class CriticalForce(Cusp):
    """The question of the cusp, with all the results that `threshold` gives of it."""

    def keep(self, converged: Converged) -> None:
        _, cells, state, error, slopes, nearest_resonance = converged
        motion = self.measured(converged)
        gamma, published = self.chunk.values["gamma"][cells], self.tori.method == "published"

        # Below `MIN_DAMPING`, a² and the shift of ν are in proportion to the friction.
        faint = np.minimum(np.abs(gamma) / MIN_DAMPING, 1)
        shift = np.sign(softening(self.chunk.values)[cells]) * (0.5 if published else 3**0.5 / 2)
        results = {
            "E_k": published_threshold(gamma) if published else state.force * faint**1.5,
            "nu_k": state.nu + (1 - faint) * MIN_DAMPING * shift,
            "a_k": motion.amplitude * faint**0.5,
        }
        inverse = np.where(gamma == 0, 0, 1 / gamma)
        laws = {"force": 1.5 * inverse, "amplitude": 0.5 * inverse}
        by, of_the_laws = self.differentiation.by, np.where(faint < 1, LAWS_ERROR, 0)
        for name, of_logarithm in slopes.items():
            values, errors = map(np.copy, of_logarithm)
            if "gamma" in by and name in laws:
                values[by.index("gamma"), faint < 1] = laws[name][faint < 1]
                errors[by.index("gamma"), faint < 1] = 0
            errors += of_the_laws * abs(values)
            if published and name == "force":
                values[:], errors[:] = [0.75 * inverse * (parameter == "gamma") for parameter in by], 0
            results |= gradient_arrays(NAMES[name], results[NAMES[name]], by, values, errors)
        results |= {
            "error_estimate": (error + (1e-14 + of_the_laws) * state.force) * faint**1.5,
            "tension_min": motion.tension_min,
            "nearest_resonance": nearest_resonance,
        }
        scatter(self.results, cells, results, self.chunk.size)
