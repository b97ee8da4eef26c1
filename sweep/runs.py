"""Running a scenario from start to store."""

import contextlib
import os
import tempfile
import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .deferred import xarray
from .definition.scenario import Scenario
from .engine.progress import display
from .engine.settings import WORKER_TIMEOUT, Settings
from .errors import ScenarioError, log, shown
from .inputs import documents, tracers
from .storage.identity import read_root
from .storage.layout import Layout
from .storage.locations import Location, MemoryLocation, locate, under_way
from .store import opening, provenance, reading, reproducing, schema
from .store.reuse import reusing

if TYPE_CHECKING:
    from .engine.executors.cluster import ClusterExecutor
    from .engine.executors.local import LocalExecutor

MAX_CHUNKS = 1_000_000
BRACKETING_CELLS = 20  # about what a boundary costs beyond its scan


def plan(scenario: Scenario, chunk_size: int | None = None, on_gpu: bool = False) -> Layout:
    """Cut a scenario's grid into chunks."""
    suggested = scenario.declaration.chunk_points(scenario.problem)
    if scenario.search:
        suggested /= len(scenario.search.axis) + BRACKETING_CELLS
    shape = tuple(scenario.sizes.values())
    layout = Layout.plan(shape, suggested, chunk_size, schema.bytes_per_point(scenario), on_gpu)
    if len(layout) > MAX_CHUNKS:
        raise ScenarioError(
            f"`chunk_size` = {chunk_size} makes {len(layout):,} chunks, past the limit of {MAX_CHUNKS:,}; raise it"
        )
    return layout


def _executor(settings: Settings, compiler: str, location: Location) -> "LocalExecutor | ClusterExecutor":
    if settings.distributed:
        from .engine.executors.cluster import ClusterExecutor

        return ClusterExecutor(settings, compiler, location)
    from .engine.executors.local import LocalExecutor

    return LocalExecutor(settings.device, settings.threads, compiler)


def _check_derivative(scenario: Scenario) -> None:
    """Refuse a user's function without a derivative, unless the option `lyapunov` has turned off the need for one."""
    equation = scenario.problem.model.users_trace
    if equation and not equation.function.differentiable and scenario.options.get("lyapunov", True):
        way_out = ", or set the option `lyapunov` to false" if "lyapunov" in scenario.options else ""
        raise ScenarioError(
            f"`{scenario.analysis}` needs the derivative of the model's function, and JAX has none for a part of it, "
            f"such as a callback or a `custom_vjp`; give that part a rule with jax.custom_jvp{way_out}"
        )


def execute(scenario: Scenario, location: Location, settings: Settings) -> int:
    """Fill the store, and return how many points that took."""
    from .engine.backends.fused import choose_compiler
    from .engine.periods import check_period

    point_bytes = schema.bytes_per_point(scenario)
    plan(scenario, settings.chunk_size)  # so that a bad `chunk_size` is refused before any device starts
    scenario = reusing(scenario, location, settings.reuse)
    _check_derivative(scenario)
    compiler = choose_compiler(scenario.problem.model, settings.kernel)
    check_period(scenario, compiler)
    if (found := opening.check_resumable(location, scenario, settings.overwrite)) is None:
        opening.check_room(location, scenario.size * point_bytes - settings.overwrite * location.used_bytes())
    for notice in scenario.notices:
        log.warning(notice)
    with _executor(settings, compiler, location) as executor, location.lock(), under_way():
        if found is None or read_root(location) != found.store.root:  # another run may have come before the lock
            found = opening.check_resumable(location, scenario, settings.overwrite)
        if found is None:
            layout = plan(scenario, settings.chunk_size, executor.device != "cpu")
            store = opening.create(location, scenario, layout, executor.device)
            chunks = list(range(len(layout)))
        else:
            store = found.store
            opening.repair_metadata(store, found.fresh, executor.device)
            chunks, damaged = store.scan_chunks(settings.verify)
            if first := next(iter(damaged), None):
                log.warning(f"recomputing {len(damaged)} missing or damaged chunk files, the first being {first}")
        points = sum(map(store.layout.points, chunks))
        if chunks:
            provenance.record(store, scenario.earlier.releases if scenario.earlier else ())
        opening.check_room(location, points * point_bytes)
        with (
            display(settings.progress, scenario.size, scenario.size - points) as show,
            contextlib.closing(executor.run(scenario, store, chunks)) as reports,
        ):
            for report in reports:
                show(report)
    taken = scenario.earlier.count(store.layout, chunks) if scenario.earlier else 0
    if scenario.earlier and chunks and not taken:
        log.warning(f"{scenario.earlier.location.name} had no finished cell in common with what was left to compute")
    return points - taken


@tracers.refusing
def run(
    scenario: Any,
    out: str | os.PathLike[str] | None = None,
    *,
    overwrite: bool = False,
    device: str = "auto",
    kernel: str = "auto",
    threads: int | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    client: Any = None,
    worker_timeout: float = WORKER_TIMEOUT,
    chunk_size: int | None = None,
    verify: bool = True,
    progress: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    reuse: str | os.PathLike[str] | None = None,
) -> "xarray.Dataset":
    """Run a sweep and return its results.

    Args:
        scenario: The path of a scenario file, the name of a bundled one, a dict of its keys, or a `Scenario`.
            A store's path or URL runs that store's own scenario again, and leaves the store as it is. Its attribute
            `scenario` serves too, as its JSON text or as a dict.
        out: A folder or an s3:// URL for the Zarr store. The same call resumes an interrupted run.
            Without it the results are held in memory.
        overwrite: Start afresh, replacing the store at `out`.
        device: "cpu", "gpu", or "auto" for a GPU if there is one.
        kernel: "fused" for our own compiler, "xla" for JAX's, or "auto" for the first wherever it serves.
        threads: The most cores to use. It changes no result.
        workers: Start this many local Dask workers.
        scheduler: The address of a Dask scheduler to join.
        client: A Dask client to use instead.
        worker_timeout: Seconds to wait while the cluster has no worker. The run then ends, ready to resume.
        chunk_size: Points in a chunk, the unit of work and of resuming. By default it suits the device.
        verify: Read back the finished chunks before resuming, and compute damaged ones again.
        progress: Show the run's progress.
        storage_options: Settings for the S3 bucket.
        reuse: An earlier store that differs only in its axes. The cells that it shares are copied, and not computed.

    Returns:
        A Dataset with a dimension for each swept parameter, lazy if `out` is given. Angles are in radians, and
        rates are per radian of true anomaly. A cell holds an answer where its `status` is 1, which is `ok`.

    Raises:
        ScenarioError: If the scenario is wrong. The message names the key and the fix.

    Examples:
        >>> import sweep
        >>> found = sweep.run({"analysis": "floquet", "parameters": {"e": [0.1, 0.4]}})
        >>> found.stable.values.tolist()
        [1, 0]
    """
    if scheduler is not None and client is not None:
        raise ScenarioError(
            f"`scheduler` = {shown(scheduler)} and `client` each name a cluster to join; give only one of them"
        )
    if documents.is_store(scenario):
        target = None if out is None else locate(out, storage_options)
        scenario = reproducing.rerun_scenario(locate(scenario, storage_options), target)
    loaded = Scenario.load(scenario)
    cluster = scheduler if client is None else client
    settings = Settings(
        device, threads, workers, cluster, chunk_size, overwrite, verify, progress, kernel, worker_timeout
    )
    settings.reuse = None if reuse is None else locate(reuse, storage_options)
    with contextlib.ExitStack() as stack:
        location = MemoryLocation() if out is None else locate(out, storage_options)
        if out is None and settings.distributed:  # workers cannot write to this process's memory
            location = locate(os.path.join(stack.enter_context(tempfile.TemporaryDirectory()), "results.zarr"))
        execute(loaded, location, settings)
        with under_way():
            dataset = reading.dataset(location)
        return dataset.load() if out is None else dataset


class Estimate(NamedTuple):
    layout: Layout
    seconds: float


def estimate(scenario: Scenario, settings: Settings) -> Estimate:
    """Time seeded random points of the sweep here, once compiled, and scale up to all of them."""
    from .engine import chunk
    from .engine.backends.fused import choose_compiler
    from .engine.executors.local import LocalExecutor

    random = np.random.default_rng(0)

    def seconds(count: int) -> float:
        """Time this many random points, and do so again if they met a kernel that had yet to be compiled."""
        columns, runner = scenario.completed(scenario.grid.random_columns(count, random), count), executor.runners[0]
        while True:
            start, compilations = time.perf_counter(), runner.activity.compilations_begun
            chunk.solve(scenario, columns, count, runner)
            if runner.activity.compilations_begun == compilations:
                return time.perf_counter() - start

    compiler = choose_compiler(scenario.problem.model, settings.kernel)
    with LocalExecutor(settings.device, settings.threads, compiler) as executor:
        layout = plan(scenario, settings.chunk_size, executor.on_gpu)
        # A GPU takes as long over a few cells as over enough to fill it.
        count, most = (min(scenario.size, each) for each in ((2**15, 2**20) if executor.on_gpu else (1024, 2**18)))
        seconds(min(count, 1024))
        previous, spent = (0, 0.0), seconds(count)
        while spent < 0.7 and count < most:
            previous, count = (count, spent), min(scenario.size, 4 * count)
            spent = seconds(count)
        # Padding and launches make small samples dear, so the rest is priced at the marginal rate.
        rate = max((spent - previous[1]) / (count - previous[0]), spent / count / 2)
        return Estimate(layout, (spent + rate * (scenario.size - count)) / len(executor.runners))
