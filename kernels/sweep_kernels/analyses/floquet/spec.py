"""The declaration of `floquet`."""

import math
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le

from ...physics.models.base import Model
from ...physics.models.satellite import Satellite
from ...spec import YES_NO, Analysis, InvalidProblem, Option, Output, Problem
from ..stability.spec import MAX_STEP, check_max_step
from .driver import orbits_to_repeat, periodic_motion

OPTIONS = (
    Option(
        "tolerance",
        Annotated[float, Ge(1e-12), Le(1e-3)],
        1e-8,
        "error allowed in the periodic state, and relative error in the monodromy",
    ),
    Option(
        "max_denominator",
        Annotated[int, Ge(1), Le(200)],
        12,
        "with e and E both nonzero, nu must be a ratio with at most this denominator",
    ),
    Option(
        "period",
        Annotated[int, Ge(1), Le(64)],
        1,
        "look for a motion that repeats after this many periods of the equation",
    ),
    Option(
        "half_turns",
        Annotated[int, Ge(-200), Le(200)],
        0,
        "psi advances by this many times pi in that time; 1 is the 3:2 rotation",
    ),
    Option(
        "start",
        Literal["vertical", "guess"],
        lambda options: "vertical" if (options["period"], options["half_turns"]) == (1, 0) else "guess",
        "continue the libration from e = E = 0, or find the motion nearest `psi0` and `dpsi0`; "
        "by default the first, except for higher periods, rotations and users' equations",
    ),
    MAX_STEP,
)
OUTPUTS = (
    Output("stable", "whether no multiplier lies outside the unit circle", flags=YES_NO),
    Output("multiplier_max", "largest modulus of the two multipliers", r"\max|\rho|"),
    Output("multiplier_real", "real part of that multiplier", r"\mathrm{Re}\,\rho"),
    Output("multiplier_imag", "imaginary part of that multiplier", r"\mathrm{Im}\,\rho"),
    Output("trace", "trace of the monodromy matrix", r"\mathrm{tr}\,M"),
    Output("determinant", "determinant of the monodromy matrix, as integrated", r"\det M"),
    Output("psi_periodic", "pitch of the periodic motion at v = 0", r"\psi(0)", "rad"),
    Output("dpsi_periodic", "pitch rate of the periodic motion at v = 0", r"\psi'(0)"),
    Output("period", "period of the motion, in true anomaly", unit="rad"),
    Output("error_estimate", "estimated error of the periodic state, and relative error of the monodromy"),
)


def accepts(model: Model) -> bool:
    """The search takes any number of coordinates, but the outputs are those of one."""
    return len(model.coordinates) == 1 and model.smooth and not (isinstance(model, Satellite) and model.as_printed)


def _check_satellite(model: Satellite, problem: Problem) -> None:
    options, ranges = problem.options, problem.ranges
    if options["max_step"]:
        problem.refuse_options("on a satellite, whose equation is smooth", "max_step")
    if options["start"] == "vertical" and options["half_turns"]:
        raise InvalidProblem(
            f"`half_turns` = {options['half_turns']} is a rotation, which no libration continues into; "
            'use start = "guess"'
        )
    starts = [parameter.name for parameter in model.starts if problem.is_nonzero(parameter.name)]
    if options["start"] == "vertical" and starts:
        raise InvalidProblem(
            f"`{starts[0]}` has no effect on the libration continued from the vertical; "
            'remove it, or use start = "guess"'
        )
    uneven = [force.strength.name for force in model.forces if not force.same_at_both_ends]
    if options["half_turns"] % 2 and uneven:
        raise InvalidProblem(
            f"`half_turns` = {options['half_turns']} is odd, but with `{uneven[0]}` the two ends differ; "
            "double it and `period`"
        )
    (least_force, greatest_force), (nu, greatest_nu) = ranges["E"], ranges["nu"]
    two_frequencies = ranges["e"][0] > 0 and least_force * greatest_force > 0 and nu == greatest_nu
    if two_frequencies and np.isnan(orbits_to_repeat(np.array([nu]), options["max_denominator"]))[0]:
        raise InvalidProblem(
            f"`nu` = {nu:g} is no ratio with a denominator up to `max_denominator` = {options['max_denominator']}, "
            'so with e > 0 and a force no motion is periodic; raise that limit, or use analysis = "stability"'
        )


def check(problem: Problem) -> None:
    check_max_step(problem)
    if isinstance(problem.model, Satellite):
        _check_satellite(problem.model, problem)
        return
    problem.refuse_options("on your own equation", "max_denominator", "start")
    if (nu := problem.ranges["nu"][0]) <= 0:
        raise InvalidProblem(f"the model's frequency reaches {nu:g}; keep it positive, since it sets the period")


FLOQUET = Analysis(
    name="floquet",
    summary="the periodic libration or rotation, with its multipliers and stability",
    accepts=accepts,
    takes_users_equations=True,
    needs_period=True,
    parameters=lambda model: model.parameters(),
    options=OPTIONS,
    outputs=lambda problem: OUTPUTS,
    solve=lambda chunk: periodic_motion(chunk, np.arange(chunk.size), chunk.problem.options),
    check=check,
    chunk_points=lambda problem: 2**15 / math.sqrt(problem.options["period"]),
)
