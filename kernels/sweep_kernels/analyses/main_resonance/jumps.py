"""At which frequencies does the amplitude jump?"""

from collections.abc import Sequence
from typing import Literal

from ..declaration import Analysis, Arrays, Job, Option, Output, Request
from ..parameters import named
from . import _resonance
from ._resonance import METHOD, SLACK, SYSTEM, TENSION, Tolerance

NAMES = (*SYSTEM, "E")
SIDES = {"both": (1.0, -1.0), "up": (1.0, 1.0), "down": (-1.0, -1.0)}
FREQUENCIES = (
    Output("nu_jump_up", "frequency at which the amplitude jumps up", r"\nu_\uparrow"),
    Output("nu_jump_down", "frequency at which the amplitude falls", r"\nu_\downarrow"),
)
OUTPUTS = (
    *FREQUENCIES,
    Output("a_jump_up", "amplitude of eta = 2 psi from which it jumps up", r"a_\uparrow", "rad"),
    Output("a_jump_down", "amplitude of eta = 2 psi from which it falls", r"a_\downarrow", "rad"),
    Output("error_estimate", "estimated numerical error of the frequencies"),
    TENSION,
    Output("tension_jump_up", "least tension at the fold from which it jumps up, in m l mu/p^3", measures="tension"),
    Output("tension_jump_down", "least tension at the fold from which it falls, in m l mu/p^3", measures="tension"),
    SLACK,
)


def outputs(request: Request) -> Sequence[Output]:
    ignored = {"both": "neither", "up": "jump_down", "down": "jump_up"}[request.options["folds"]]
    every = [*OUTPUTS, *_resonance.gradient_outputs(request, FREQUENCIES)]
    return [output for output in every if ignored not in output.name]


def solve(job: Job) -> Arrays:
    shared = {"sides": SIDES[job.request.options["folds"]]}
    return _resonance.solve(job, "jumps", NAMES, shared, of=[output.name for output in FREQUENCIES])


ANALYSIS = Analysis(
    name="jumps",
    summary="both folds of the main resonance, for a given force",
    models=("planar",),
    parameters=lambda model: named(*NAMES),
    options=(
        METHOD,
        Option("folds", Literal["both", "up", "down"], "both", "ask for one alone where the other does not exist"),
        Option("tolerance", Tolerance, 1e-7, "error allowed in the frequencies"),
        _resonance.gradients_option(NAMES, "each frequency"),
    ),
    outputs=outputs,
    solve=solve,
    check=_resonance.check,
    solves_for={"nu": "solves for it as nu_jump_up and nu_jump_down"},
    chunk_points=lambda request: 2**10 if request.options["method"] == "full" else 2**15,
)
