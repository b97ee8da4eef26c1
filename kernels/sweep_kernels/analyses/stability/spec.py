"""The declaration of `stability`."""

import math
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Gt, Le

from ...analysis import Analysis, Chunk, Problem
from ...declarations import YES_NO, InvalidProblem, Option, Options, Output
from ...motion.observables import OBSERVABLES
from ...motion.time_scales import may_miss_pulses
from ...physics.models.base import Model
from ...physics.models.satellite import Satellite
from ...prose import counted, sentences
from ...records import Arrays
from ...status import Status
from . import driver
from .presentation import PRESENTATION
from .regimes import REGIMES

MAX_ORBITS = 1_000_000
FLOAT32_TOLERANCE = 1e-5
SHORTEST_MAX_STEP = 1e-7
Tolerance = Annotated[float, Ge(1e-13), Le(1e-2)]
MAX_STEP = Option(
    "max_step",
    Annotated[float, Ge(0), Le(1e6)],
    0,
    "longest step, in radians, as for a short pulse in your own equation; with 0 it is found by probing the equation",
)

OPTIONS = (
    Option("orbits", Annotated[float, Gt(0), Le(MAX_ORBITS)], 100, "length of the run"),
    Option(
        "measure_orbits",
        Annotated[float, Gt(0)],
        lambda options: options["orbits"] / 2,
        "the window at the end of the run in which steady motion is measured; by default the last half",
    ),
    Option("v0", Annotated[float, Ge(-1e6), Le(1e6)], 0, "true anomaly at the start, in radians"),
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
    Option("max_rate", Annotated[float, Gt(0), Le(1e6)], 200, "a run stops as `runaway` when k^2 |psi'| passes this"),
    MAX_STEP,
)


OF_THE_TANGENT = (
    Output("lyapunov", "largest Lyapunov exponent in the window", r"\lambda", "rad-1"),
    Output("lyapunov_whole", "largest Lyapunov exponent over the whole run", r"\lambda_\mathrm{run}", "rad-1"),
    Output("lyapunov_error", "estimated error of `lyapunov`, mostly from the window's length", unit="rad-1"),
    Output("lyapunov_change", "the exponent in the window's second half less that in its first", unit="rad-1"),
    Output("lyapunov_ripple", "e-foldings by which a small displacement swings against its trend in the window"),
    Output("final_error", "estimated error of the final state; infinite once the motion is unpredictable"),
)


ERROR = Output("error_estimate", "estimated error in the state per orbit, in the worst orbit")
SLACK = Output("slack", "whether a cable would go slack", flags=YES_NO)


def outputs(problem: Problem) -> list[Output]:
    """In the order of a table's columns."""
    of_the_tangent = OF_THE_TANGENT if problem.options["lyapunov"] else ()
    followers = {"swing_growth": (ERROR, *of_the_tangent), "tension_min": (SLACK,)}
    declared = [Output("regime", "kind of motion in the window", flags=REGIMES)]
    for observable in OBSERVABLES:
        if (output := observable.describe(problem.model)) is not None:
            declared += [output, *followers.get(output.name, ())]
    return [*declared, *problem.model.own_outputs]


def samples(model: Model) -> list[Output]:
    """What `simulate` gives along the motion."""
    unit = "rad" if np.isfinite(model.top) else "1"
    declared = [Output("psi", "pitch, unwrapped", r"\psi", unit), Output("dpsi", "pitch rate", r"\psi'")]
    flags = []
    if isinstance(model, Satellite):
        declared.append(Output("tension", "tension, in m l mu/p^3", "T", measures="tension"))
        declared.append(
            Output("jacobi", "Jacobi integral; constant only if e, gamma, E, S, J and the inclination are 0", "J")
        )
        flags = [force.gate_flag for force in model.forces if force.gate_flag]
    if "phi" in model.coordinates:
        declared += [Output("phi", "roll", r"\phi", "rad"), Output("dphi", "roll rate", r"\phi'")]
    return [*declared, *model.own_samples, *flags]


def check_max_step(problem: Problem) -> None:
    if 0 < (step := problem.options["max_step"]) < SHORTEST_MAX_STEP:
        raise InvalidProblem(
            f"`max_step` = {step:g} makes {2 * np.pi / step:.2g} steps an orbit; use {SHORTEST_MAX_STEP:g} or more, "
            "or rescale the time in your equation"
        )


def check_frequency(problem: Problem) -> None:
    """For an analysis that takes its period from a user's equation."""
    if (nu := problem.ranges["nu"][0]) <= 0:
        raise InvalidProblem(f"the model's frequency reaches {nu:g}; keep it positive, since it sets the period")


def check(problem: Problem) -> None:
    options = problem.options
    check_max_step(problem)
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
    model, options = chunk.problem.model, chunk.problem.options
    if (options["lyapunov"] and model.hides_jumps) or may_miss_pulses(chunk.problem):
        blank = {output.name: np.zeros(chunk.size) for output in outputs(chunk.problem)}
        return {**blank, "status": np.full(chunk.size, Status.hidden_jump)}
    return driver.integrate(chunk)


def _chunk_points(problem: Problem) -> float:
    is_fastest = isinstance(problem.model, Satellite) and problem.model.is_planar
    return max((2**24 if is_fastest else 2**22) / problem.options["orbits"], 256)


def integration_in_words(options: Options, model: Model | None) -> str:
    """Name the integrators, and the accuracy that was asked of them."""
    integrators = "the Gauss–Jackson method with a fixed step or, where that did not serve, an adaptive"
    if model and (not model.smooth or options.get("orbits", math.inf) < model.shortest_fixed_step_run):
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
        f"A run was stopped if k² |ψ′| exceeded {options['max_rate']:g}." if model else "",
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
