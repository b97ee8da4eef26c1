"""What the analyses of the main resonance share."""

import types
from collections.abc import Sequence
from typing import Annotated, Any, Literal

import numpy as np
from annotated_types import Ge, Le

from ..declaration import YES_NO, Arrays, Job, Option, Output, Refusal, Request
from ..parameters import CATALOGUE
from ..status import Status
from ._cells import keep

Method = Literal["full", "averaged", "published"]
METHOD = Option(
    "method", Method, "full", "the real equation, first-order averaging, or the paper's formulas as printed"
)
Tolerance = Annotated[float, Ge(1e-12), Le(1e-2)]
TENSION = Output(
    "tension_min", "least tension on the steady motion, in m l mu/p^3", r"T_\mathrm{min}", measures="tension"
)
SLACK = Output("slack", "whether a cable would go slack on it, which voids the answer", flags=YES_NO)
SYSTEM = ("e", "gamma", "A", "B", "n2")

# Harmonics (J, M) of v and νv. Each pass is one program, and takes the cells that the one before could not settle.
CIRCULAR_PASSES = (((0, 4), (0, 6)), ((0, 7), (0, 10), (0, 15), (0, 22)))
ELLIPTIC_PASSES = (((4, 5), (6, 6)), ((6, 7), (8, 9)), ((9, 9), (12, 11)), ((13, 12), (18, 16)))
DIFFERENTIABLE_LEVELS = ((4, 5), (6, 7), (9, 9), (13, 12))


def gradients_option(names: Sequence[str], of: str) -> Option:
    literal: Any = Literal
    return Option(
        "gradients",
        types.GenericAlias(list, literal[tuple(names)]),
        [],
        f"parameters with respect to which {of} is differentiated",
    )


def gradient_outputs(request: Request, outputs: Sequence[Output]) -> list[Output]:
    return [
        Output(
            f"d{output.name}_d{name}",
            f"derivative of {output.name} with respect to {name}",
            rf"\partial {output.symbol}/\partial {{{CATALOGUE[name].symbol}}}",
        )
        for output in outputs
        for name in request.options["gradients"]
    ]


def check_tolerance(request: Request) -> None:
    if (method := request.options["method"]) != "full":
        request.refuse_options(f'with method = "{method}", which is solved to rounding', "tolerance")


def check(request: Request) -> None:
    check_tolerance(request)
    if request.options["method"] == "published" and request.ranges["n2"] != (3, 3):
        value = next(end for end in request.ranges["n2"] if end != 3)
        raise Refusal(
            f'`n2` = {value:g}, but the published formulas are for n2 = 3; remove it, or use method = "averaged"'
        )


def solve(job: Job, question: str, names: Sequence[str], shared: dict[str, Any], of: Sequence[str] = ()) -> Arrays:
    options, results = job.request.options, {"status": np.zeros(job.size)}
    circular = job.values("e") == 0
    routes: Any = [(circular, CIRCULAR_PASSES), (~circular, ELLIPTIC_PASSES)]
    for chosen, passes in routes if options["method"] == "full" else [(circular | True, [()])]:
        cells = np.flatnonzero(chosen)
        for index, levels in enumerate(passes):
            if cells.size:
                found = job.launch(
                    "resonance",
                    cells,
                    names,
                    width=(32, 2, 1, 1)[index],
                    hot=(question, options["method"], index) == ("threshold", "full", 0),
                    shared={"tolerance": options["tolerance"], **shared},
                    question=question,
                    method=options["method"],
                    levels=levels,
                    together=job.on_gpu,
                    gradients=tuple(options.get("gradients", ())),
                    of=tuple(of),
                )
                keep(results, cells, found, job.size)
                cells = cells[found["status"] == Status.not_converged]
    return results | {"slack": results["tension_min"] < 0}
