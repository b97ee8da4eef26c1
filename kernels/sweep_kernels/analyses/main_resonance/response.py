"""What is the whole resonance curve a(ν), and which parts of it are stable?"""

from typing import Annotated

import numpy as np
from annotated_types import Ge, Gt, Le

from ..declaration import YES_NO, Analysis, Arrays, Dimension, Job, Option, Output, Refusal, Request
from ..parameters import named
from . import _resonance
from ._resonance import METHOD, SLACK, SYSTEM, TENSION, Tolerance

NAMES = (*SYSTEM, "E")
OUTPUTS = (
    Output("amplitude", "amplitude of eta = 2 psi at nu", "a", "rad"),
    Output("nu", "frequency of the periodic force", r"\nu"),
    Output("phase", "angle by which the response lags the force", r"\vartheta", "rad"),
    Output("nu_backbone", "frequency of the free oscillation with this amplitude", r"\omega_e"),
    Output("exponent", "largest Lyapunov exponent of the steady motion", r"\lambda", "rad-1"),
    Output("stable", "whether the steady motion is stable", flags=(*YES_NO, "marginal")),
    Output("error_estimate", "estimated numerical error of nu and the amplitude"),
    TENSION,
    SLACK,
)


def check(request: Request) -> None:
    _resonance.check(request)
    if not request.acts("E"):
        raise Refusal("`E` = 0 drives no response; give the periodic force, as in E = 0.08")


def solve(job: Job) -> Arrays:
    found = _resonance.solve(job, "response", (*NAMES, "branch"), {"span": job.request.options["span"]})
    marginal = np.abs(found["exponent"]) < 1e-3 * np.abs(job.values("gamma"))
    return found | {"stable": np.where(marginal, 2, found["exponent"] < 0)}


ANALYSIS = Analysis(
    name="response",
    summary="resonance curves a(nu) through both folds, with backbone, phase and stability",
    models=("planar",),
    parameters=lambda model: named(*NAMES),
    options=(
        METHOD,
        Option("samples", Annotated[int, Ge(3), Le(100_000)], 201, "points along each curve"),
        Option(
            "span",
            Annotated[float, Gt(0), Le(1)],
            0.15,
            "about how far in nu the curve runs to each side of the backbone",
        ),
        Option("tolerance", Tolerance, 1e-5, "error allowed in nu and the amplitude"),
    ),
    outputs=lambda request: OUTPUTS,
    solve=solve,
    check=check,
    dimensions=lambda request: [
        Dimension(
            "branch",
            "position along the curve, from below resonance to above",
            np.linspace(-1, 1, request.options["samples"]),
            per_cell=True,
        )
    ],
    solves_for={"nu": "traces the curve over it (see the option `span`)"},
    chunk_points=lambda request: 2**10,
)
