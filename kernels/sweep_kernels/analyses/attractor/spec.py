"""The declaration of `attractor`."""

import dataclasses
import functools
from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt, Le

from ...analysis import Analysis, Chunk, Problem
from ...declarations import TIME, Dimension, InvalidProblem, Option, Options, Output
from ...physics.models.base import Model
from ...physics.scales import MAX_RATE
from ...prose import counted
from ...records import Arrays
from ...status import Status
from ..settings import LARGEST_TIME, MAX_ORBITS, MAX_STEP, Tolerance, check_frequency, check_limits
from ..stability.observables import observables_of
from ..stability.spec import ERROR, OF_THE_TANGENT, integration_in_words
from .presentation import PRESENTATION
from .verdicts import KINDS, SHORTEST_ROUND

SAMPLE = "sample"
DEFAULT_ORBITS = 4000
LONGEST_DEFAULT = 32 * DEFAULT_ORBITS  # of a user's equation's own orbits; see `_own_orbits`
OPTIONS = (
    Option(
        "max_orbits",
        Annotated[int | float, Gt(0), Le(LARGEST_TIME)],
        DEFAULT_ORBITS,
        "a motion whose fate is not clear by then is `chaotic` or `unsettled`",
        TIME,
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
        Annotated[float, Gt(0), Le(1e100)],
        MAX_RATE,
        "a motion whose k^2 |psi'| passes this is `unbounded` if it goes on growing; else the status is `runaway`",
    ),
    MAX_STEP,
)


def _of_the_section(problem: Problem) -> list[Output]:
    """List the outputs of the section. Centres cost a torus more than its verdict, so they need varied starts."""
    described = not problem.ranges  # as in the reference, which has no sweep
    varied = described or any(np.ptp(problem.ranges[start.name]) for start in problem.model.starts)
    declared = []
    for each in problem.model.variables:
        name, label = each.name, each.label
        if varied:
            declared.append(each.output(f"centre_{name}", f"mean {label} in the section, if the starts vary"))
            declared.append(each.output(f"centre_{name}_error", f"estimated error of the mean {label}"))
        if described or problem.options["samples"]:
            meaning = f"{label} at the section's last points, with `samples`"
            declared.append(each.output(f"section_{name}", meaning, each.symbol, label, along=SAMPLE))
    return declared


def outputs(problem: Problem) -> list[Output]:
    """List the results, in the order of a table's columns."""
    lead, swing = problem.model.lead, problem.model.swing
    wrap = f"angle after which the equation repeats, and by which the {lead.label} is wrapped"
    of_a_run = [*(observable.output for observable in observables_of(problem.model)), *OF_THE_TANGENT, ERROR]
    of_a_cycle, time = functools.partial(Output, absent="not periodic"), functools.partial(Output, powers=TIME)

    def reworded(name: str, meaning: str, absent: str = "") -> Output:
        """Declare the measure that `stability` has under this name."""
        return dataclasses.replace(next(each for each in of_a_run if each.name == name), meaning=meaning, absent=absent)

    extent = f"greatest less least {lead.label} of the settled motion; NaN if it turns over"
    settling = "orbits within which the transient ended; NaN if it did not"
    return [
        Output("kind", "what the motion settles into", flags=KINDS),
        of_a_cycle("period", "period of a periodic motion or rotation, in periods of the forcing; else NaN"),
        of_a_cycle("cycle_time", "period of the motion in time, if it is periodic; else NaN", "T", "rad", powers=TIME),
        time("cycle_time_error", "estimated error of `cycle_time`", unit="rad"),
        time("settling_orbits", settling, absent="the transient did not end"),
        reworded("rotation_number", f"mean {lead.label} rate of the settled motion"),
        reworded("amplitude", f"amplitude of {swing.name} at nu, or half a limit cycle's range, in the settled motion"),
        reworded(f"{lead.name}_range", extent, absent="turns over"),
        reworded("lyapunov", "largest Lyapunov exponent of the settled motion; if unsettled, of the last round"),
        reworded("lyapunov_error", "estimated error of `lyapunov`"),
        reworded("error_estimate", "estimated error of a cycle's points, or else in the state per orbit"),
        *([Output(f"{lead.name}_wrap", wrap, unit="rad")] if lead.is_angle else []),
        *_of_the_section(problem),
    ]


def dimensions(problem: Problem) -> list[Dimension]:
    samples = problem.options["samples"]
    return [Dimension(SAMPLE, "point of the section", np.arange(samples))] if samples else []


def check(problem: Problem) -> None:
    model, orbits = problem.model, problem.options["max_orbits"]
    check_limits(problem)
    if model.users_equation is None and (orbits < SHORTEST_ROUND or orbits % 1):
        raise InvalidProblem(f"option `max_orbits` = {orbits:g} must be a whole number, and at least {SHORTEST_ROUND}")
    if not model.declares_friction:
        check_frequency(problem)
        return
    ends = {name: np.array(bounds) for name, bounds in problem.ranges.items()}
    if not (np.any(model.linear_friction(ends)) or np.any(model.has_other_friction(ends))):
        raise InvalidProblem(
            "`gamma` = 0, and without friction there are no attractors; give it, as in gamma = -0.05, "
            'or use analysis = "stability"'
        )


def _own_orbits(problem: Problem, is_default: bool) -> int:
    """Turn `max_orbits`, once it is in the kernels' units, into a whole number of rounds' worth.

    The default suits a unit of time near the equation's own. For any other, it counts the equation's own orbits.
    """
    orbits = problem.options["max_orbits"]
    if is_default and not DEFAULT_ORBITS <= orbits <= LONGEST_DEFAULT:
        return DEFAULT_ORBITS
    return min(max(round(orbits), SHORTEST_ROUND), 32 * MAX_ORBITS)


def solve(chunk: Chunk) -> Arrays:
    from ...motion.time_scales import may_miss_pulses
    from ...motion.units import in_own_units, unanswered
    from .driver import settle

    wanted = [output for output in outputs(chunk.problem) if chunk.problem.wants(output.name)]
    if chunk.problem.model.hides_jumps or may_miss_pulses(chunk.problem):
        return unanswered(chunk, wanted, Status.hidden_jump)

    is_default = chunk.problem.options["max_orbits"] == DEFAULT_ORBITS

    def settled(part: Chunk) -> Arrays:
        options = {**part.problem.options, "max_orbits": _own_orbits(part.problem, is_default)}
        return settle(part.reposed(dataclasses.replace(part.problem, options=options)), [each.name for each in wanted])

    return in_own_units(chunk, settled, OPTIONS, wanted)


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
    accepts=lambda model: True,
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
