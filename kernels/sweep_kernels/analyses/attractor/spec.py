"""The declaration of `attractor`."""

import math
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt, Le

from ...analysis import Analysis, Chunk, Problem
from ...declarations import Dimension, InvalidProblem, Option, Options, Output
from ...motion.time_scales import may_miss_pulses
from ...physics.models.base import Model
from ...physics.models.satellite import Satellite
from ...prose import counted
from ...records import Arrays
from ...status import Status
from ..stability.spec import MAX_ORBITS, MAX_STEP, Tolerance, check_frequency, check_max_step, integration_in_words
from .driver import SHORTEST_ROUND, settle
from .presentation import PRESENTATION
from .verdicts import KINDS

SAMPLE = "sample"
OPTIONS = (
    Option(
        "max_orbits",
        Annotated[int, Ge(SHORTEST_ROUND), Le(MAX_ORBITS)],
        4000,
        "a motion whose fate is not clear by then is `chaotic` or `unsettled`",
    ),
    Option("max_period", Annotated[int, Ge(1), Le(1024)], 32, "a longer cycle is left `unsettled`"),
    Option("samples", Annotated[int, Ge(0), Le(4096)], 0, "points of the section to keep, for a bifurcation diagram"),
    Option("tolerance", Tolerance, 1e-6, "error allowed in the state per orbit"),
    Option(
        "max_denominator",
        Annotated[int, Ge(1), Le(200)],
        12,
        "with e and E both nonzero, a motion can be periodic only if nu is a ratio with at most this denominator",
    ),
    Option(
        "max_rate",
        Annotated[float, Gt(0), Le(1e6)],
        200,
        "a motion whose k^2 |psi'| passes this is `unbounded` if it goes on growing; else the status is `runaway`",
    ),
    MAX_STEP,
)
_COORDINATES = {
    "psi": ("pitch", r"\psi"),
    "dpsi": ("pitch rate", r"\psi'"),
    "phi": ("roll", r"\phi"),
    "dphi": ("roll rate", r"\phi'"),
}


def _of_the_section(problem: Problem, unit: str) -> list[Output]:
    """Centres serve only to tell basins apart, and cost a torus more than its verdict, so they need varied starts."""
    starts = [parameter.name for parameter in problem.model.starts]
    described = not problem.ranges  # as in the reference, which has no sweep
    varied = described or any(problem.ranges[name][0] < problem.ranges[name][1] for name in starts)
    declared = []
    for name in (start.removesuffix("0") for start in starts):
        (meaning, symbol), own_unit = _COORDINATES[name], "1" if name.startswith("d") else unit
        if varied:
            declared += [
                Output(f"centre_{name}", f"mean {meaning} in the section, if the starts vary", unit=own_unit),
                Output(f"centre_{name}_error", f"estimated error of the mean {meaning}", unit=own_unit),
            ]
        if described or problem.options["samples"]:
            meaning = f"{meaning} at the section's last points, with `samples`"
            declared.append(Output(f"section_{name}", meaning, symbol, own_unit, along=SAMPLE))
    return declared


def outputs(problem: Problem) -> list[Output]:
    is_angle = math.isfinite(problem.model.top)
    unit, swinging = "rad" if is_angle else "1", "eta = 2 psi" if isinstance(problem.model, Satellite) else "psi"
    wrap = Output("psi_wrap", "angle after which the equation repeats, and by which the pitch is wrapped", unit="rad")
    return [
        Output("kind", "what the motion settles into", flags=KINDS),
        Output("period", "period of a periodic motion or rotation, in periods of the forcing; else NaN"),
        Output("cycle_time", "period of the motion in time, if it is periodic; else NaN", "T", "rad"),
        Output("cycle_time_error", "estimated error of `cycle_time`", unit="rad"),
        Output("settling_orbits", "orbits within which the transient ended; NaN if it did not"),
        Output("rotation_number", "mean pitch rate of the settled motion", r"\langle\psi'\rangle"),
        Output(
            "amplitude",
            f"amplitude of {swinging} at nu, or half a limit cycle's range, in the settled motion",
            "a",
            unit,
        ),
        Output(
            "psi_range", "greatest less least pitch of the settled motion; NaN if it turns over", r"\Delta\psi", unit
        ),
        Output(
            "lyapunov",
            "largest Lyapunov exponent of the settled motion; if unsettled, of the last round",
            r"\lambda",
            "rad-1",
        ),
        Output("lyapunov_error", "estimated error of `lyapunov`", unit="rad-1"),
        Output("error_estimate", "estimated error of a cycle's points, or else in the state per orbit"),
        *([wrap] if is_angle else []),
        *_of_the_section(problem, unit),
    ]


def dimensions(problem: Problem) -> list[Dimension]:
    samples = problem.options["samples"]
    return [Dimension(SAMPLE, "point of the section", np.arange(samples))] if samples else []


def accepts(model: Model) -> bool:
    return isinstance(model, Satellite) or len(model.coordinates) == 1


def check(problem: Problem) -> None:
    check_max_step(problem)
    model = problem.model
    if not isinstance(model, Satellite):
        check_frequency(problem)
        return
    ends = {name: np.array(bounds) for name, bounds in problem.ranges.items()}
    if not (np.any(model.linear_friction(ends)) or np.any(model.has_other_friction(ends))):
        raise InvalidProblem(
            "`gamma` = 0, and without friction there are no attractors; give it, as in gamma = -0.05, "
            'or use analysis = "stability"'
        )


def solve(chunk: Chunk) -> Arrays:
    names = [output.name for output in outputs(chunk.problem) if chunk.problem.wants(output.name)]
    if chunk.problem.model.hides_jumps or may_miss_pulses(chunk.problem):
        shapes = {name: (chunk.problem.options["samples"],) * name.startswith("section_") for name in names}
        blank = {name: np.zeros((chunk.size, *shape)) for name, shape in shapes.items()}
        return {**blank, "status": np.full(chunk.size, Status.hidden_jump)}
    return settle(chunk, names)


def in_words(options: Options, model: Model | None) -> str:
    return (
        "Each start was integrated with its variational equation until its attractor was identified, allowing up to "
        f"{counted(options['max_orbits'], 'orbit')} for the transient. {integration_in_words(options, model)} "
        f"A near return of the Poincaré section within {counted(options['max_period'], 'forcing period')} was "
        "accepted as a periodic motion only if Newton's method converged to a stable cycle close by. Other motions "
        "were classified with the help of their largest Lyapunov exponent, or were left unsettled."
    )


ATTRACTOR = Analysis(
    name="attractor",
    presentation=PRESENTATION,
    summary="run each start until it is clear what the motion settles into",
    accepts=accepts,
    takes_users_equations=True,
    parameters=lambda model: model.parameters(),
    options=OPTIONS,
    outputs=outputs,
    dimensions=dimensions,
    solve=solve,
    in_words=in_words,
    check=check,
    chunk_points=lambda problem: 2**14,
)
