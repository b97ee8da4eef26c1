"""The declaration of `parametric`."""

import dataclasses

from ...analysis import Analysis, Chunk
from ...declarations import VERDICTS, Option, Options, Output, Parameter
from ...physics.models.base import Model
from ...physics.registry import named
from ...prose import sentences
from ...records import Arrays
from ..gradients import gradient_options, gradient_outputs, gradients_in_words
from ..main_resonance.scope import is_plain_pitch
from ..main_resonance.spec import APPROXIMATE, METHOD, Tolerance, check_tolerance
from ..parts import with_part_statuses
from .answers import MOTIONS, TIP
from .presentation import PRESENTATION


def _edge(side: str) -> Output:
    meaning = f"{side} edge of the tongue; NaN without one"
    return Output(f"n2_{side}", meaning, rf"n^2_\mathrm{{{side}}}", label=f"{side} edge", absent="none")


def _amplitude(name: str, meaning: str, label: str) -> Output:
    return Output(name, meaning, "a", "rad", label=label)


CRITICAL = Output("e_critical", "least eccentricity at which the tongue is open", "e_c", label="critical eccentricity")
OUTPUTS = (
    CRITICAL,
    Output("n2_critical", "inertia ratio at the tongue's tip", "n^2_c"),
    Output("edges", "which edges the tongue has at this e", flags=("closed", "lower_only", "upper_only", "both")),
    _edge("lower"),
    _edge("upper"),
    Output("excited", "whether n2 lies inside the tongue", flags=VERDICTS),
    _amplitude(
        "amplitude", "amplitude of eta = 2 psi at frequency 1/2, on the branch born at the lower edge", "2ψ amplitude"
    ),
    Output("stable", "whether the swing from the lower edge is stable", flags=MOTIONS),
    _amplitude("amplitude_upper", "the same on the branch born at the upper edge", "2ψ amplitude from the upper edge"),
    Output("stable_upper", "whether the swing from the upper edge is stable", flags=MOTIONS),
    Output("error_estimate", "estimated numerical error of the edges, the amplitudes and e_critical"),
    Output(
        "nearest_resonance",
        "distance of the natural frequency from the nearest further resonance: 1, 3/2, 2 and so on",
        label="distance to a further resonance",
    ),
)
PARTS = {TIP: "the tongue's tip alone, which does not depend on e"}


def parameters(model: Model) -> list[Parameter]:
    *others, inertia = named("e", "gamma", "A", "B", "n2")
    return [*others, dataclasses.replace(inertia, default=0.25)]


def solve(chunk: Chunk) -> Arrays:
    from . import driver

    return driver.solve(chunk)


def in_words(options: Options, model: Model | None) -> str:
    methods = {
        "full": "by Galerkin's method, with a Fourier series of period 4π and Newton's method. The error was "
        f"estimated from the change on adding harmonics, with a tolerance of {options['tolerance']:g}.",
        "averaged": f"by first-order averaging. {APPROXIMATE}",
        "published": "from equation (3.14) of Narayan and Pandey's paper on parametric resonance, as printed. "
        f"{APPROXIMATE}",
    }
    return sentences(
        "The edges of the parametric resonance near the natural frequency 1/2, its critical eccentricity and its "
        f"steady amplitudes were found {methods[options['method']]}",
        gradients_in_words(options),
    )


PARAMETRIC = Analysis(
    name="parametric",
    presentation=PRESENTATION,
    summary="the tongue near omega = 1/2: its edges, the critical eccentricity and the steady amplitude",
    accepts=is_plain_pitch,
    parameters=parameters,
    options=(
        METHOD,
        Option("tolerance", Tolerance, 1e-6, "error allowed in the edges, the amplitudes and e_critical"),
        *gradient_options(("gamma", "A", "B"), "e_critical"),
    ),
    outputs=lambda problem: with_part_statuses([*OUTPUTS, *gradient_outputs(problem, [CRITICAL])], PARTS),
    parts=PARTS,
    solve=solve,
    in_words=in_words,
    check=check_tolerance,
    solves_for={"J": "is for swings about the vertical, from which a current tilts the cable (see `floquet`)"},
    chunk_points=lambda problem: 2**9 if problem.options["method"] == "full" else 2**16,
    differentiated=[CRITICAL.name],
    zero_without_friction=CRITICAL.name,
)
