"""Compiled programs, cached in memory and on disk.

JAX's own cache still traces the program in every process, which here takes longer than most small
runs. This one is keyed on our source, so a warm run neither traces nor imports diffrax.
"""

import contextlib
import functools
import hashlib
import importlib
import os
import pickle
import platform
import threading
import uuid
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, NamedTuple

import jax
import platformdirs
from jax.experimental import serialize_executable

import sweep_kernels

from ..errors import log

KEPT_PROGRAMS = 400
CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    # Keeps `optimization_barrier` until after fusion. XLA would otherwise recompute a shared value for each use.
    # The pass that compiles a small loop as one function cannot handle barriers.
    "xla_disable_hlo_passes": "cse_barrier_expander,small-while-loop-hoisting",
    # One launch stays on one core; we run a launch on each.
    "xla_cpu_multi_thread_eigen": False,
}
QUICK_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False}

_loaded: dict[str, Any] = {}
_locks: dict[str, threading.Lock] = {}


class Program(NamedTuple):
    """See `declaration.Job.launch`."""

    name: str
    static: Mapping[str, Any]
    hot: bool = True


def cache_folder() -> Path:
    """Loading a program runs it, so the folder is the user's own."""
    return Path(os.environ.get("SWEEP_CACHE_DIR") or platformdirs.user_cache_dir("tether-sweep"))


@functools.cache
def source_digest() -> str:
    sources = sorted(Path(sweep_kernels.__file__).parent.rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()


@functools.cache
def _environment() -> bytes:
    """Everything besides its arguments that shapes a compiled program."""
    versions = [source_digest(), platform.python_version(), *map(version, ("jax", "jaxlib", "diffrax", "equinox"))]
    processor = platform.machine()
    with contextlib.suppress(OSError):  # a home folder may be shared by machines with different vector units
        lines = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
        processor += "".join(line for line in lines if line.startswith(("flags", "Features", "model")))
    return repr((versions, processor, os.environ.get("XLA_FLAGS"), CPU_OPTIONS)).encode()


@functools.cache
def _accepted(option: str, value: Any) -> bool:
    """XLA's options come and go between releases, and none of ours changes a result's accuracy."""
    try:
        jax.jit(abs).lower(jax.ShapeDtypeStruct((), "float32")).compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def jitted(program: Program, platform: str) -> Any:
    """The program as a function of (lanes, shared), with the compiler options for that platform."""
    from sweep_kernels.models.base import Parameters
    from sweep_kernels.numerics import fusion

    module, _, name = program.name.rpartition(":")
    function = getattr(
        importlib.import_module(module if "." in module else f"sweep_kernels.programs.{module or name}"), name
    )

    def launch(lanes: dict[str, Any], shared: dict[str, Any]) -> Any:
        with fusion.by_hand(platform == "cpu"):
            return function(Parameters(lanes), shared, **program.static)

    options = CPU_OPTIONS | ({} if program.hot else QUICK_CPU_OPTIONS) if platform == "cpu" else {}
    return jax.jit(launch, compiler_options={key: value for key, value in options.items() if _accepted(key, value)})


def _read(path: Path, device: Any) -> Any:
    try:
        data = path.read_bytes()
        if hashlib.sha256(data[32:]).digest() != data[:32]:
            return None
        if b"lapack_" in data:  # only lowering such a call registers its handler
            jax.jit(jax.numpy.linalg.inv).lower(jax.ShapeDtypeStruct((2, 2), "float32"))
        payload, inputs, outputs = pickle.loads(data[32:])
        found = serialize_executable.deserialize_and_load(
            payload, inputs, outputs, backend=device.client, execution_devices=[device]
        )
        os.utime(path)
        return found
    except Exception as error:  # whatever is wrong with an entry, compiling again mends it
        log.debug("not using %s: %s", path, error)
        return None


def _write(path: Path, executable: Any) -> None:
    try:
        data = pickle.dumps(serialize_executable.serialize(executable))
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        partial = path.with_name(f"{uuid.uuid4().hex}.program")
        partial.write_bytes(hashlib.sha256(data).digest() + data)
        partial.replace(path)
        for old in sorted(path.parent.glob("*.program"), key=os.path.getmtime)[:-KEPT_PROGRAMS]:
            old.unlink()
    except Exception as error:  # a cache that cannot be written only costs time
        log.debug("not caching %s: %s", path, error)


def compiled(program: Program, arguments: Any, device: Any) -> Callable[..., Any]:
    """The program for arguments of these shapes on this device. The caller has enabled float64."""
    # The first name replaces the second from JAX 0.12.
    sharding = (getattr(jax.sharding, "make_single_device_sharding", None) or jax.sharding.SingleDeviceSharding)(device)
    shapes = jax.tree.map(lambda array: jax.ShapeDtypeStruct(array.shape, array.dtype, sharding=sharding), arguments)
    signature = repr((program, jax.tree.map(lambda s: f"{s.dtype}{s.shape}", shapes), device.device_kind, device.id))
    key = hashlib.sha256(_environment() + signature.encode()).hexdigest()
    with _locks.setdefault(key, threading.Lock()):
        if key not in _loaded:
            path = cache_folder() / f"{key}.program"
            if (executable := _read(path, device)) is None:
                executable = jitted(program, device.platform).lower(*shapes).compile()
                _write(path, executable)
            _loaded[key] = executable
        return _loaded[key]
