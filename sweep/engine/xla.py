"""Programs compiled by XLA: the reference, and the fallback."""

import functools
import os
from collections.abc import Callable
from typing import Any

import jax
from jax.experimental import serialize_executable
from jax.tree_util import PyTreeDef

from . import cache
from .activity import Activity
from .programs import Flat, Program, Result

CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_multi_thread_eigen": False,  # we run a launch on each core, so a matrix product need not spread
}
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
    options: dict[str, Any] = {}
    if platform == "cpu":
        options = CPU_OPTIONS | (QUICK_CPU_OPTIONS if program.kernel.tuning.compile_quickly else {})
    return jax.jit(
        program.__call__, compiler_options={key: value for key, value in options.items() if _accepted(key, value)}
    )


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
            return serialize_executable.deserialize_and_load(*saved, backend=device.client, execution_devices=[device])

    signature = jax.tree.map(lambda shape: f"{shape.dtype}{shape.shape}", shapes)
    identity = ("xla", program, signature, device.device_kind, device.id, os.environ.get("XLA_FLAGS"))
    return cache.fetch(cache.Recipe(identity, build, serialize_executable.serialize, load), activity)
