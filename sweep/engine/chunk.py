"""Computing one box of a scenario."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sweep_kernels.analyses import analyses
from sweep_kernels.declaration import Arrays, Request
from sweep_kernels.status import Status

from .. import physical
from ..grid import Box, Column, shape_of
from ..scenario import Scenario
from ..store.schema import per_cell_coordinates
from .devices import Worker
from .programs import Program


class ChunkJob:
    """The engine's side of `declaration.Job`."""

    def __init__(self, request: Request, columns: Mapping[str, Column], size: int, worker: Worker) -> None:
        self.request, self.size, self.on_gpu = request, size, worker.on_gpu
        self._columns, self._worker = columns, worker
        self._values: Arrays = {}

    def values(self, name: str) -> np.ndarray:
        if name not in self._values:
            self._values[name] = self._columns.get(name, Column(np.zeros(1))).at(np.arange(self.size))
        return self._values[name]

    def launch(
        self,
        program: str,
        cells: np.ndarray,
        names: Sequence[str],
        *,
        width: int,
        hot: bool = True,
        lanes: Arrays | None = None,
        shared: Mapping[str, Any] | None = None,
        **static: Any,
    ) -> Arrays:
        columns = {name: self._columns[name] for name in names}
        return self._worker.launch(
            Program(program, static, hot), columns, cells, lanes or {}, shared or {}, width, self.size
        )


def solve(
    scenario: Scenario, inputs: Mapping[str, Column], for_kernels: Mapping[str, Column], size: int, worker: Worker
) -> Arrays:
    """Every array that a task writes, cells first. A cell without an answer holds none of its numbers."""
    with np.errstate(all="ignore"):  # failed lanes hold anything until they are blanked
        found = analyses()[scenario.analysis].solve(ChunkJob(scenario.request, for_kernels, size, worker))
        failed = found["status"] != Status.ok
        results = {"status": found["status"].astype(np.int8)}
        cells = np.arange(size)
        scales = {scale.name: inputs[scale.name].at(cells) for scale in physical.SCALES if scale.name in inputs}
        for output in scenario.outputs:
            results[output.name] = np.array(found[output.name], output.dtype)
            results[output.name][failed] = output.missing
            if twin := scenario.twins.get(output.name):
                results[twin.name] = physical.convert(output, results[output.name], scales)
    return results | {name: inputs[name].at(cells) for name in per_cell_coordinates(scenario)}


def compute(scenario: Scenario, box: Box, worker: Worker) -> Arrays:
    size = math.prod(shape_of(box))
    return solve(scenario, *scenario.completed(scenario.grid.columns(box), size), size, worker)
