"""The functions that compute one box of a scenario on a device."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from sweep_kernels.analyses.crossings import Reading, confirmed_as_folds, first_crossings
from sweep_kernels.analysis import Problem
from sweep_kernels.kernel import Batched, Broadcast, Job, Kernel, Result
from sweep_kernels.records import Arrays
from sweep_kernels.status import ANSWERED

from ..definition.grid import Axes, Column
from ..definition.scenario import Columns, Scenario
from ..spacecraft import physical
from ..storage.layout import Box, shape_of
from ..store.schema import per_cell_coordinates
from .activity import ChunkProgress
from .devices import DeviceRunner
from .programs import Call


class _Lazy(Mapping[str, np.ndarray]):
    """A mapping with an array for each column, which is made when it is first asked for."""

    def __init__(self, columns: Mapping[str, Column], make: Callable[[Column], np.ndarray]) -> None:
        self._columns, self._make = columns, make
        self._arrays: Arrays = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._arrays:
            self._arrays[name] = self._make(self._columns[name])
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)


def _expanded(columns: Mapping[str, Column], size: int) -> _Lazy:
    return _Lazy(columns, Axes.of(columns.values(), size).expanded)


class DeviceChunk:
    """Some cells on a device, as an analysis sees them.

    It implements the protocol `Chunk` of sweep_kernels/analysis.py.
    """

    def __init__(
        self, problem: Problem, columns: Mapping[str, Column], size: int, runner: DeviceRunner, progress: ChunkProgress
    ) -> None:
        self.problem, self.size, self.on_gpu = problem, size, runner.on_gpu
        self.unrolls = (runner.fuses or runner.on_gpu) and not problem.model.large
        axes = Axes.of(columns.values(), size)
        self.values, self.compact = _Lazy(columns, axes.expanded), _Lazy(columns, axes.compact)
        self.spread = axes.spread
        self._columns, self._runner, self._progress = columns, runner, progress

    def _parameter(self, name: str, cells: np.ndarray) -> np.ndarray:
        table = self._columns[name].table
        return np.broadcast_to(table, cells.shape) if len(table) == 1 else self.values[name].take(cells)

    def launch(
        self, kernel: Kernel[Result], cells: np.ndarray, batched: Batched, broadcast: Broadcast, share: float = 0.9
    ) -> Result:
        return self.launch_all(kernel, [Job(cells, batched, broadcast)], share)[0]

    def launch_all(
        self, kernel: Kernel[Result], jobs: Sequence[Job[Batched, Broadcast]], share: float = 0.9
    ) -> list[Result]:
        calls = [
            Call.of(kernel, {name: self._parameter(name, cells) for name in kernel.inputs}, batched, broadcast)
            for cells, batched, broadcast in jobs
        ]
        watch = functools.partial(self._progress.begin, np.concatenate([job.cells for job in jobs]), share)
        return self._runner.launch_all(calls, self.size, watch)

    def notify(self, message: str) -> None:
        self._runner.activity.warn_once(message)

    def reposed(self, problem: Problem, **fixed: float) -> "DeviceChunk":
        columns = {**self._columns, **{name: Column.fixed(value) for name, value in fixed.items()}}
        return DeviceChunk(problem, columns, self.size, self._runner, self._progress)

    def selected(self, cells: np.ndarray, problem: Problem, **values: np.ndarray) -> "DeviceChunk":
        columns = {name: column.taken(cells) for name, column in self._columns.items()}
        columns |= {name: Column(own) for name, own in values.items()}
        return DeviceChunk(problem, columns, len(cells), self._runner, self._progress.of(cells))


def _solved(scenario: Scenario, columns: Columns, size: int, runner: DeviceRunner, progress: ChunkProgress) -> Arrays:
    """Run the analysis on some cells, and return the arrays to store."""
    computed = scenario.declaration.solve(DeviceChunk(scenario.problem, columns.for_kernels, size, runner, progress))
    inputs = _expanded(columns.inputs, size)
    computed |= scenario.physical_gradients.results(scenario.differentiated, computed, inputs)
    return _stored(scenario, computed, inputs)


def _stored(scenario: Scenario, computed: Arrays, inputs: Mapping[str, np.ndarray]) -> Arrays:
    """Convert an analysis's results to the arrays to store, with the numbers of failed cells blanked."""
    results = {"status": computed["status"].astype(np.int8)}
    kinds = {output.statuses: output for output in scenario.outputs}
    failures = {statuses: np.flatnonzero(~output.holds(computed, ANSWERED)) for statuses, output in kinds.items()}
    for output in scenario.outputs:
        failed = failures[output.statuses]
        results[output.name] = np.array(computed[output.name], output.dtype, copy=True if failed.size else None)
        if failed.size:
            results[output.name][failed] = output.missing
        if dimensional := scenario.dimensional_outputs.get(output.name):
            results[dimensional.name] = physical.convert(output, results[output.name], inputs)
    return results | {name: inputs[name] for name in per_cell_coordinates(scenario)}


def _located(scenario: Scenario, columns: Columns, size: int, runner: DeviceRunner, progress: ChunkProgress) -> Arrays:
    """Locate each cell's boundary along an axis.

    The axis may be a physical value, so whatever is derived from it is found again at each trial.
    """
    search = scenario.search
    assert search

    def at(cells: np.ndarray, values: np.ndarray) -> Columns:
        own = {name: column.taken(cells) for name, column in columns.inputs.items()}
        return scenario.completed(own | {search.along: Column(values)}, len(cells))

    def read(scanned: Scenario, cells: np.ndarray, values: np.ndarray) -> Reading:
        return search.reading(_solved(scanned, at(cells, values), len(cells), runner, progress.of(cells)))

    reader, *checks = (functools.partial(read, each) for each in (scenario.scanned, *scenario.checks))
    found = first_crossings(reader, checks, size, search.axis, search.tolerance)
    if search.confirms_folds:
        found = confirmed_as_folds(reader, found, search.axis)
    computed = dict(zip((*(output.name for output in search.outputs), "status"), found, strict=True))
    return _stored(scenario, computed, _expanded(at(np.arange(size), found.place).inputs, size))


def solve(scenario: Scenario, columns: Columns, size: int, runner: DeviceRunner) -> Arrays:
    """Compute every array that a chunk writes, cells first. A number that no status vouches for is blank."""
    # Failed cells hold anything until they are blanked.
    with np.errstate(all="ignore"), runner.activity.chunk(size) as progress:
        return (_located if scenario.search else _solved)(scenario, columns, size, runner, progress)


def compute(scenario: Scenario, box: Box, runner: DeviceRunner) -> Arrays:
    """Compute a box of a scenario, but for the cells that an earlier store already has."""
    size, columns = math.prod(shape_of(box)), scenario.grid.columns(box)
    known, results = scenario.earlier.read(box) if scenario.earlier else (np.arange(0), {})
    if not known.size:
        return solve(scenario, scenario.completed(columns, size), size, runner)
    if (rest := np.delete(np.arange(size), known)).size:
        columns = {name: column.taken(rest) for name, column in columns.items()}
        fresh = solve(scenario, scenario.completed(columns, len(rest)), len(rest), runner)
        order = np.argsort(np.concatenate([known, rest]))
        results = {name: np.concatenate([values, fresh[name]])[order] for name, values in results.items()}
    return results
