"""Programs compiled by XLA: those that do not integrate in time, and the reference and fallback for the rest."""

import functools
import os
from collections.abc import Callable
from typing import Any

import jax
from jax.experimental import serialize_executable
from jax.tree_util import PyTreeDef

from sweep_kernels.numerics.xla import manual_fusion

from . import cache
from .activity import Activity
from .programs import Flat, Program, Result

CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_multi_thread_eigen": False,  # we run a launch on each core, so a matrix product need not spread
}
# For the torus solvers. This keeps `optimization_barrier` until after fusion, since XLA would otherwise recompute a
# shared value for each use. The pass that compiles a small loop as one function cannot handle barriers.
BARRIER_OPTIONS = {"xla_disable_hlo_passes": "cse_barrier_expander,small-while-loop-hoisting"}
QUICK_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False}


@functools.cache
def _accepted(option: str, value: Any) -> bool:
    """XLA's options come and go between releases, and none of ours changes a result's accuracy."""
    try:
        jax.jit(abs).lower(jax.ShapeDtypeStruct((), "float32")).compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def jitted(program: Program[Result], platform: str) -> jax.stages.Wrapped:
    """With the compiler's options for that platform."""
    tuning = program.kernel.tuning
    barriers = platform == "cpu" and tuning.vectors is None

    def launch(batched: Flat, broadcast: Flat) -> Result:
        with manual_fusion(barriers):
            return program(batched, broadcast)

    options: dict[str, Any] = {}
    if platform == "cpu":
        options = (
            CPU_OPTIONS | (BARRIER_OPTIONS if barriers else {}) | (QUICK_CPU_OPTIONS if tuning.compile_quickly else {})
        )
    return jax.jit(launch, compiler_options={key: value for key, value in options.items() if _accepted(key, value)})


def compiled(
    program: Program[Result], arguments: tuple[Flat, Flat], device: jax.Device, activity: Activity
) -> Callable[[Flat, Flat], Result]:
    """The program for arguments of these shapes on this device."""
    # The first name replaces the second from JAX 0.12.
    sharding = (getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding)(device)
    shapes = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=sharding), arguments)

    def build() -> jax.stages.Compiled:
        with jax.enable_x64(True):
            return jitted(program, device.platform).lower(*shapes).compile()

    def load(saved: tuple[bytes, PyTreeDef, PyTreeDef]) -> jax.stages.Compiled:
        with jax.enable_x64(True):
            if b"lapack_" in saved[0]:  # only lowering such a call registers its handler
                with jax.default_device(device):
                    jax.jit(jax.numpy.linalg.inv).lower(jax.ShapeDtypeStruct((2, 2), "float32"))
            return serialize_executable.deserialize_and_load(*saved, backend=device.client, execution_devices=[device])

    signature = jax.tree.map(lambda shape: f"{shape.dtype}{shape.shape}", shapes)
    identity = ("xla", program, signature, device.device_kind, device.id, os.environ.get("XLA_FLAGS"))
    return cache.fetch(cache.Recipe(identity, build, serialize_executable.serialize, load), activity)
