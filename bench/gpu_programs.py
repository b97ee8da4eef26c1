"""The programs that each analysis launches, collected from a run of a few cells on the CPU."""

import jax.numpy as jnp

from engine_events import launches
from standard import AXES
from sweep import Model, Scenario
from sweep.engine import chunk
from sweep.engine.activity import Activity
from sweep.engine.backends import fused
from sweep.engine.devices import DeviceRunner, find_devices
from sweep_kernels.compiler.frontend.translate import translate
from sweep_kernels.records import flattened


def pendulum(t, x, dx, force=0.5, nu=0.67):
    return -0.5 * dx - jnp.sin(x) + force * jnp.cos(nu * t)


FORCES = {name: float(values[-1]) for name, values in AXES.items()}
SHADOW = {"S": 0.02, "r_earth": 0.8, "f": 0.02, "sigma": 20, "inclination": 1, "phi0": 0.1}
CHAOS = {"force": 1.5}  # of the pendulum, which must then be surveyed
CASES = {
    "stability": {"analysis": "stability", "parameters": FORCES, "options": {"orbits": 50, "lyapunov": False}},
    "stability, Lyapunov": {"analysis": "stability", "parameters": FORCES, "options": {"orbits": 50}},
    "stability, float32": {
        "analysis": "stability",
        "parameters": FORCES,
        "options": {"orbits": 50, "lyapunov": False, "precision": "float32"},
    },
    "stability, float32, Lyapunov": {
        "analysis": "stability",
        "parameters": FORCES,
        "options": {"precision": "float32"},
    },
    "stability, spatial": {
        "analysis": "stability",
        "model": "spatial",
        "parameters": FORCES,
        "options": {"orbits": 50, "lyapunov": False},
    },
    "stability, tether": {
        "analysis": "stability",
        "model": "tether",
        "parameters": FORCES | SHADOW,
        "options": {"lyapunov": False},
    },
    "stability, own equation": {"analysis": "stability", "model": Model(pendulum, angle=True)},
    "attractor": {"analysis": "attractor", "parameters": FORCES | {"e": 0, "gamma": -0.1}},
    "attractor, own equation": {"analysis": "attractor", "model": Model(pendulum, angle=True), "parameters": CHAOS},
    "threshold": {"analysis": "threshold", "parameters": {"e": 0.05, "gamma": -0.05}, "options": {"gradients": ["e"]}},
    "jumps": {"analysis": "jumps", "parameters": {"e": 0.05, "gamma": -0.05, "E": 0.08}},
    "response": {"analysis": "response", "parameters": {"e": 0.05, "gamma": -0.05, "E": 0.08}},
    "hysteresis": {"analysis": "hysteresis", "parameters": {"e": 0.05, "gamma": -0.05, "E": 0.08}},
    "floquet": {"analysis": "floquet", "parameters": {"e": 0.1}},
    "floquet, spatial": {"analysis": "floquet", "model": "spatial", "parameters": {"J": 0.3, "inclination": 1}},
    "parametric": {"analysis": "parametric", "parameters": {"e": 0.1, "gamma": -0.02}},
    "equilibrium": {"analysis": "equilibrium", "parameters": {"f": 0.1}},
}


def calls_of(document):
    """Return the first call of each kind of kernel, by its name."""
    scenario = Scenario.load(document)
    with launches() as calls:
        chunk.compute(scenario, tuple(slice(0, 1) for _ in scenario.sizes), DeviceRunner(find_devices("cpu")[0], 1))
    return {kind_of(call.program.kernel): call for call in reversed(calls)}


def kind_of(kernel):
    """Name a kernel. Those of `floquet` share one function, so each goes by the name of its method."""
    method = getattr(kernel.function.keywords.get("form"), "method", None)
    return method.__name__ if method else kernel.name


def translation_of(call):
    """Translate a call's program into the graph."""
    signature = fused.compiled(*call, Activity()).linked.signature
    return translate(lambda *arrays: flattened(call.program(*arrays)), signature.batched, signature.broadcast)
