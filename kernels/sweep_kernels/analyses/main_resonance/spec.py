"""The declarations of `threshold`, `jumps` and `response`."""

import functools
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Gt, Le

from ...analysis import Analysis, Chunk, Problem
from ...declarations import YES_NO, Dimension, InvalidProblem, Option, Options, Output, Parameter, growth_rate
from ...physics.models.base import Model
from ...physics.models.planar import Planar
from ...physics.models.satellite import least_tension, refuse_rigid_body
from ...physics.registry import FORCES, named
from ...prose import sentences
from ...records import Arrays
from ..gradients import gradient_options, gradient_outputs, gradients_in_words
from ..parts import with_part_statuses
from ..settings import check_force
from .presentation import PRESENTATIONS
from .scope import is_classical, is_plain_pitch, roll_outputs, unforced

Method = Literal["full", "averaged", "published"]
METHOD = Option(
    "method", Method, "full", "the real equation, first-order averaging, or the paper's formulas as printed"
)
Tolerance = Annotated[float, Ge(1e-12), Le(1e-2)]
Span = Annotated[float, Gt(0), Le(1)]
TENSION = least_tension("least tension on the steady motion, in m l mu/p^3")
SLACK = Output("slack", "whether a cable would go slack on it, which voids the answer", flags=YES_NO)
NEAREST_RESONANCE = Output(
    "nearest_resonance",
    "distance in nu to the nearest further resonance that bears on the answer; infinite if none",
    label="distance in ν to a further resonance",
)
_frequency = functools.partial(Output, measures="frequency")
SYSTEM = ("e", "gamma", "A", "B", "n2")
APPROXIMATE = (
    "The approximation was solved to rounding error, and the stated errors do not include its difference from the "
    "equation of motion."
)


def _parameters(model: Model, *first: str) -> list[Parameter]:
    """List the parameters named, and then those of the forces that the papers lack."""
    further = model.parameters(lambda force: not (is_classical(force) or force.forced))
    return [*named(*first), *(each for each in further if each.name != "e" and each not in model.starts)]


def _differentiable(*first: str) -> list[str]:
    return [parameter.name for parameter in _parameters(Planar.with_forces(FORCES), *first)]


def _solve(name: str, chunk: Chunk) -> Arrays:
    from . import driver

    return getattr(driver, name)(chunk)


def check_tolerance(problem: Problem) -> None:
    """Refuse tolerances that would have no effect."""
    if (method := problem.options["method"]) != "full":
        reason = f'with method = "{method}", which is solved to rounding'
        problem.refuse_options(reason, "tolerance", "gradient_tolerance")
    if not problem.options.get("gradients"):
        problem.refuse_options("without `gradients`", "gradient_tolerance")


def _check(problem: Problem) -> None:
    check_tolerance(problem)
    method, by = problem.options["method"], problem.options.get("gradients", ())
    for force in unforced(problem, by).forces:
        is_averaged = method == "averaged" and (force.sharp or force.is_steady(dict.fromkeys(force.inputs, 1.0)))
        if not (is_classical(force) or method == "full" or is_averaged):
            raise InvalidProblem(
                f'method = "{method}" knows nothing of `{force.strength.name}` ({force.strength.meaning}); '
                'remove it, or use method = "full"'
            )
    if method == "published":
        message = '`n2` = {n2:g}, but the published formulas are for n2 = 3; remove it, or use method = "averaged"'
        refuse_rigid_body(problem.ranges, message)


def _in_words(sought: str, measured: str, printed: str, options: Options) -> str:
    """Say how the `sought` was found. The tolerance is on the `measured`, and `printed` names the paper's formulas."""
    methods = {
        "full": "by harmonic balance of this equation, with a double Fourier series in the phases of the orbit and "
        "of the force. Harmonics were added until two successive resolutions agreed, with a tolerance of "
        f"{options['tolerance']:g} on {measured}.",
        "averaged": f"by first-order averaging, which leaves out the eccentricity. {APPROXIMATE}",
        "published": f"from {printed} of Narayan and Pandey (2011), as printed. {APPROXIMATE}",
    }
    return sentences(f"{sought} found {methods[options['method']]}", gradients_in_words(options))


def _threshold_in_words(options: Options, model: Model | None) -> str:
    sought = "The critical force E_k is that at the cusp where the two folds of the main resonance meet. It was"
    return _in_words(sought, "E_k", "the formula after equation (4.15)", options)


def _jumps_in_words(options: Options, model: Model | None) -> str:
    ways = {"both": "up and down", "up": "up", "down": "down"}[options["folds"]]
    sought = f"The amplitude jumps {ways} where the main resonance's response curve folds. Each fold was"
    return _in_words(sought, "its frequency", "the curve (4.12) and the critical force", options)


def _response_in_words(options: Options, model: Model | None) -> str:
    sought = f"The steady response near the main resonance, at {options['samples']:,} points along each curve, was"
    return _in_words(sought, "the frequency and the amplitude", "the curve (4.12)", options)


CRITICAL_FORCE = Output("E_k", "critical force, above which the amplitude jumps", "E_k", measures="torque")
CUSP_OUTPUTS = (
    CRITICAL_FORCE,
    _frequency("nu_k", "frequency at the cusp", r"\nu_k"),
    Output("a_k", "amplitude of eta = 2 psi at the cusp", "a_k", "rad", label="2ψ amplitude at the cusp"),
    Output("error_estimate", "estimated numerical error of E_k; it says nothing of an approximate method's own error"),
    TENSION,
    SLACK,
    NEAREST_RESONANCE,
)
THRESHOLD = Analysis(
    name="threshold",
    presentation=PRESENTATIONS["threshold"],
    summary="the critical force E_k, at the cusp where the two jumps of the main resonance meet",
    accepts=is_plain_pitch,
    parameters=lambda model: _parameters(model, *SYSTEM),
    options=(
        METHOD,
        Option("tolerance", Tolerance, 1e-7, "error allowed in E_k, and in proportion less where E_k is below 0.01"),
        *gradient_options(_differentiable(*SYSTEM), "E_k"),
    ),
    outputs=lambda problem: [*CUSP_OUTPUTS, *roll_outputs(problem), *gradient_outputs(problem, [CRITICAL_FORCE])],
    solve=functools.partial(_solve, "threshold"),
    in_words=_threshold_in_words,
    check=_check,
    solves_for={"E": "solves for it as E_k (see `jumps` for a given force)", "nu": "solves for it as nu_k"},
    chunk_points=lambda problem: 2**12 if problem.options["method"] == "full" else 2**16,
    differentiated=[CRITICAL_FORCE.name],
    zero_without_friction=CRITICAL_FORCE.name,
)


def _of_a_fold(name: str, verb: str, noun: str, arrow: str) -> tuple[Output, Output, Output]:
    """Declare the frequency, the amplitude and the least tension at one fold."""
    frequency = f"frequency at which the amplitude {verb}"
    amplitude = f"amplitude of eta = 2 psi from which it {verb}"
    tension = f"least tension at the fold from which it {verb}, in m l mu/p^3"
    return (
        _frequency(f"nu_{name}", frequency, rf"\nu_{arrow}", label=f"frequency of the {noun}"),
        Output(f"a_{name}", amplitude, f"a_{arrow}", "rad", label=f"2ψ amplitude before the {noun}"),
        Output(f"tension_{name}", tension, measures="tension", label=f"least tension before the {noun}"),
    )


AT_THE_JUMP = _of_a_fold("jump_up", "jumps up", "jump up", r"\uparrow")
AT_THE_FALL = _of_a_fold("jump_down", "falls", "fall", r"\downarrow")
JUMP_FREQUENCIES, JUMP_AMPLITUDES, JUMP_TENSIONS = zip(AT_THE_JUMP, AT_THE_FALL, strict=True)
FOLD_ERROR = Output("error_estimate", "estimated numerical error of the frequencies")
FOLD_OUTPUTS = (*JUMP_FREQUENCIES, *JUMP_AMPLITUDES, FOLD_ERROR, TENSION, *JUMP_TENSIONS, SLACK, NEAREST_RESONANCE)
FOLDS = {"jump_up": "the fold from which it jumps up", "jump_down": "the fold from which it falls"}


def _fold_outputs(problem: Problem) -> list[Output]:
    ignored = {"both": "neither", "up": "jump_down", "down": "jump_up"}[problem.options["folds"]]
    every = [*FOLD_OUTPUTS, *roll_outputs(problem), *gradient_outputs(problem, JUMP_FREQUENCIES)]
    folds = {fold: words for fold, words in FOLDS.items() if fold != ignored}
    return with_part_statuses([output for output in every if ignored not in output.name], folds)


JUMPS = Analysis(
    name="jumps",
    presentation=PRESENTATIONS["jumps"],
    summary="both folds of the main resonance, for a given force",
    accepts=is_plain_pitch,
    parameters=lambda model: _parameters(model, *SYSTEM, "E"),
    options=(
        METHOD,
        Option("folds", Literal["both", "up", "down"], "both", "which to find; `status` is ok only if all are found"),
        Option("tolerance", Tolerance, 1e-7, "error allowed in the frequencies"),
        *gradient_options(_differentiable(*SYSTEM, "E"), "each frequency"),
    ),
    outputs=_fold_outputs,
    solve=functools.partial(_solve, "jumps"),
    in_words=_jumps_in_words,
    check=_check,
    solves_for={"nu": "solves for it as nu_jump_up and nu_jump_down"},
    differentiated=[output.name for output in JUMP_FREQUENCIES],
    parts=FOLDS,
    chunk_points=lambda problem: 2**10 if problem.options["method"] == "full" else 2**15,
)

CURVE_OUTPUTS = (
    Output("amplitude", "amplitude of eta = 2 psi at nu", "a", "rad", label="2ψ amplitude"),
    _frequency("nu", "frequency of the periodic force", r"\nu", label="frequency"),
    Output("phase", "angle by which the response lags the force", r"\vartheta", "rad", label="phase lag"),
    _frequency(
        "nu_backbone",
        "frequency of the free oscillation with this amplitude",
        r"\omega_e",
        label="backbone's frequency",
    ),
    growth_rate(
        "exponent", "largest Lyapunov exponent of the steady motion", r"\lambda", label="largest Lyapunov exponent"
    ),
    Output("stable", "stability in the plane; whether the steady motion is stable", flags=(*YES_NO, "marginal")),
    Output("error_estimate", "estimated numerical error of nu and the amplitude"),
    TENSION,
    SLACK,
)


def _check_response(problem: Problem) -> None:
    _check(problem)
    check_force(problem)


def _branch(problem: Problem) -> list[Dimension]:
    positions = np.linspace(-1, 1, problem.options["samples"])
    return [Dimension("branch", "position along the curve, from below resonance to above", positions, per_cell=True)]


RESPONSE = Analysis(
    name="response",
    presentation=PRESENTATIONS["response"],
    summary="resonance curves a(nu) through both folds, with backbone, phase and stability",
    accepts=is_plain_pitch,
    parameters=lambda model: _parameters(model, *SYSTEM, "E"),
    options=(
        METHOD,
        Option("samples", Annotated[int, Ge(3), Le(100_000)], 201, "points along each curve"),
        Option("span", Span, 0.15, "about how far in nu the curve runs to each side of the backbone"),
        Option("tolerance", Tolerance, 1e-5, "error allowed in nu and the amplitude"),
    ),
    outputs=lambda problem: [*CURVE_OUTPUTS, *roll_outputs(problem)],
    solve=functools.partial(_solve, "response"),
    in_words=_response_in_words,
    check=_check_response,
    dimensions=_branch,
    solves_for={"nu": "traces the curve over it (see the option `span`)"},
    chunk_points=lambda problem: 2**10,
)
