"""Helpers, and independent statements of the physics to test against."""

import contextlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.integrate import solve_ivp

import sweep
from sweep.cli.process import interpret
from sweep_kernels.physics.registry import catalogue

ROOT = Path(__file__).parent.parent
CASES = json.loads((ROOT / "tests" / "cases.json").read_text())
CASES |= json.loads((ROOT / "tests" / "escape_cases.json").read_text())
TAU = 2 * np.pi
COMMAND = [sys.executable, "-m", "sweep"]
# With every force on, scenarios share one compiled program.
FORCES = {"E": 0.05, "A": 0.001, "B": 0.02}
SMALL = {
    "analysis": "stability",
    "parameters": {"e": [0, 0.05, 0.1], "gamma": [-0.1, -0.05], "nu": {"start": 1.4, "stop": 2, "num": 7}, **FORCES},
    "options": {"orbits": 6},
}
# A quick kernel and a third of the arrays of SMALL, for storage in which every file is dear.
FEW_ARRAYS = {
    "analysis": "threshold",
    "parameters": {"e": [0, 0.05, 0.1], "gamma": [-0.1, -0.05]},
    "options": {"method": "averaged"},
}
NASTY = "$\\frac{$ [red]x[/red] \x1b[2J"
GRADIENTS = {"gradients": ["e", "gamma", "A", "B"]}
# Estimates of error, and the ripple, which each integrator samples at its own steps.
OF_THE_INTEGRATOR = {"error_estimate", "final_error", "lyapunov_error", "lyapunov_ripple"}


def run(analysis="stability", model=None, points=None, options=None, **parameters):
    document = {"analysis": analysis, "parameters": parameters, "options": options or {}}
    return sweep.run(document | ({"model": model} if model else {}) | ({"points": points} if points else {}))


def floquet(options=None, **given):
    return run("floquet", options={"tolerance": 1e-10, **(options or {})}, **given)


def threshold(tolerance=1e-7, **given):
    """Run `threshold`, always with the gradients, so that one set of programs serves every test."""
    return run("threshold", options=GRADIENTS | {"tolerance": tolerance}, **given)


def columns(rows):
    """Turn a list of parameter dicts into a table of points."""
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: [row.get(name, catalogue()[name].default) for row in rows] for name in names}


def slow_among(cases, *slow):
    """Return the cases of a parametrised test, with some of them marked as slow."""
    assert set(slow) <= set(cases)
    return [pytest.param(case, marks=pytest.mark.slow) if case in slow else case for case in cases]


def words(array):
    return np.array([*array.attrs["flag_meanings"].split(), "none"])[array.values].tolist()


def check_cases(name):
    group = CASES[name]
    found = run(
        group["analysis"], group["model"], columns([case["parameters"] for case in group["cases"]]), group["options"]
    )
    assert set(words(found.status)) == {"ok"}
    for variable, tolerance in group["abs_tolerance"].items():
        expected = [case["expected"][variable] for case in group["cases"]]
        np.testing.assert_allclose(found[variable], expected, rtol=0, atol=tolerance, err_msg=variable)
    return found


def pitch(v, y, e=0, gamma=0, E=0, nu=1, A=0, B=0, n2=3):
    psi, rate = y
    k = 1 + e * np.cos(v)
    torque = 2 * e * np.sin(v) * (rate + 1) - (n2 + 5 * A * k**2) * np.sin(psi) * np.cos(psi)
    return rate, (torque + B * (np.sin(psi) + e * np.sin(psi + v)) + gamma * rate + E / 2 * np.sin(nu * v)) / k


def scipy_motion(span, psi0=0, dpsi0=0, v0=0, field=pitch, **p):
    """Integrate with SciPy, and return a function of v that gives (ψ, ψ')."""
    return solve_ivp(
        lambda v, y: field(v, y, **p),
        (v0, v0 + span),
        [psi0, dpsi0],
        "DOP853",
        rtol=1e-13,
        atol=1e-13,
        dense_output=True,
    ).sol


def scipy_monodromy(span, start, **p):
    """Return the end of the motion, and its Jacobian by a complex step."""
    field = lambda v, y: np.ravel(pitch(v, y.reshape(2, 2), **p))  # noqa: E731
    end = solve_ivp(
        field, (0, span), (np.array(start)[:, None] + 1e-30j * np.eye(2)).ravel(), "DOP853", rtol=1e-12, atol=1e-13
    ).y[:, -1]
    return end.reshape(2, 2)[:, 0].real, end.reshape(2, 2).imag / 1e-30


def cli(*arguments, cwd, **settings):
    """Run the command in this process, which has its libraries and kernels loaded. `settings` ask for a new one."""
    arguments = [str(argument) for argument in arguments]
    if settings:
        return subprocess.run([*COMMAND, *arguments], cwd=cwd, capture_output=True, text=True, timeout=400, **settings)
    with contextlib.chdir(cwd), CliRunner().isolation() as (out, errors, _):
        with pytest.raises(SystemExit) as ended:
            interpret(arguments)
        sys.stdout.flush(), sys.stderr.flush()
        printed = out.getvalue().decode(), errors.getvalue().decode()
    return subprocess.CompletedProcess(arguments, ended.value.code, *printed)


def files(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
