"""The declaration of `equilibrium`, and its driver."""

from typing import Literal

import numpy as np

from ...analysis import Analysis, Chunk, Problem
from ...declarations import YES_NO, Dimension, InvalidProblem, Option, Options, Output, Parameter
from ...physics.models.base import Model
from ...physics.models.spatial import Spatial
from ...records import Arrays
from .kernels import EquilibriumKernel, with_potentials
from .presentation import PRESENTATION

MAX_EQUILIBRIA = 6


def _all(problem: Problem) -> bool:
    return problem.options["equilibria"] == "all"


def outputs(problem: Problem) -> list[Output]:
    along = "equilibrium" if _all(problem) else None
    return [
        Output("psi_eq", "pitch at equilibrium", r"\psi_\mathrm{eq}", "rad", along=along),
        Output("phi_eq", "roll at equilibrium", r"\phi_\mathrm{eq}", "rad", along=along),
        Output(
            "tension", "tension at equilibrium, in m l mu/p^3", "T", along=along, measures="tension", label="tension"
        ),
        Output("slack", "whether a cable would be slack there", flags=YES_NO, along=along),
        Output(
            "stable",
            "Lyapunov stability; undecided where only the Coriolis force holds it",
            flags=(*YES_NO, "undecided"),
            along=along,
        ),
        Output("jacobi", "Jacobi integral at equilibrium", "J", along=along, label="Jacobi integral"),
        Output(
            "frequency_low",
            "lower frequency of small oscillations; NaN if that mode grows",
            r"\omega_1",
            along=along,
            measures="frequency",
            label="lower frequency",
            absent="that mode grows",
        ),
        Output(
            "frequency_high",
            "higher frequency of small oscillations; NaN if that mode grows",
            r"\omega_2",
            along=along,
            measures="frequency",
            label="higher frequency",
            absent="that mode grows",
        ),
        Output("equilibria", "number of equilibria"),
    ]


def check(problem: Problem) -> None:
    if problem.is_nonzero("e"):
        raise InvalidProblem(
            f"`e` = {problem.ranges['e'][1]:g}, but there are equilibria only on a circular orbit; set e = 0 "
            '(equal perigee and apogee heights), or use analysis = "floquet" for the periodic libration'
        )


def parameters(model: Model) -> list[Parameter]:
    """Some, such as `alpha`, average out. They are allowed so that one description serves `stability` too."""
    return [each for each in model.parameters(lambda force: force.has_potential) if each not in model.starts]


def solve(chunk: Chunk) -> Arrays:
    results = chunk.launch(EquilibriumKernel(with_potentials()), np.arange(chunk.size), None, None)._asdict()
    return {name: rows.T if _all(chunk.problem) or rows.ndim == 1 else rows[0] for name, rows in results.items()}


def dimensions(problem: Problem) -> list[Dimension]:
    ranks = Dimension("equilibrium", "rank by distance from the upward vertical", np.arange(MAX_EQUILIBRIA))
    return [ranks] if _all(problem) else []


def in_words(options: Options, model: Model | None) -> str:
    which = "All were" if options["equilibria"] == "all" else "The one nearest the upward vertical was"
    return (
        "The orbit was circular, and each force was replaced by its mean over the orbit. The equilibria are then the "
        "stationary points of a potential on the sphere |u| = 1. They were found to rounding error by bisection on "
        f"the secular equation for the Lagrange multiplier. {which} kept. A strict minimum of the potential was "
        "taken as stable, and an equilibrium with a growing linear mode as unstable."
    )


EQUILIBRIUM = Analysis(
    name="equilibrium",
    presentation=PRESENTATION,
    summary="equilibria on a circular orbit, with their tension, frequencies and Lyapunov stability",
    accepts=lambda model: isinstance(model, Spatial) and model.feels_only_forces,
    parameters=parameters,
    options=(
        Option(
            "equilibria",
            Literal["vertical", "all"],
            "vertical",
            "the one nearest the upward vertical, or all of them in order of that distance",
        ),
    ),
    outputs=outputs,
    solve=solve,
    in_words=in_words,
    check=check,
    solves_for={"J": "rests on a potential, and a current has none (`floquet` finds its steady motion)"},
    dimensions=dimensions,
)
