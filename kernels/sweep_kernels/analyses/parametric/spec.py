"""When does the eccentricity alone excite a swing of two orbits' period?"""

import dataclasses

import numpy as np

from ..declaration import YES_NO, Analysis, Arrays, Job, Option, Output
from ..parameters import CATALOGUE, named
from ..status import Status
from . import _resonance
from ._periodic import periodic_motion
from ._resonance import METHOD, SYSTEM, Tolerance

LIBRATION = {"tolerance": 1e-8, "period": 1, "half_turns": 0, "start": "vertical"}
MOTION = (*YES_NO, "absent", "not_converged")
CRITICAL = Output("e_critical", "least eccentricity at which the tongue is open", "e_c")
OUTPUTS = (
    CRITICAL,
    Output("n2_critical", "inertia ratio at the tongue's tip", "n^2_c"),
    Output("edges", "which edges the tongue has at this e", flags=("closed", "lower_only", "upper_only", "both")),
    Output("n2_lower", "lower edge of the tongue; NaN without one", r"n^2_\mathrm{lower}"),
    Output("n2_upper", "upper edge of the tongue; NaN without one", r"n^2_\mathrm{upper}"),
    Output("excited", "whether n2 lies inside the tongue", flags=(*YES_NO, "undecided")),
    Output("amplitude", "amplitude of eta = 2 psi at frequency 1/2, on the branch born at the lower edge", "a", "rad"),
    Output("stable", "whether that motion is stable", flags=MOTION),
    Output("amplitude_upper", "the same on the branch born at the upper edge", "a", "rad"),
    Output("stable_upper", "whether that motion is stable", flags=MOTION),
    Output("error_estimate", "estimated numerical error of the edges, the amplitudes and e_critical"),
)


def solve(job: Job) -> Arrays:
    options = job.request.options
    found = job.launch(
        "resonance",
        np.arange(job.size),
        SYSTEM,
        width=4 if options["method"] == "full" else 256,
        hot=False,
        shared={"tolerance": options["tolerance"]},
        question="parametric",
        method=options["method"],
        together=job.on_gpu,
        gradients=tuple(options["gradients"]),
        of=(CRITICAL.name,),
    )
    n2 = job.values("n2")
    excited = ((found["n2_lower"] < n2) & (n2 < found["n2_upper"])).astype(int)
    # With one edge missing, ask the multipliers of the 2π-periodic libration themselves.
    cells = np.flatnonzero(np.isnan(found["n2_lower"]) != np.isnan(found["n2_upper"]))
    if cells.size:
        libration = periodic_motion(job, cells, LIBRATION)
        flips = libration["trace"] < -1 - libration["determinant"]
        excited[cells] = np.where(libration["status"] == Status.ok, flips, 2)[cells]
    return found | {"excited": excited}


ANALYSIS = Analysis(
    name="parametric",
    summary="the tongue near omega = 1/2: its edges, the critical eccentricity and the steady amplitude",
    models=("planar",),
    parameters=lambda model: [*named(*SYSTEM[:-1]), dataclasses.replace(CATALOGUE["n2"], default=0.25)],
    options=(
        METHOD,
        Option("tolerance", Tolerance, 1e-6, "error allowed in the edges, the amplitudes and e_critical"),
        _resonance.gradients_option(("gamma", "A", "B"), "e_critical"),
    ),
    outputs=lambda request: [*OUTPUTS, *_resonance.gradient_outputs(request, [CRITICAL])],
    solve=solve,
    check=_resonance.check_tolerance,
    chunk_points=lambda request: 2**9 if request.options["method"] == "full" else 2**16,
)
