"""The programs that each analysis would launch on a GPU, collected without running them."""

import jax
import numpy as np

from standard import AXES
from sweep import Scenario
from sweep.engine import chunk, xla
from sweep.engine.devices import DeviceRunner, find_devices

FORCES = {name: float(values[-1]) for name, values in AXES.items()}
SHADOW = {"S": 0.02, "r_earth": 0.8, "f": 0.02, "sigma": 20, "inclination": 1, "phi0": 0.1}
CASES = {
    "stability": {"analysis": "stability", "parameters": FORCES, "options": {"orbits": 50, "lyapunov": False}},
    "stability, Lyapunov": {"analysis": "stability", "parameters": FORCES, "options": {"orbits": 50}},
    "stability, float32": {
        "analysis": "stability",
        "parameters": FORCES,
        "options": {"orbits": 50, "lyapunov": False, "precision": "float32"},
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
    "threshold": {"analysis": "threshold", "parameters": {"e": 0.05, "gamma": -0.05}, "options": {"gradients": ["e"]}},
    "jumps": {"analysis": "jumps", "parameters": {"e": 0.05, "gamma": -0.05, "E": 0.08}},
    "response": {"analysis": "response", "parameters": {"e": 0.05, "gamma": -0.05, "E": 0.08}},
    "hysteresis": {"analysis": "hysteresis", "parameters": {"e": 0.05, "gamma": -0.05, "E": 0.08}},
    "floquet": {"analysis": "floquet", "parameters": {"e": 0.1}},
    "floquet, spatial": {"analysis": "floquet", "model": "spatial", "parameters": {"J": 0.3, "inclination": 1}},
    "parametric": {"analysis": "parametric", "parameters": {"e": 0.1, "gamma": -0.02}},
    "equilibrium": {"analysis": "equilibrium", "parameters": {"f": 0.1}},
}


class Recorder(DeviceRunner):
    """Stands in for a GPU's runner. It traces each kind of kernel once for CUDA, and answers from the CPU."""

    def __init__(self, width, sharding=None):
        super().__init__(find_devices("cpu")[0], 1)
        self.width, self.sharding, self.traced = width, sharding, {}

    def launch(self, call, *more):
        def shaped(value, *width):
            value = np.asarray(value)
            return jax.ShapeDtypeStruct((*value.shape, *width), value.dtype, sharding=self.sharding)

        name = type(call.program.kernel).__name__
        if name not in self.traced:
            batched = {name: shaped(0.0, self.width) for name in call.program.kernel.inputs}
            batched |= {path: shaped(values[..., 0], self.width) for path, values in call.batched.items()}
            broadcast = {path: shaped(value) for path, value in call.broadcast.items()}
            with jax.enable_x64(True):
                self.traced[name] = xla.jitted(call.program, "cuda").trace(batched, broadcast)
        return super().launch(call, *more)


def traced_programs(case, width, sharding=None):
    scenario, recorder = Scenario.load(CASES[case]), Recorder(width, sharding)
    chunk.compute(scenario, tuple(slice(0, 1) for _ in scenario.sizes), recorder)
    return recorder.traced
