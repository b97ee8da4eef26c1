"""The declaration of `hysteresis`."""

from typing import Annotated

from annotated_types import Ge, Gt, Le

from ...analysis import Analysis, Chunk, Problem
from ...declarations import YES_NO, Dimension, InvalidProblem, Option, Options, Output, Parameter
from ...physics.models.base import Model
from ...physics.parameters import FREQUENCY
from ...prose import counted
from ...records import Arrays
from ..parts import with_part_statuses
from ..settings import MAX_ORBITS, Tolerance, check_force
from .frequencies import RISING_RAMP, edges
from .presentation import PRESENTATION

Frequency = Annotated[float, Gt(0), Le(20)]
OPTIONS = (
    Option("nu_min", Frequency, 1.55, "lowest frequency of the ramp"),
    Option("nu_max", Frequency, 1.8, "highest frequency of the ramp"),
    Option("samples", Annotated[int, Ge(8), Le(20_000)], 250, "amplitudes recorded along each ramp"),
    Option("orbits_per_sample", Annotated[int, Ge(4), Le(10_000)], 12, "more makes the ramp slower"),
    Option(
        "settle_orbits",
        Annotated[int, Ge(1), Le(100_000)],
        300,
        "wait before each ramp, and in the test for two coexisting motions",
    ),
    Option("tolerance", Tolerance, 1e-5, "error allowed in the state per orbit"),
)


def _amplitude(direction: str, verb: str) -> Output:
    """Declare the curve of one ramp."""
    meaning, label = f"amplitude of eta = 2 psi while nu {verb}", f"2ψ amplitude as ν {verb}"
    return Output(f"amplitude_{direction}", meaning, "a", "rad", along="nu", label=label)


def _jump(direction: str, meaning: str, label: str, absent: str) -> Output:
    """Declare the frequency of one ramp's jump."""
    return Output(f"nu_jump_{direction}", meaning, rf"\nu_\{direction}arrow", label=label, absent=absent)


OUTPUTS = (
    _amplitude("up", "rises"),
    _amplitude("down", "falls"),
    Output("bistable", "whether two steady motions coexist between the jumps", flags=YES_NO),
    _jump("up", "frequency of the jump while nu rises; NaN without one", "frequency of the jump up", "none"),
    _jump(
        "down",
        "frequency of the fall while nu falls; NaN without one on the ramp",
        "frequency of the fall",
        "none on the ramp",
    ),
    Output("error_estimate", "estimated error in the state per orbit; the jumps also lag by the ramp's speed"),
)
PARTS = {RISING_RAMP: "the rising ramp alone, which is run first"}


def check(problem: Problem) -> None:
    options = problem.options
    if options["nu_min"] >= options["nu_max"]:
        raise InvalidProblem(
            f"`nu_min` = {options['nu_min']:g} is not below `nu_max` = {options['nu_max']:g}; swap them"
        )
    if (orbits := 2 * options["samples"] * options["orbits_per_sample"]) > MAX_ORBITS:
        raise InvalidProblem(
            f"`samples` and `orbits_per_sample` make {orbits:,} orbits, past the limit of {MAX_ORBITS:,}; lower one"
        )
    check_force(problem)


def frequencies(problem: Problem) -> list[Dimension]:
    ends = edges(problem.options)
    return [Dimension("nu", "frequency of the periodic force", (ends[1:] + ends[:-1]) / 2, r"\nu")]


def parameters(model: Model) -> list[Parameter]:
    """List all but the start and the frequency: the motion starts from rest, and the experiment sets ν."""
    return [parameter for parameter in model.parameters() if parameter not in (FREQUENCY, *model.starts)]


def solve(chunk: Chunk) -> Arrays:
    from . import driver

    return driver.solve(chunk)


def in_words(options: Options, model: Model | None) -> str:
    return (
        f"The frequency ν was raised steadily from {options['nu_min']:g} to {options['nu_max']:g} over "
        f"{counted(options['samples'] * options['orbits_per_sample'], 'orbit')}, and then lowered again, with the "
        "integral of ν over v as the force's phase. The motion settled for at least "
        f"{counted(options['settle_orbits'], 'orbit')} before each ramp. The amplitude of 2ψ at the force's frequency "
        f"was measured over every {options['orbits_per_sample']} orbits. The integrator was a Dormand–Prince method "
        f"of order 8, with a tolerance of {options['tolerance']:g} per orbit on the estimated error of the state."
    )


HYSTERESIS = Analysis(
    name="hysteresis",
    presentation=PRESENTATION,
    summary="the experiment itself: ramp nu up and down, record the amplitude and locate the jumps",
    accepts=lambda model: model.has_vertical and model.is_planar and model.smooth and not model.as_printed,
    takes_users_forces=True,
    parameters=parameters,
    options=OPTIONS,
    outputs=lambda problem: with_part_statuses(OUTPUTS, PARTS),
    parts=PARTS,
    solve=solve,
    in_words=in_words,
    check=check,
    dimensions=frequencies,
    solves_for={"nu": "ramps it from `nu_min` to `nu_max` in [options]"},
    chunk_points=lambda problem: 2**7,
)
