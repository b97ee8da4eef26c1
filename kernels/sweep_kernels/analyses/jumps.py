"""At which frequencies does the amplitude jump?"""

from ..declaration import Analysis, Option, Output
from ..parameters import named
from . import _resonance
from ._resonance import METHOD, SLACK, SYSTEM, TENSION, Tolerance

NAMES = (*SYSTEM, "E")
FREQUENCIES = (
    Output("nu_jump_up", "frequency at which the amplitude jumps up", r"\nu_\uparrow"),
    Output("nu_jump_down", "frequency at which the amplitude falls", r"\nu_\downarrow"),
)
OUTPUTS = (
    *FREQUENCIES,
    Output("a_jump_up", "amplitude of eta = 2 psi from which it jumps up", r"a_\uparrow", "rad"),
    Output("a_jump_down", "amplitude of eta = 2 psi from which it falls", r"a_\downarrow", "rad"),
    Output("error_estimate", "estimated numerical error of the two frequencies"),
    TENSION,
    Output("tension_jump_up", "least tension at the fold from which it jumps up, in m l mu/p^3", measures="tension"),
    Output("tension_jump_down", "least tension at the fold from which it falls, in m l mu/p^3", measures="tension"),
    SLACK,
)

ANALYSIS = Analysis(
    name="jumps",
    summary="both folds of the main resonance, for a given force",
    models=("planar",),
    parameters=lambda model: named(*NAMES),
    options=(
        METHOD,
        Option("tolerance", Tolerance, 1e-7, "error allowed in the frequencies"),
        _resonance.gradients_option(NAMES, "each frequency"),
    ),
    outputs=lambda request: [*OUTPUTS, *_resonance.gradient_outputs(request, FREQUENCIES)],
    solve=lambda job: _resonance.solve(job, "jumps", NAMES, {}, of=[output.name for output in FREQUENCIES]),
    check=_resonance.check,
    solves_for={"nu": "solves for it as nu_jump_up and nu_jump_down"},
    chunk_points=lambda request: 2**10 if request.options["method"] == "full" else 2**15,
)
