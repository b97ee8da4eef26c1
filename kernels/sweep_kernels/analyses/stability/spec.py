"""The declaration of `stability`."""

import math
from typing import Annotated, Literal

from annotated_types import Ge, Gt, Le

from ...analysis import Analysis, Chunk, Problem
from ...declarations import SIZE, TIME, InvalidProblem, Option, Options, Output, growth_rate
from ...physics.models.base import Model
from ...physics.scales import MAX_RATE
from ...prose import counted, sentences
from ...records import Arrays
from ...status import Status
from ..settings import LARGEST_TIME, MAX_STEP, Tolerance, check_limits
from .observables import observables_of
from .presentation import PRESENTATION
from .regimes import REGIMES

EXPONENT = "largest Lyapunov exponent"
FLOAT32_TOLERANCE = 1e-5
OPTIONS = (
    Option("orbits", Annotated[float, Gt(0), Le(LARGEST_TIME)], 100, "length of the run", TIME),
    Option(
        "measure_orbits",
        Annotated[float, Gt(0)],
        lambda options: options["orbits"] / 2,
        "the window at the end of the run in which steady motion is measured; by default the last half",
        TIME,
    ),
    Option(
        "v0", Annotated[float, Ge(-LARGEST_TIME), Le(LARGEST_TIME)], 0, "true anomaly at the start, in radians", TIME
    ),
    Option("precision", Literal["float64", "float32"], "float64", "arithmetic of the integration"),
    Option(
        "tolerance",
        Tolerance,
        lambda options: 1e-6 if options["precision"] == "float64" else 1e-4,
        "error allowed in the state per orbit; by default 1e-6, or 1e-4 in float32",
    ),
    Option(
        "lyapunov", bool, True, "integrate the variational equation too; without it no regime is regular or chaotic"
    ),
    Option(
        "max_rate", Annotated[float, Gt(0), Le(1e100)], MAX_RATE, "a run stops as `runaway` when k^2 |psi'| passes this"
    ),
    MAX_STEP,
)


OF_THE_TANGENT = (
    growth_rate("lyapunov", f"{EXPONENT} in the window", r"\lambda", label=EXPONENT),
    growth_rate("lyapunov_whole", f"{EXPONENT} over the whole run", r"\lambda_\mathrm{run}", label=EXPONENT),
    growth_rate("lyapunov_error", "estimated error of `lyapunov`, mostly from the window's length"),
    growth_rate("lyapunov_change", "the exponent in the window's second half less that in its first"),
    Output("lyapunov_ripple", "e-foldings by which a small displacement swings against its trend in the window"),
    Output("final_error", "estimated error of the final state; infinite once the motion is unpredictable", powers=SIZE),
)


ERROR = Output("error_estimate", "estimated error in the state per orbit, in the worst orbit", powers=SIZE)


def outputs(problem: Problem) -> list[Output]:
    """List the results, in the order of a table's columns."""
    declared = [Output("regime", "kind of motion in the window", flags=REGIMES)]
    for observable in observables_of(problem.model):
        declared.append(observable.output)
        if observable.output.name == "swing_growth":
            declared += [ERROR, *(OF_THE_TANGENT if problem.options["lyapunov"] else ())]
    return [*declared, *problem.model.own_outputs]


def samples(model: Model) -> list[Output]:
    """List what `simulate` gives along the motion."""
    declared = [
        each.output(each.name, each.label + ", unwrapped" * (each == model.lead and each.is_angle), each.symbol)
        for each in model.variables
    ]
    return [*declared, *model.own_samples, *(force.gate_flag for force in model.forces if force.gate_flag)]


def check(problem: Problem) -> None:
    options = problem.options
    check_limits(problem)
    if options["measure_orbits"] > options["orbits"]:
        raise InvalidProblem(
            f"`measure_orbits` = {options['measure_orbits']:g} exceeds `orbits` = {options['orbits']:g}; "
            "lower it, or leave it out to measure the last half"
        )
    if options["precision"] == "float32" and options["tolerance"] < FLOAT32_TOLERANCE:
        raise InvalidProblem(
            f"`tolerance` = {options['tolerance']:g} is out of reach in float32; "
            f'use {FLOAT32_TOLERANCE:g} or more, or precision = "float64"'
        )


def solve(chunk: Chunk) -> Arrays:
    from ...motion.time_scales import may_miss_pulses
    from ...motion.units import in_own_units, unanswered
    from .driver import integrate

    problem = chunk.problem
    if (problem.options["lyapunov"] and problem.model.hides_jumps) or may_miss_pulses(problem):
        return unanswered(chunk, outputs(problem), Status.hidden_jump)
    return in_own_units(chunk, integrate, OPTIONS, outputs(problem))


def _chunk_points(problem: Problem) -> float:
    form, orbits = problem.model.second_order, problem.options["orbits"]
    if problem.model.users_equation:  # its unit of time may be anything
        orbits *= max(1, *map(abs, problem.ranges["nu"]))
    return max((2**24 if form and form.error_model and problem.model.pairs == 1 else 2**22) / orbits, 256)


def integration_in_words(options: Options, model: Model | None) -> str:
    """Name the integrators, and the accuracy that was asked of them."""
    integrators = "the Gauss–Jackson method with a fixed step or, where that did not serve, an adaptive"
    form = model.second_order if model else None
    if model and not (form and model.smooth and options.get("orbits", math.inf) >= form.shortest_run):
        integrators = "an adaptive"
    return sentences(
        f"The integrator was {integrators} Dormand–Prince method of order 8.",
        f"The tolerance on the estimated error of the state was {options['tolerance']:g} per orbit.",
        f"No step was longer than {options['max_step']:g}." if options["max_step"] else "",
    )


def in_words(options: Options, model: Model | None) -> str:
    precision = "single" if options["precision"] == "float32" else "double"
    return sentences(
        f"Each motion was integrated from v = {options['v0']:g} for {counted(options['orbits'], 'orbit')} in "
        f"{precision} precision, and the steady motion was measured over the last "
        f"{counted(options['measure_orbits'], 'orbit')}.",
        integration_in_words(options, model),
        "The largest Lyapunov exponent was found from the variational equation." if options["lyapunov"] else "",
        f"A run was stopped if k² |ψ′| exceeded {options['max_rate']:g}." if model and model.forces else "",
    )


STABILITY = Analysis(
    name="stability",
    presentation=PRESENTATION,
    summary="integrate from a given start, and measure the swing, the tension and the kind of motion",
    accepts=lambda model: True,
    takes_users_equations=True,
    takes_users_forces=True,
    parameters=lambda model: model.parameters(),
    options=OPTIONS,
    outputs=outputs,
    solve=solve,
    in_words=in_words,
    check=check,
    chunk_points=_chunk_points,
)
