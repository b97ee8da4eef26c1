"""The tongue by each method, and whether each cell lies inside it."""

import numpy as np

from ...analysis import Chunk
from ...declarations import UNDECIDED
from ...physics.linear_theory import stiffness
from ...records import Arrays, scatter, take
from ...status import ANSWERED, Status
from ..floquet.driver import libration
from ..gradients import Derivatives, Differentiation, gradient_arrays
from ..parts import status_name
from . import averaging, tongue
from .answers import MOTIONS, TIP, VARIED

OF_THE_TIP = ("e_critical", "n2_critical")


def _tip(chunk: Chunk, differentiation: Differentiation) -> tuple[Arrays, np.ndarray | None]:
    """Return the results at the tip, and the full method's solution there."""
    options, solution = chunk.problem.options, None
    if options["method"] == "full":
        tip, solution = tongue.tip(chunk, with_n2_slopes="n2_critical" in differentiation.of)
    else:
        tip = averaging.tip(chunk.values, options["method"] == "published")
    results = {"e_critical": tip.e, "n2_critical": tip.n2, "error_estimate": tip.error + 1e-12}
    causes = {Status.not_converged: ~(tip.error <= options["tolerance"]), Status.no_solution: ~(tip.e < 1)}
    places = [VARIED.index(name) for name in differentiation.by]
    for name in differentiation.of:
        row = OF_THE_TIP.index(name)
        slopes = Derivatives(tip.slopes[row, places], tip.slope_errors[row, places])
        met = differentiation.meets(slopes, 1) | (differentiation.depth is not None)
        values = np.where(met, slopes.values, np.nan)
        results |= gradient_arrays(name, np.ones(1), differentiation.by, values, slopes.errors)
        if name in differentiation.required:
            causes[Status.gradient_not_converged] = ~met.all(axis=0)
    if differentiation.depth is not None:
        causes[Status.not_converged] = np.isnan(tip.e)
    status = np.select(list(causes.values()), list(causes), Status.ok)
    return results | {"status": status, status_name(TIP): status}, solution


def critical(chunk: Chunk, differentiation: Differentiation) -> Arrays:
    """Find the tongue's tip alone, with these derivatives."""
    return _tip(chunk, differentiation)[0] | {"depth": np.zeros(chunk.size, int)}


def _branch(chunk: Chunk, cells: np.ndarray, solution: np.ndarray | None, side: float) -> Arrays:
    """Find one edge and its motion in cells whose tongue is open.

    Even so an edge may be missing: the upper one turns back at e ≈ 0.19.
    """
    p, options = take(dict(chunk.values), cells), chunk.problem.options
    if solution is not None:
        branch = tongue.branch(chunk, cells, solution[:, cells], side)
    else:
        branch = (averaging.averaged_branch if options["method"] == "averaged" else averaging.published_branch)(p, side)
    has_edge = np.broadcast_to(branch.edge_error <= options["tolerance"], len(cells))
    settled = has_edge & (branch.amplitude_error <= options["tolerance"])
    amplitude = np.where(settled, branch.amplitude, np.nan)
    doubts = {"absent": ~has_edge | (amplitude == 0), "not_converged": np.isnan(amplitude)}
    return {
        "edge": np.where(has_edge, branch.edge, np.nan),
        "amplitude": amplitude,
        "stable": np.select(list(doubts.values()), list(map(MOTIONS.index, doubts)), branch.stable & (p["gamma"] <= 0)),
        "error": np.maximum(np.where(has_edge, branch.edge_error, 0), np.where(settled, branch.amplitude_error, 0)),
    }


def _excited(chunk: Chunk, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Mark the cells whose n2 lies inside the tongue."""
    excited = ((lower < chunk.values["n2"]) & (chunk.values["n2"] < upper)).astype(int)
    # With one edge missing, ask the multipliers of the 2π-periodic libration themselves.
    if (cells := np.flatnonzero(np.isnan(lower) != np.isnan(upper))).size:
        periodic = libration(chunk, cells)
        flips = periodic["trace"] < -1 - periodic["determinant"]
        excited[cells] = np.where(periodic["status"] == Status.ok, flips, UNDECIDED)[cells]
    return excited


def _nearest_resonance(chunk: Chunk) -> np.ndarray:
    """Return the distance of the natural frequency from the nearest further multiple of 1/2, where e resonates too."""
    omega = np.sqrt(np.maximum(stiffness(chunk.values), 0))
    return np.where(chunk.values["e"] > 0, abs(omega - np.maximum(np.round(2 * omega), 2) / 2), np.inf)


def solve(chunk: Chunk) -> Arrays:
    """Find the tongue's tip in each cell, and its edges and motions where it is open."""
    results, solution = _tip(chunk, Differentiation.of_options(chunk.problem.options, "e_critical"))
    is_open = np.isin(results["status"], ANSWERED) & (chunk.values["e"] > results["e_critical"])
    closed = {"edge": np.nan, "amplitude": 0.0, "stable": MOTIONS.index("absent"), "error": 0.0}
    lower, upper = ({name: np.full(chunk.size, value) for name, value in closed.items()} for _ in range(2))
    if (cells := np.flatnonzero(is_open)).size:
        for branch, side in ((lower, -1.0), (upper, 1.0)):
            scatter(branch, cells, _branch(chunk, cells, solution, side), chunk.size)
    edges = np.isfinite(lower["edge"]) + 2 * np.isfinite(upper["edge"])
    return results | {
        "edges": edges,
        "n2_lower": lower["edge"],
        "n2_upper": upper["edge"],
        "excited": _excited(chunk, lower["edge"], upper["edge"]),
        "amplitude": lower["amplitude"],
        "stable": lower["stable"],
        "amplitude_upper": upper["amplitude"],
        "stable_upper": upper["stable"],
        "nearest_resonance": _nearest_resonance(chunk),
        "error_estimate": np.max([results["error_estimate"], lower["error"], upper["error"]], axis=0),
        "status": np.where(is_open & (edges == 0), Status.not_converged, results["status"]),
    }
