"""How strong must the periodic force be for the amplitude to jump?"""

from ..declaration import Analysis, Arrays, Job, Option, Output
from ..parameters import named
from . import _resonance
from ._resonance import METHOD, SLACK, SYSTEM, TENSION, Tolerance

CRITICAL = Output("E_k", "critical force, above which the amplitude jumps", "E_k")
OUTPUTS = (
    CRITICAL,
    Output("nu_k", "frequency at the cusp", r"\nu_k"),
    Output("a_k", "amplitude of eta = 2 psi at the cusp", "a_k", "rad"),
    Output("error_estimate", "estimated numerical error of E_k; it says nothing of an approximate method's own error"),
    TENSION,
    SLACK,
)


def solve(job: Job) -> Arrays:
    # The adjoint's error reaches the gradients much reduced: at the default tolerance they are good to about 1e-6.
    options = job.request.options
    adjoint = min(200 * options["tolerance"], 2e-5) if options["method"] == "full" else 0
    return _resonance.solve(job, "threshold", SYSTEM, {"adjoint_tolerance": max(adjoint, 1e-7)}, of=["E_k"])


ANALYSIS = Analysis(
    name="threshold",
    summary="the critical force E_k, at the cusp where the two jumps of the main resonance meet",
    models=("planar",),
    parameters=lambda model: named(*SYSTEM),
    options=(
        METHOD,
        Option("tolerance", Tolerance, 1e-7, "error allowed in E_k, and in proportion less where E_k is below 0.01"),
        _resonance.gradients_option(SYSTEM, "E_k"),
    ),
    outputs=lambda request: [*OUTPUTS, *_resonance.gradient_outputs(request, [CRITICAL])],
    solve=solve,
    check=_resonance.check,
    solves_for={"E": "solves for it as E_k (see `jumps` for a given force)", "nu": "solves for it as nu_k"},
    chunk_points=lambda request: 2**12 if request.options["method"] == "full" else 2**16,
)
