"""Which integrator, and which step, each cell of `stability` gets. The choice rests on that cell alone."""

import math
from fractions import Fraction

import numpy as np

from ..declaration import Arrays, Job
from ..parameters import in_play
from ..status import Status
from ._cells import keep

BLOCK = 10  # steps in a block of the tuned kernel
STEP_CLASSES = np.array([16, 20, 24, 28, 32, 36, 40, 46, 52, 60, 70, 84, 100, 128, 160, 200, 256, 320, 400, 512, 640])
SHORTEST_MARCH = {
    "planar": 1,
    "published": 1,
    "spatial": 10,
}  # orbits; shorter runs do not repay starting or compiling it
LARGEST_ROLL = 1.2  # the tuned kernel's angles are singular at 90°
MARCH_WIDTH, ADAPTIVE_WIDTH = 256, 128
MOST_ECCENTRIC = 0.7  # beyond this, steps that shorten near apogee win


def _steps_wanted(job: Job) -> np.ndarray:
    """A guess at the steps per orbit: linear theory, with constants fitted for the least total work.

    A wrong guess costs time, never accuracy.
    """
    e, nu, force = job.values("e"), np.abs(job.values("nu")), np.abs(job.values("E"))
    stiffness = np.abs(job.values("n2") + 5 * job.values("A") - job.values("B")) + 0.05
    omega, rate = np.sqrt(stiffness), np.hypot(job.values("dpsi0"), job.values("dphi0"))
    # The resonance leans toward low frequencies, and softening caps it.
    detuning = np.sqrt((stiffness - nu * nu) ** 2 + (1.7 * job.values("gamma") * nu) ** 2 + 1e-18)
    forced = np.minimum(force / detuning * np.where(nu < omega, 1.5, 1), 1.9 * np.cbrt(force / stiffness))
    free = np.sqrt(np.sin(job.values("psi0")) ** 2 + job.values("phi0") ** 2 + rate**2 / stiffness)
    swing = np.minimum(forced + 1.6 * e + 1.35 * free, 2.5)
    steps = np.sqrt(np.maximum(stiffness, 1) + rate**2 / 3) * (13 + 18 * swing + 2.4 * swing**2 + 27 * e / (1 - e))
    steps = np.maximum(steps, 10 * np.maximum(nu, np.sqrt(job.values("sigma") * e)))
    roll = np.hypot(job.values("phi0"), job.values("dphi0") / 2)
    strictness = 1e-6 / job.request.options["tolerance"]
    return steps * strictness ** (0.09 if strictness > 1 else 0.06) * (1 + 0.58 * np.sqrt(roll))


def _sine_accuracy(job: Job) -> float:
    """Few values, since each is a separate compilation."""
    options = job.request.options
    if options["precision"] == "float32":
        return 2e-7
    return 1e-8 if options["tolerance"] >= 1e-6 else 1e-15


def _blocks(orbits: float, share: Fraction, steps: int) -> np.ndarray:
    """Blocks before the window and in its two halves, so that each boundary falls on a block's edge."""
    group = share.denominator * (1 + share.numerator % 2)
    total = group * math.ceil(orbits * steps / BLOCK / group)
    half = int(total * share) // 2
    return np.array([total - 2 * half, half, half])


def _march(job: Job, results: Arrays) -> np.ndarray:
    """Run the tuned kernel on the cells that suit it, and return the rest."""
    request, options = job.request, job.request.options
    orbits, tolerance = options["orbits"], options["tolerance"]
    share = Fraction(options["measure_orbits"] / orbits).limit_denominator(max(2, int(2 * orbits)))
    aligned = abs(share * orbits - options["measure_orbits"]) < 1e-12 * orbits
    if orbits < SHORTEST_MARCH.get(request.model, np.inf) or not aligned:
        return np.arange(job.size)
    shadowed = (job.values("S") != 0) & (job.values("r_earth") > 0)
    classes = np.searchsorted(STEP_CLASSES, _steps_wanted(job))
    classes[shadowed | (job.values("e") > MOST_ECCENTRIC) | (np.abs(job.values("phi0")) > LARGEST_ROLL)] = len(
        STEP_CLASSES
    )
    for index, steps in enumerate(STEP_CLASSES):
        cells = np.flatnonzero(classes == index)
        if not cells.size:
            continue
        blocks = _blocks(orbits, share, steps)
        actual = BLOCK * blocks.sum() / orbits
        found = job.launch(
            "march",
            cells,
            [name for name in in_play(request) if name != "r_earth"],
            width=MARCH_WIDTH,
            shared={"v0": options["v0"], "h": 2 * np.pi / actual, "blocks": blocks},
            model=request.model,
            accuracy=_sine_accuracy(job),
            lyapunov=options["lyapunov"],
            precision=options["precision"],
            fixed_blocks=tuple(blocks.tolist()) if job.on_gpu else None,
        )
        keep(results, cells, {**found, "status": np.array([Status.ok])}, job.size)
        excess = np.nan_to_num(found["error"].astype(float) / tolerance, nan=1e9)
        excess[~(np.abs(found["dpsi"]).max(axis=0) * (1 + job.values("e")[cells]) ** 2 < options["max_rate"])] = 1e9
        excess[~(np.atleast_2d(found.get("phi_max", 0 * excess)).max(axis=0) < LARGEST_ROLL)] = 1e9
        finer = np.searchsorted(STEP_CLASSES, 1.03 * actual * np.minimum(excess, 1e9) ** 0.1)
        classes[cells] = np.where(excess <= 1, -1, np.maximum(finer, index + 1))
    return np.flatnonzero(classes >= 0)


def integrate(job: Job) -> Arrays:
    """Snapshots and tallies at three stops: where the window opens, its middle, and the end."""
    request, options = job.request, job.request.options
    results: Arrays = {}
    cells = _march(job, results)
    if cells.size:
        stops = options["v0"] + 2 * np.pi * (options["orbits"] - options["measure_orbits"] * np.array([1, 0.5, 0]))
        cells = cells[np.argsort(_steps_wanted(job)[cells], kind="stable")]  # a batch waits for its slowest lane
        found = job.launch(
            "adaptive",
            cells,
            in_play(request),
            width=ADAPTIVE_WIDTH,
            shared={
                "stops": stops,
                "window": stops[::2],
                **{key: options[key] for key in ("v0", "tolerance", "max_rate")},
            },
            model=request.model,
            lyapunov=options["lyapunov"],
            precision=options["precision"],
            unroll=job.on_gpu,
        )
        keep(results, cells, found, job.size)
    return results
