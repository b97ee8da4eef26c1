"""A fold of the response to a given force, by the secant method along the curve of folds."""

import numpy as np

from ...records import Real, merged, scatter, take
from ..gradients import Differentiation, gradient_arrays
from .cusp import Cusp
from .iteration import Condition
from .question import Attempt, Converged, Question, Secant
from .tori import ROUNDING, Level, resized

SECANT_STEPS = 14
SIDES = {"up": 1.0, "down": -1.0}  # the fold from which the amplitude jumps up has the smaller amplitude


def _excess(turn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return log(E/E_k) at the fold whose cot φ is exp(turn) times the cusp's, for a cubic spring, and its slope."""
    return np.log1p(np.expm1(2 * turn) / 4) - turn / 2, 1.5 * np.expm1(2 * turn) / (3 + np.exp(2 * turn))


def _turn(excess: np.ndarray, side: float) -> np.ndarray:
    """Invert `_excess` on one side of the cusp."""
    turn = side * (np.sqrt(8 * excess / 3) + 2 * excess)
    for _ in range(5):
        value, slope = _excess(turn)
        turn -= (value - excess) / slope
    return turn


class Fold(Question):
    """The question of where the response to the given force jumps up, or falls."""

    condition = Condition.fold

    def __init__(self, cusp: Cusp, differentiation: Differentiation, direction: str) -> None:
        super().__init__(cusp.tori, differentiation)
        self._cusp, self._side, self._suffix = cusp, SIDES[direction], f"jump_{direction}"
        self._ratio = np.abs(self.chunk.values["E"]) / cusp.tip.force

    def precision(self, cells: np.ndarray) -> Real:
        return np.minimum(0.003 * self.tolerance / self.tori.damping[cells], 1e-8)

    def first(self, cells: np.ndarray) -> Attempt:
        tip, averaged = take(self._cusp.tip, cells), take(self._cusp.averaged, cells)
        # Start near the cusp when the force is far above it: the secant steps then follow the curve outward.
        excess = np.minimum(np.log(self._ratio[cells]), 9 if self._side > 0 else 0.8)
        guess = self.tori.guess(self.condition, averaged.a, averaged.nu)
        start = Attempt.starting(guess, Secant(excess, np.ones_like(excess)))
        first = self.attempt(self.tori.first_level, cells, start, ROUNDING)
        moved = first.state._replace(a=first.state.a * tip.a / averaged.a, nu=first.state.nu + tip.nu - averaged.nu)
        return first._replace(state=moved)

    def attempt(self, level: Level, cells: np.ndarray, start: Attempt, precision: Real) -> Attempt:
        damping, precision = self.tori.damping[cells], np.broadcast_to(np.maximum(precision, ROUNDING), len(cells))
        # The first guess is as far above its own cusp as the force is above the true one.
        tip = take(self._cusp.averaged if level.averaged else self._cusp.tip, cells)
        wanted = self._ratio[cells] * tip.force
        state = resized(start.state, level)
        assert start.search is not None
        excess, slope = (values.copy() for values in start.search)
        miss, error = np.full(len(cells), np.inf), np.zeros(len(cells))  # both of log E
        going = np.arange(len(cells))
        for step in range(SECANT_STEPS):
            old, now = excess[going], take(state, going)
            trial = np.clip(old - miss[going] / slope[going], old / 8, old + 0.4) if step else old
            cotangent = tip.cotangent[going] * np.exp(_turn(trial, self._side))
            growth = (cotangent + 1 / cotangent) / (now.cotangent + 1 / now.cotangent)  # of a², for a cubic spring
            now = now._replace(a=np.minimum(now.a * np.sqrt(growth), now.a + 0.7), cotangent=cotangent)
            now, error[going] = self.tori.solve(self.condition, level, cells[going], now, precision[going])
            new_miss = np.log(now.force / wanted[going])
            measurable = abs(trial - old) > 1e3 * precision[going]
            slope[going] = np.where(measurable, (new_miss - miss[going]) / (trial - old), slope[going])
            state, excess[going], miss[going] = merged(state, going, now), trial, new_miss
            going = np.flatnonzero((abs(miss) > 3 * precision + error) & (slope > 0.01))
            if not going.size:
                break
        of_nu = (error + abs(miss)) * (damping + abs(state.nu - self._cusp.tip.nu[cells]))
        of_nu = np.where(abs(miss) <= 3 * precision + error, of_nu, np.inf)
        return Attempt(state, np.array([state.nu, 0.01 * state.a]), of_nu, error, Secant(excess, slope))

    def gain(self, trial: Attempt) -> np.ndarray:
        assert trial.search is not None
        _, slope_with_turn = _excess(_turn(trial.search.excess, self._side))
        return 1 / (trial.search.slope * slope_with_turn)

    def keep(self, converged: Converged) -> None:
        _, cells, state, error, slopes, nearest_resonance = converged
        motion = self.measured(converged)
        names = {"nu": f"nu_{self._suffix}", "amplitude": f"a_{self._suffix}"}
        results = {names["nu"]: state.nu, names["amplitude"]: motion.amplitude}
        for name, of_logarithm in slopes.items():
            results |= gradient_arrays(names[name], results[names[name]], self.differentiation.by, *of_logarithm)
        results |= {
            f"tension_{self._suffix}": motion.tension_min,
            "error_estimate": error + 1e-15,
            "nearest_resonance": nearest_resonance,
        }
        scatter(self.results, cells, results, self.chunk.size)
