"""The declaration of `equilibrium`, and its driver."""

import functools
from typing import Literal

import numpy as np

from ...analysis import Analysis, Chunk, Problem
from ...declarations import VERDICTS, YES_NO, Dimension, InvalidProblem, Option, Options, Output, Parameter
from ...physics.models.base import Model
from ...records import Arrays
from .presentation import PRESENTATION

MAX_EQUILIBRIA = 6


def _all(problem: Problem) -> bool:
    return problem.options["equilibria"] == "all"


def outputs(problem: Problem) -> list[Output]:
    of_each = functools.partial(Output, along="equilibrium" if _all(problem) else None)
    frequency = functools.partial(of_each, measures="frequency", absent="that mode grows")
    of_a_mode = "of small oscillations; NaN if that mode grows"
    return [
        of_each("psi_eq", "pitch at equilibrium", r"\psi_\mathrm{eq}", "rad"),
        of_each("phi_eq", "roll at equilibrium", r"\phi_\mathrm{eq}", "rad"),
        of_each("tension", "tension at equilibrium, in m l mu/p^3", "T", measures="tension", label="tension"),
        of_each("slack", "whether a cable would be slack there", flags=YES_NO),
        of_each("stable", "Lyapunov stability; undecided where only the Coriolis force holds it", flags=VERDICTS),
        of_each("jacobi", "Jacobi integral at equilibrium", "J", label="Jacobi integral"),
        frequency("frequency_low", f"lower frequency {of_a_mode}", r"\omega_1", label="lower frequency"),
        frequency("frequency_high", f"higher frequency {of_a_mode}", r"\omega_2", label="higher frequency"),
        Output("equilibria", "number of equilibria"),
    ]


def check(problem: Problem) -> None:
    if problem.is_nonzero("e"):
        raise InvalidProblem(
            f"`e` = {problem.ranges['e'][1]:g}, but there are equilibria only on a circular orbit; set e = 0 "
            '(equal perigee and apogee heights), or use analysis = "floquet" for the periodic libration'
        )


def parameters(model: Model) -> list[Parameter]:
    """List the parameters of the forces that have a potential.

    Some, such as `alpha`, average out. They are allowed so that one description serves `stability` too.
    """
    return [each for each in model.parameters(lambda force: force.has_potential) if each not in model.starts]


def solve(chunk: Chunk) -> Arrays:
    from .secular import at_rest_kernel, find_equilibria

    results = chunk.launch(at_rest_kernel(find_equilibria, batch_size=256), np.arange(chunk.size), None, None)._asdict()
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
    accepts=lambda model: not model.is_planar and model.feels_only_forces,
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
