"""A fold of the response to a given force, by the secant method along the curve of folds."""

from typing import NamedTuple

import numpy as np

from ...records import Arrays, Numbers, merged, scatter, take
from ...status import Status
from ..gradients import Differentiation, gradient_arrays
from . import roll
from .cusp import Cusp
from .kernels import Condition
from .question import Converged, Question, Trial
from .tori import ROUNDING, Level, resolution

SECANT_STEPS = 14
SIDES = {"up": 1.0, "down": -1.0}  # the fold from which the amplitude jumps up has the smaller amplitude


def _excess(turn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """log(E/E_k) at the fold whose cot φ is exp(turn) times the cusp's, for a cubic spring; and its slope."""
    return np.log1p(np.expm1(2 * turn) / 4) - turn / 2, 1.5 * np.expm1(2 * turn) / (3 + np.exp(2 * turn))


def _turn(excess: np.ndarray, side: float) -> np.ndarray:
    """The inverse of `_excess`, on one side of the cusp."""
    turn = side * (np.sqrt(8 * excess / 3) + 2 * excess)
    for _ in range(5):
        value, slope = _excess(turn)
        turn -= (value - excess) / slope
    return turn


class Secant(NamedTuple):
    """Where a fold lies along the curve of folds."""

    excess: np.ndarray  # the log(E/E_k) that a cubic spring would have there
    slope: np.ndarray  # of the true log E with that


class Fold(Question):
    condition = Condition.fold

    def __init__(self, cusp: Cusp, differentiation: Differentiation, direction: str) -> None:
        super().__init__(cusp.tori, differentiation)
        self._cusp, self._side, self._suffix = cusp, SIDES[direction], f"jump_{direction}"
        self._ratio = np.abs(self.chunk.values["E"]) / cusp.tip.force
        self.results: Arrays = {}

    def precision(self, cells: np.ndarray) -> Numbers:
        return np.minimum(0.003 * self.tolerance / self.tori.damping[cells], 1e-8)

    def first(self, cells: np.ndarray) -> Trial:
        tip, averaged = take(self._cusp.tip, cells), take(self._cusp.averaged, cells)
        # Start near the cusp when the force is far above it: the secant steps then follow the curve outward.
        excess = np.minimum(np.log(self._ratio[cells]), 9 if self._side > 0 else 0.8)
        guess = self.tori.guess(self.condition, averaged.a, averaged.nu)
        start = Trial.starting(guess, Secant(excess, np.ones_like(excess)))
        first = self.attempt(self.tori.first_level, cells, start, ROUNDING)
        moved = first.state._replace(a=first.state.a * tip.a / averaged.a, nu=first.state.nu + tip.nu - averaged.nu)
        return first._replace(state=moved)

    def attempt(self, level: Level, cells: np.ndarray, start: Trial, precision: Numbers) -> Trial:
        damping, precision = self.tori.damping[cells], np.broadcast_to(np.maximum(precision, ROUNDING), len(cells))
        # The first guess is as far above its own cusp as the force is above the true one.
        tip = take(self._cusp.averaged if level.averaged else self._cusp.tip, cells)
        wanted = self._ratio[cells] * tip.force
        state = start.state._replace(series=resolution(level).torus.resized(start.state.series))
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
        return Trial(state, np.array([state.nu, 0.01 * state.a]), of_nu, error, Secant(excess, slope))

    def gain(self, trial: Trial) -> np.ndarray:
        _, slope_with_turn = _excess(_turn(trial.search.excess, self._side))
        return 1 / (trial.search.slope * slope_with_turn)

    def keep(self, converged: Converged) -> None:
        level, cells, state, error, slopes, nearest_resonance = converged
        motion = self.tori.motion(level, cells, state)
        self.status[cells[~(motion.swing < np.pi / 2)]] = Status.left_libration
        names = {"nu": f"nu_{self._suffix}", "amplitude": f"a_{self._suffix}"}
        results = {names["nu"]: state.nu, names["amplitude"]: motion.amplitude}
        for name, of_logarithm in slopes.items():
            results |= gradient_arrays(names[name], results[names[name]], self.differentiation.by, *of_logarithm)
        results |= {
            f"tension_{self._suffix}": motion.tension_min,
            "error_estimate": error + 1e-15,
            "nearest_resonance": nearest_resonance,
        }
        results |= roll.measured(self.tori, level, cells, state)
        scatter(self.results, cells, results, self.chunk.size)
