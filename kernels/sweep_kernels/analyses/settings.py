"""The options that the analyses of a motion share, and the limits on them."""

import math
from typing import Annotated

from annotated_types import Ge, Le

from ..analysis import Problem
from ..declarations import LARGEST, TIME, InvalidProblem, Option

MAX_ORBITS = 1_000_000
SHORTEST_MAX_STEP = 1e-7
LARGEST_TIME = 1e30  # a user's unit of time may be anything. A built-in model has the narrower limits below
Tolerance = Annotated[float, Ge(1e-13), Le(1e-2)]
MAX_STEP = Option(
    "max_step",
    Annotated[float, Ge(0), Le(LARGEST_TIME)],
    0,
    "longest step, in radians, as for a short pulse in your own equation; with 0 it is found by probing the equation",
    TIME,
)


def check_limits(problem: Problem) -> None:
    """Refuse a frequency, a length or a step that makes no sense in the model's unit of time."""
    options, is_users = problem.options, problem.model.users_equation is not None
    for name in ("orbits", "max_orbits", "v0", "max_rate", "max_step"):
        if not is_users and abs(options.get(name, 0)) > LARGEST:
            raise InvalidProblem(f"option `{name}` = {options[name]:g} is too large; keep its size within {LARGEST:g}")
    frequency = max(map(abs, problem.ranges["nu"])) if is_users else 1
    if 0 < (step := options["max_step"]) < (least := SHORTEST_MAX_STEP / max(frequency, 1)):
        raise InvalidProblem(
            f"`max_step` = {step:g} makes {2 * math.pi / step:.2g} steps an orbit; use {least:g} or more, "
            "or rescale the time in your equation"
        )


def check_frequency(problem: Problem) -> None:
    """Refuse a frequency that gives no period, for an analysis that takes its period from the frequency."""
    if (nu := problem.ranges["nu"][0]) <= 0:
        raise InvalidProblem(f"the model's frequency reaches {nu:g}; keep it positive, since it sets the period")


def check_force(problem: Problem) -> None:
    """Refuse a sweep without a periodic force, for an analysis of the response to that force."""
    if not problem.is_nonzero("E"):
        raise InvalidProblem("`E` = 0 drives no response; give the periodic force, as in E = 0.08")
