"""The host's side of the differentiable functions: the engine's own drivers and kernels, on arrays of points.

First derivatives are exact. Higher ones are differences of those on one fixed torus, and need no further kernel.
"""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep_kernels.analyses.gradients import Differentiation, gradient_name
from sweep_kernels.analyses.limits import MIN_DAMPING
from sweep_kernels.analyses.registry import models_of
from sweep_kernels.analysis import Analysis, Chunk, Problem
from sweep_kernels.declarations import Ranges
from sweep_kernels.physics.models.base import Model
from sweep_kernels.physics.registry import catalogue
from sweep_kernels.records import Arrays, take
from sweep_kernels.status import Status

from ..definition.grid import Column
from ..engine.activity import ChunkProgress
from ..engine.chunk import DeviceChunk
from ..engine.devices import DeviceRunner, cores, find_devices
from ..inputs import values

CHUNK_POINTS = 2**12
FINE_TOLERANCE, FINE_GRADIENT_TOLERANCE = 1e-12, 1e-10  # for gradients that are to be differenced
FIRST_STEP, TRIES = 1e-3, 4  # of a parameter's scale, for second derivatives; each further try takes an eighth
SMALLEST_SCALE = 0.05
STEPS_AGREE = 1e-3  # two second-order differences; their fourth-order combination then errs by about the square


@dataclass(frozen=True, eq=False)
class Solver:
    """The analysis and the driver behind one of the differentiable functions."""

    analysis: Analysis
    solve: Callable[[Chunk, Differentiation], Arrays]
    fields: tuple[str, ...]  # of its result, with the differentiable ones first and `status` last
    differentiable: int  # how many
    of: tuple[str, ...]  # the driver's names for those, with the one that decides the status first

    @property
    def model(self) -> Model:
        return next(iter(models_of(self.analysis).values()))


class Request(NamedTuple):
    solver: Solver
    method: str
    tolerance: float
    by: tuple[str, ...] = ()
    order: int = 0

    def problem(self, ranges: Ranges, **changes: float) -> Problem:
        options = values.options(self.solver.analysis.options, {"method": self.method, "tolerance": self.tolerance})
        options |= {"gradients": list(self.by), **changes}
        model = self.solver.model.specialised(ranges)
        return Problem(model, options, ranges, wanted_outputs=frozenset(self.solver.fields))


@functools.cache
def _runner() -> DeviceRunner:
    return DeviceRunner(find_devices("cpu")[0], cores())


def _solved(request: Request, points: Arrays, depth: np.ndarray | None = None) -> Arrays:
    """Solve these points, with the first derivatives if any are asked for. A result that failed is NaN."""
    size, solver = len(points["gamma"]), request.solver
    ranges = {name: (column.min(), column.max()) for name, column in points.items()}
    fine = {} if depth is None else {"tolerance": FINE_TOLERANCE, "gradient_tolerance": FINE_GRADIENT_TOLERANCE}
    problem, of = request.problem(ranges, **fine), solver.of if request.by else ()
    differentiation = Differentiation(of, request.by, of[:1], problem.options["gradient_tolerance"], depth)
    columns = {name: Column(each) for name, each in points.items()}
    results = solver.solve(DeviceChunk(problem, columns, size, _runner(), ChunkProgress(size)), differentiation)
    declared, outputs = {each.name: each for each in solver.analysis.outputs(problem)}, solver.fields[:-1]
    # Unlike a sweep, this drops a value that lacks its gradient, which would spoil the gradient of a `nansum`.
    good = np.array([declared[name].holds(results, [Status.ok]) for name in outputs])
    fields, count = np.where(good, [results[name] for name in outputs], np.nan), solver.differentiable
    slopes = [[results[gradient_name(output, name)] for name in request.by] for output in outputs[:count]]
    return {
        "fields": np.vstack([fields, results["status"]]),
        "slopes": np.where(good[:count, None], np.reshape(slopes, (count, len(request.by), size)), np.nan),
        "depth": results["depth"],
    }


def _differences(request: Request, points: Arrays, depth: np.ndarray, order: int) -> np.ndarray:
    """Compute the derivatives of this order, with an axis for each. They are NaN where no step resolves them."""
    if order == 1:
        return _solved(request, points, depth)["slopes"]
    shape = (request.solver.differentiable, *[len(request.by)] * order, len(depth))
    derivatives, offsets = np.full(shape, np.nan), np.array([-2, -1, 1, 2])
    for place, name in enumerate(request.by):
        # E_k has a branch point at γ = 0. Each further order needs a longer step, since it divides the noise by it.
        scale = np.maximum(abs(points[name]), 0 if name == "gamma" else SMALLEST_SCALE)
        step, left = FIRST_STEP * 10 ** (order - 2) * scale, np.arange(len(depth))
        column = derivatives[..., place, :]
        for _ in range(TRIES):
            stencil = take(points, np.repeat(left, len(offsets)))
            stencil[name] = stencil[name] + np.outer(step[left], offsets).ravel()
            lower = _differences(request, stencil, np.repeat(depth[left], len(offsets)), order - 1)
            lower = lower.reshape(*shape[:-2], -1, len(offsets))
            far_left, near_left, near_right, far_right = np.moveaxis(lower, -1, 0)
            near, far = (near_right - near_left) / (2 * step[left]), (far_right - far_left) / (4 * step[left])
            resolved = abs(near - far) <= STEPS_AGREE * (abs(near) + SMALLEST_SCALE)
            known = column[..., left]
            column[..., left] = np.where(np.isnan(known) & resolved, (4 * near - far) / 3, known)
            left, step = np.flatnonzero(np.isnan(column).reshape(-1, len(depth)).any(axis=0)), step / 8
            if not left.size:
                break
        if name == "gamma":  # a step so short leaves only rounding in a result that is linear in γ
            column[1:, ..., abs(points[name]) < 10 * MIN_DAMPING] = np.nan
    return derivatives


def shapes(request: Request) -> list[tuple[int, ...]]:
    """Return the shapes, for one point, of the fields and of the derivatives of each order."""
    solver = request.solver
    orders = range(1, request.order + 1)
    return [(len(solver.fields),), *((solver.differentiable, *[len(request.by)] * order) for order in orders)]


def evaluate(request: Request, given: Mapping[str, np.ndarray]) -> Sequence[np.ndarray]:
    """Solve the points, and return arrays of those `shapes` with the points on a further, last axis."""
    known, size = catalogue(), len(given["gamma"])
    declared = request.solver.analysis.parameters(request.solver.model)
    points = {each.name: np.full(size, each.default, float) for each in declared} | dict(given)
    valid = np.all([known[name].allows(column) for name, column in points.items()], axis=0)
    if "r_earth" in points:  # perigee must lie above the surface
        valid &= points["r_earth"] * (1 + points["e"]) < 1
    if request.method == "published" and "n2" in given:
        valid &= points["n2"] == 3
    arrays = [np.full((*shape, size), np.nan) for shape in shapes(request)]
    fields, *derivatives = arrays
    fields[-1] = Status.invalid_parameter
    with np.errstate(all="ignore"):
        for start in range(0, len(usable := np.flatnonzero(valid)), CHUNK_POINTS):
            cells = usable[start : start + CHUNK_POINTS]
            solved = _solved(request, take(points, cells))
            fields[:, cells], found = solved["fields"], np.isfinite(solved["fields"][: request.solver.differentiable])
            good = found.any(axis=0)
            for order, array in enumerate(derivatives, 1):
                if order == 1:
                    array[..., cells] = solved["slopes"]
                elif good.any():
                    higher = _differences(request, take(points, cells[good]), solved["depth"][good], order)
                    has_value = np.expand_dims(found[:, good], tuple(range(1, order + 1)))
                    array[..., cells[good]] = np.where(has_value, higher, np.nan)
    return arrays
