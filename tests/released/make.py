"""Write the stores that every later release must resume: one of each kind, finished and half finished.

With the release to be kept on PYTHONPATH, run: python tests/released/make.py tests/released/COMMIT.tar.xz
Add an archive for a new release, and never replace an old one. The tests resume each store with the scenario of its
name, so add to the scenarios and their functions, and change none.
"""

import contextlib
import io
import math
import sys
import tarfile
import tempfile
import threading
from pathlib import Path
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp

import sweep
from sweep.storage.chunks import Store

FORCES = {"E": 0.05, "A": 0.001, "B": 0.02}
AVERAGED = {"method": "averaged"}


def duffing(t: Any, x: Any, dx: Any, force: float = 0.1, nu: float = 1.2) -> Any:
    return force * jnp.cos(nu * t) - 0.2 * dx - x - x**3


@jax.custom_jvp
def restoring(x: Any) -> Any:
    return -jnp.sin(x)


restoring.defjvps(lambda tangent, _, x: -jnp.cos(x) * tangent)


def pendulum(t: Any, x: Any, dx: Any, force: float = 0.1) -> Any:
    return force * jnp.cos(1.2 * t) - 0.2 * dx + restoring(x)


def brake(v: Any, u: Any, du: Any, e: Any, gain: float = 0.0) -> Any:
    return -gain * (1 + e * jnp.cos(v)) * du


SCENARIOS: dict[str, dict[str, Any]] = {
    # 39d8572 stored -0.00900000000000001 on this axis.
    "stability": {
        "analysis": "stability",
        "parameters": {"gamma": {"start": -0.1, "stop": 0, "num": 101}, "e": 0.05, "nu": 1.4, **FORCES},
        "options": {"orbits": 6},
    },
    "sample": {
        "analysis": "stability",
        "parameters": {"gamma": -0.1, "nu": 1.4, **FORCES},
        "sample": {"num": 4, "e": [0.01, 0.1]},
        "options": {"orbits": 6},
        "outputs": ["psi_max", "regime"],
    },
    "spacecraft": {
        "analysis": "equilibrium",
        "spacecraft": {"mass_lower": "100 kg", "mass_upper": "50 kg", "length": ["1 km", "2 km"]},
        "orbit": {"perigee_height": "600 km", "apogee_height": "600 km"},
    },
    "user": {
        "analysis": "stability",
        "model": duffing,
        "parameters": {"force": [0.05, 0.1]},
        "options": {"orbits": 6},
    },
    "equilibrium": {"analysis": "equilibrium", "parameters": {"B": [0.5, 1]}, "options": {"equilibria": "all"}},
    "floquet": {"analysis": "floquet", "points": {"name": ["low", "high"], "e": [0.05, 0.1]}},
    "hysteresis": {
        "analysis": "hysteresis",
        "parameters": {"E": [0.02, 0.03], "e": 0.05, "gamma": -0.1},
        "options": {"samples": 8, "orbits_per_sample": 4, "settle_orbits": 16},
    },
    "jumps": {"analysis": "jumps", "parameters": {"E": [0.08, 0.1], "gamma": -0.05}, "options": AVERAGED},
    "parametric": {"analysis": "parametric", "parameters": {"e": [0.1, 0.2], "gamma": -0.03}, "options": AVERAGED},
    "response": {
        "analysis": "response",
        "parameters": {"E": 0.03, "gamma": -0.05},
        "options": {**AVERAGED, "samples": 6},
    },
    "threshold": {
        "analysis": "threshold",
        "parameters": {"gamma": {"start": -0.1, "stop": -0.01, "num": 4, "spacing": "log"}},
        "options": AVERAGED,
    },
    # 20c80a3 added the kinds from here on.
    "attractor": {
        "analysis": "attractor",
        "parameters": {"e": [0.1, 0.2], "gamma": -0.2, "psi0": 0.5},
        "options": {"samples": 2},
    },
    "basins": {
        "analysis": "attractor",
        "parameters": {"e": [0.1, 0.2], "gamma": -0.2},
        "sample": {"num": 2, "psi0": ["-20 deg", "20 deg"]},
        "plot": {"kind": "shares"},
    },
    "locate_flag": {
        "analysis": "floquet",
        "parameters": {"n2": [2.9, 3], "e": {"start": 0.3, "stop": 0.4, "num": 3}},
        "locate": {"along": "e", "variable": "stable", "tolerance": 1e-5},
    },
    "locate_level": {
        "analysis": "equilibrium",
        "spacecraft": {"mass_lower": ["100 kg", "200 kg"], "mass_upper": "50 kg", "length": ["1 km", "3 km"]},
        "orbit": {"perigee_height": "600 km", "apogee_height": "600 km"},
        "locate": {"along": "length", "variable": "tension_newtons", "level": 0.2},
    },
    "spatial_floquet": {"analysis": "floquet", "model": "spatial", "parameters": {"e": [0.42, 0.435]}},
    "physical_gradients": {
        "analysis": "threshold",
        "spacecraft": {"mass_lower": "40 kg", "mass_upper": "10 kg", "length": "1 km", "damping_time": ["5 h", "9 h"]},
        "orbit": {"perigee_height": "600 km", "apogee_height": "700 km"},
        "options": {**AVERAGED, "gradients": ["damping_time"]},
    },
    "custom_jvp": {
        "analysis": "stability",
        "model": sweep.Model(pendulum, frequency=1.2, angle=True),
        "parameters": {"force": [0.05, 0.1]},
        "options": {"orbits": 6},
    },
    "with_force": {
        "analysis": "stability",
        "model": sweep.WithForce("planar", brake),
        "parameters": {"gain": [0.1, 0.2], "e": 0.1},
        "options": {"orbits": 6},
    },
}


def write_stores(name: str, folder: Path) -> None:
    """Each store has two tasks. The half-finished run stops as it is about to write the second."""
    scenario = sweep.Scenario.load(SCENARIOS[name])
    half = math.ceil(scenario.size / 2)
    sweep.run(scenario, folder / "finished" / f"{name}.zarr", chunk_size=half)
    write, first_is_written = Store.write, threading.Event()

    def write_first(store: Store, index: int, *rest: Any) -> None:
        if index:
            first_is_written.wait()  # tasks run side by side, and the second may end first
            raise sweep.RunError("stopped")
        write(store, index, *rest)
        first_is_written.set()

    with mock.patch.object(Store, "write", write_first), contextlib.suppress(sweep.RunError):
        sweep.run(scenario, folder / "half" / f"{name}.zarr", chunk_size=half, threads=1)


def pack(folder: Path, target: str) -> None:
    with tarfile.open(target, "x:xz") as archive:
        for path in sorted(folder.glob("*/*.zarr/**/*")):
            if path.is_file():
                entry = tarfile.TarInfo(path.relative_to(folder).as_posix())  # without owner or time
                entry.size = path.stat().st_size
                archive.addfile(entry, io.BytesIO(path.read_bytes()))


def main(target: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        for name in SCENARIOS:
            write_stores(name, Path(scratch))
        pack(Path(scratch), target)


if __name__ == "__main__":
    main(sys.argv[1])
