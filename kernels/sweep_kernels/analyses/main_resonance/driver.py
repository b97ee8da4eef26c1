"""The questions that each analysis asks of its cells, in order."""

import collections

import numpy as np

from ...analysis import Chunk
from ...declarations import UNDECIDED
from ...physics.linear_theory import published_threshold, stiffness
from ...records import Arrays
from ...status import ANSWERED, Status
from ..gradients import Differentiation
from ..limits import MIN_DAMPING
from ..parts import status_name
from . import roll
from .cusp import CriticalForce, Cusp
from .diagnosis import diagnosed
from .folds import SIDES, Fold
from .refinement import answer
from .response import Backbone, ResponseCurve
from .scope import wants_roll
from .tori import Tori

MARGINAL = 1e-3  # of |γ|: an exponent this near zero is within the error of its finite average
ATTAINABLE = 1e-9  # for differences of gradients, which ask for more precision than some cells can reach


def _tori(chunk: Chunk, differentiation: Differentiation) -> Tori:
    return Tori(chunk, differentiation.by, 0.0 if differentiation.depth is None else ATTAINABLE)


def _first_status(chunk: Chunk, causes: dict[Status, np.ndarray]) -> np.ndarray:
    """Give each cell the first of these causes that applies to it, or else `pending`."""
    causes = {Status.no_restoring_torque: stiffness(chunk.values) <= 0, **causes}
    return np.select(list(causes.values()), list(causes), Status.pending)


def _pending(status: np.ndarray) -> np.ndarray:
    return np.flatnonzero(status == Status.pending)


def _finished(chunk: Chunk, results: Arrays, status: np.ndarray) -> Arrays:
    if not np.isin(status, ANSWERED).any():  # some results were then never made
        results = collections.defaultdict(lambda: np.full(chunk.size, np.nan), results)
    if wants_roll(chunk.problem):
        results["roll_stable"] = roll.verdict(results)
    return results | {"status": status, "slack": results["tension_min"] < 0}


def threshold(chunk: Chunk, differentiation: Differentiation | None = None) -> Arrays:
    """Find the cusp in each cell. `differentiation` replaces the options' own gradients."""
    differentiation = differentiation or Differentiation.of_options(chunk.problem.options, "force")
    question = CriticalForce(_tori(chunk, differentiation), differentiation)
    question.status = _first_status(chunk, {})
    answer(question, _pending(question.status))
    return _finished(chunk, question.results | {"depth": question.depth}, diagnosed(question))


def _with_fold(so_far: Arrays, fold: Fold, direction: str, found: np.ndarray) -> Arrays:
    """Give a fold's own results, and update those that both folds share in the cells where it was `found`."""
    own = fold.results
    shared = {
        "error_estimate": np.maximum(so_far["error_estimate"], own["error_estimate"]),
        "tension_min": np.minimum(so_far["tension_min"], own[f"tension_jump_{direction}"]),
        "nearest_resonance": np.minimum(so_far["nearest_resonance"], own["nearest_resonance"]),
        "depth": np.maximum(so_far["depth"], fold.depth),
    }
    return own | roll.worse(so_far, own) | {name: np.where(found, new, so_far[name]) for name, new in shared.items()}


def _worse(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Combine two folds' statuses. A missing fold is worse than a missing gradient, and the first wins a tie."""
    return np.where(np.isin(first, ANSWERED) & (second != Status.ok), second, first)


def jumps(chunk: Chunk, differentiation: Differentiation | None = None) -> Arrays:
    """Find the cusp in each cell, and from it the folds. `differentiation` replaces the options' own gradients."""
    p, options = chunk.values, chunk.problem.options
    differentiation = differentiation or Differentiation.of_options(options, "nu")
    cusp = Cusp(_tori(chunk, differentiation), Differentiation(depth=differentiation.depth))
    cusp.status = _first_status(chunk, {})
    answer(cusp, _pending(cusp.status))
    status = diagnosed(cusp)
    critical = np.maximum(cusp.tip.force, published_threshold(p["gamma"]) if options["method"] == "published" else 0)
    causes = {Status.undamped: (abs(p["gamma"]) < MIN_DAMPING) & (p["E"] != 0), Status.no_jump: abs(p["E"]) <= critical}
    status = np.where(status == Status.ok, np.select(list(causes.values()), list(causes), Status.ok), status)

    results: Arrays = {"error_estimate": np.zeros(chunk.size), "depth": cusp.depth}
    results |= {name: np.full(chunk.size, np.inf) for name in ("tension_min", "nearest_resonance")}
    cells, statuses = np.flatnonzero(status == Status.ok), []
    for direction in SIDES if options["folds"] == "both" else [options["folds"]]:
        fold = Fold(cusp, differentiation, direction)
        answer(fold, cells)
        statuses.append(np.where(status == Status.ok, diagnosed(fold, check_libration=False), status))
        results[status_name(f"jump_{direction}")] = statuses[-1]
        if fold.results:
            results |= _with_fold(results, fold, direction, found=np.isin(statuses[-1], ANSWERED))
    return _finished(chunk, results, _worse(statuses[0], statuses[-1]))


def response(chunk: Chunk) -> Arrays:
    """Find each cell's point of the resonance curve, and the backbone at its amplitude."""
    p, curve = chunk.values, ResponseCurve(Tori(chunk))
    curve.status = _first_status(chunk, {Status.undamped: abs(p["gamma"]) < MIN_DAMPING, Status.unforced: p["E"] == 0})
    answer(curve, _pending(curve.status))
    if results := curve.results:
        backbone = Backbone(curve)
        answer(backbone, np.flatnonzero(curve.status == Status.ok))
        marginal = np.abs(results["exponent"]) < MARGINAL * np.abs(p["gamma"])
        results |= backbone.results | {"stable": np.where(marginal, UNDECIDED, results["exponent"] < 0)}
    return _finished(chunk, results, diagnosed(curve))
