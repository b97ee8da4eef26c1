"""The declaration of `floquet`."""

import functools
import math
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Le

from ...analysis import Analysis, Chunk, Problem
from ...declarations import TIME, VERDICTS, YES_NO, Dimension, InvalidProblem, Option, Options, Output, Variable
from ...motion.multipliers import INSTABILITIES
from ...physics.models.base import Model
from ...physics.models.satellite import refuse_rigid_body, roll_verdict, spans_a_dumbbell
from ...physics.scales import orbits_to_repeat
from ...prose import counted, series
from ...records import Arrays
from ..settings import MAX_STEP, check_frequency, check_limits
from .presentation import PRESENTATION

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
        "with E, and e or a force that varies along the orbit, nu must be a ratio with at most this denominator",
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
    Option(
        "family",
        Literal["vertical", "minus", "plus"],
        "vertical",
        "which of the three librations that meet near n2 = 1: that from the vertical, or one from a free swing of "
        "period 2 pi, with psi' negative or positive at perigee",
    ),
    MAX_STEP,
)
REAL, IMAGINARY = "multiplier's real part", "multiplier's imaginary part"
OF_THE_ROLL = (
    roll_verdict("whether a small roll stays small"),
    Output(
        "roll_multiplier_max",
        "largest modulus of the roll's two multipliers",
        r"\max|\rho_\phi|",
        label="largest multiplier in roll",
    ),
    Output("roll_multiplier_error", "estimated error of `roll_multiplier_max`"),
)
_of_each = functools.partial(Output, along="multiplier")
OF_EACH_MULTIPLIER = (
    Output("branch_points", "how often the path to this motion went straight across another family"),
    _of_each("multipliers_real", "real part of each multiplier", r"\mathrm{Re}\,\rho", label=REAL),
    _of_each("multipliers_imag", "imaginary part of each multiplier", r"\mathrm{Im}\,\rho", label=IMAGINARY),
    _of_each("multipliers_error", "estimated error of each multiplier"),
    _of_each("multipliers_kind", "the instability that each multiplier gives", flags=INSTABILITIES),
)


def _farthest(problem: Problem) -> dict[str, np.ndarray]:
    """Make a cell in which each parameter is as far from zero as it gets, and a swept orbit is not over the equator."""
    ranges = {**dict.fromkeys(problem.model.inputs, (0.0, 0.0)), **problem.ranges}
    least, greatest = ranges.get("inclination", (0.0, 0.0))
    inclined = {"inclination": np.array([1.0])} if least < greatest else {}
    return {name: np.array([max(ends, key=abs)]) for name, ends in ranges.items()} | inclined


def _periodic(variable: Variable) -> Output:
    meaning = f"{variable.label} of the periodic motion at v = 0"
    return variable.output(f"{variable.name}_periodic", meaning, variable.marked(after="(0)"), variable.label)


def outputs(problem: Problem) -> list[Output]:
    """List the results. With two variables, a multiplier within its error of the unit circle counts as stable."""
    model, count = problem.model, len(problem.model.variables)
    where = series(each.label for each in model.variables if not each.rate_of) if count != 2 else "the plane"
    opening = f"stability in {where}; " * (count != 2 or model.has_vertical)
    criterion = "whether no multiplier lies outside the unit circle"
    many = {2: "two ", 4: "four "}.get(count, "")
    verdicts = [Output("stable", opening + criterion, flags=YES_NO if count == 2 else VERDICTS)]
    largest = [
        Output(
            "multiplier_max", f"largest modulus of the {many}multipliers", r"\max|\rho|", label="largest multiplier"
        ),
        Output("multiplier_real", "real part of that multiplier", r"\mathrm{Re}\,\rho", label=REAL),
        Output("multiplier_imag", "imaginary part of that multiplier", r"\mathrm{Im}\,\rho", label=IMAGINARY),
    ]
    motion = [
        Output("trace", "trace of the monodromy matrix", r"\mathrm{tr}\,M", label="trace"),
        Output("determinant", "determinant of the monodromy matrix, as integrated", r"\det M", label="determinant"),
        *map(_periodic, model.variables),
        Output("period", "period of the motion, in true anomaly", unit="rad", powers=TIME),
        Output("error_estimate", "estimated error of the periodic state, and relative error of the monodromy"),
    ]
    if count != 2:
        verdicts.append(Output("instability", f"instability in {where}; the kind of the fastest", flags=INSTABILITIES))
        largest.append(Output("multiplier_error", "estimated error of `multiplier_max`"))
        return [*verdicts, *largest, *motion, *OF_EACH_MULTIPLIER]
    rolls = model.roll_equation and spans_a_dumbbell(problem.ranges) and np.all(model.keeps_plane(_farthest(problem)))
    return [*verdicts, *largest, *motion, *(OF_THE_ROLL if rolls else ())]


def dimensions(problem: Problem) -> list[Dimension]:
    count = len(problem.model.variables)
    return [Dimension("multiplier", "rank by modulus, the largest first", np.arange(count))] if count != 2 else []


def solve(chunk: Chunk) -> Arrays:
    from ...motion.units import in_own_units
    from . import results

    return in_own_units(chunk, results.solve, OPTIONS, outputs(chunk.problem), needs_period=True)


def _check_family(model: Model, problem: Problem) -> None:
    options = problem.options
    obstacles = {
        "a periodic force `E`": problem.is_nonzero("E"),
        "`period`": options["period"] != 1,
        "`half_turns`": options["half_turns"] != 0,
        'start = "guess"': options["start"] == "guess",
        "a force out of the orbit's plane": not (model.is_planar or np.all(model.keeps_plane(_farthest(problem)))),
        f"the model `{model.name}`": not model.feels_only_forces,
    }
    for obstacle, present in obstacles.items():
        if present:
            raise InvalidProblem(
                f'`family` = "{options["family"]}" names a planar libration of period 2π, and cannot go with '
                f"{obstacle}; remove one of them"
            )


def _check_path_from_vertical(model: Model, problem: Problem) -> None:
    options, ranges = problem.options, problem.ranges
    if options["max_step"]:
        problem.refuse_options("on a satellite, whose equation is smooth", "max_step")
    if not model.is_planar:
        message = '`n2` = {n2:g} describes a rigid body, which also yaws; remove it or use model = "planar"'
        refuse_rigid_body(ranges, message)
    if options["family"] != "vertical":
        _check_family(model, problem)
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
    uneven = [
        "your own force" if force.strength.name.startswith("_") else f"`{force.strength.name}`"
        for force in model.forces
        if not (force.same_at_both_ends and (model.is_planar or np.all(force.keeps_plane(_farthest(problem)))))
    ]
    if options["half_turns"] % 2 and uneven:
        raise InvalidProblem(
            f"`half_turns` = {options['half_turns']} is odd, but with {uneven[0]} the two ends differ; "
            "double it and `period`"
        )
    (least_force, greatest_force), (nu, greatest_nu) = ranges["E"], ranges["nu"]
    sunlit = "S" in ranges and ranges["S"][0] * ranges["S"][1] > 0
    two_frequencies = (ranges["e"][0] > 0 or sunlit) and least_force * greatest_force > 0 and nu == greatest_nu
    if two_frequencies and np.isnan(orbits_to_repeat(np.array([nu]), options["max_denominator"]))[0]:
        raise InvalidProblem(
            f"`nu` = {nu:g} is no ratio with a denominator up to `max_denominator` = {options['max_denominator']}, "
            'so with e > 0 or sunlight no forced motion is periodic; raise that limit, or use analysis = "stability"'
        )


def check(problem: Problem) -> None:
    model = problem.model
    check_limits(problem)
    if not model.repeats:
        raise InvalidProblem(
            f"the equation of the model `{model.name}` never repeats in time, so it has no periodic motion and no "
            'Floquet multipliers; use analysis = "stability"'
        )
    if model.has_vertical:
        return _check_path_from_vertical(model, problem)
    where = "on your own equation" if model.users_equation else f"on `{model.name}`"
    problem.refuse_options(where, "max_denominator", "start", "family")
    return check_frequency(problem)


def in_words(options: Options, model: Model | None) -> str:
    lead = model.lead.printed if model and not model.forces else "ψ"
    turning = f", in which {lead} advances by {180 * options['half_turns']}°," if options["half_turns"] else ""
    if model is None or not model.has_vertical or options["start"] == "guess":
        origin = "the given initial state, as a guess"
    elif options["family"] == "vertical":
        origin = "the equilibrium along the vertical on a circular orbit"
    else:
        sign = "negative" if options["family"] == "minus" else "positive"
        origin = f"the free swing of period 2π that has a {sign} rate at perigee"
        origin += " (or from the vertical, where n² < 1)" * (options["family"] == "minus")
    return (
        f"A motion that repeats after {counted(options['period'], 'period')} of the equation{turning} was found by "
        f"shooting with Newton's method, and by pseudo-arclength continuation from {origin}. The motion and its "
        "variational equation were integrated with a Dormand–Prince method of order 8. Stability was decided from "
        "the Floquet multipliers, the eigenvalues of the monodromy matrix. The tolerance was "
        f"{options['tolerance']:g} on the estimated error of the periodic state and on the relative error of that "
        "matrix."
    )


FLOQUET = Analysis(
    name="floquet",
    presentation=PRESENTATION,
    summary="the periodic libration or rotation, with its multipliers and stability",
    accepts=lambda model: (model.smooth or bool(model.events)) and not model.as_printed,
    takes_users_equations=True,
    takes_users_forces=True,
    needs_period=True,
    parameters=lambda model: model.parameters(),
    options=OPTIONS,
    outputs=outputs,
    solve=solve,
    in_words=in_words,
    dimensions=dimensions,
    check=check,
    chunk_points=lambda problem: 2**15 / math.sqrt(problem.options["period"]),
)
