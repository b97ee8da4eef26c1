"""The recipes of docs/architecture.md. Each toy is one file; patching a registry stands for its line there."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import optimize
from toy_force import SpringAndBrake
from toy_output import MEAN_SQUARE_RATE, V_FAST

import sweep
from engine_events import listening
from support import TAU, pitch, run, scipy_motion, words
from sweep_kernels.declarations import Parameter
from sweep_kernels.physics.forces.base import Load
from sweep_kernels.physics.models.satellite import OBSERVABLES
from sweep_kernels.physics.models.second_order import Equation
from sweep_kernels.physics.models.spatial import Spatial
from sweep_kernels.physics.registry import FORCES, MODELS

BOTH_INTEGRATORS = pytest.mark.parametrize(
    ("window", "kernel"),
    [(4, "summarise_fixed_step_run"), (4 + 1e-9, "summarise_adaptive_run")],
    ids=["fixed", "adaptive"],
)


@pytest.fixture
def register():
    added = []
    yield lambda registry, entry: (registry.append(entry), added.append(registry))
    for registry in added:
        registry.pop()


def with_the_toy(v, y, toy, e):
    rate, acceleration = pitch(v, y, e=e)
    return rate, acceleration - toy * (np.sin(y[0]) + rate**3) / (1 + e * np.cos(v))


@BOTH_INTEGRATORS
def test_a_toy_force_is_swept(register, launched, window, kernel):
    register(FORCES, SpringAndBrake())
    results = run(toy=[0.1, 0.5], e=0.1, psi0=0.4, options={"orbits": 8, "measure_orbits": window, "lyapunov": False})
    assert set(launched) == {kernel} and words(results.status) == ["ok", "ok"]
    expected = [scipy_motion(8 * TAU, 0.4, field=with_the_toy, toy=toy, e=0.1)(8 * TAU)[0] for toy in (0.1, 0.5)]
    np.testing.assert_allclose(results.psi_final, expected, rtol=0, atol=2e-6)


@pytest.mark.slow
def test_a_toy_force_acts_in_three_dimensions_and_on_periodic_motions(register):
    register(FORCES, SpringAndBrake())
    motion = scipy_motion(TAU, 0.4, field=with_the_toy, toy=0.5, e=0.1)
    spatial = sweep.simulate(1, model="spatial", toy=0.5, e=0.1, psi0=0.4)
    np.testing.assert_allclose(spatial.psi, motion(spatial.v.values)[0], rtol=0, atol=1e-8)
    periodic = run("floquet", toy=0.5, e=0.1)
    start = periodic.psi_periodic.item(), periodic.dpsi_periodic.item()
    assert abs(start[0]) > 1e-5, "a brake is not reversible, so half a period must not have been used"
    np.testing.assert_allclose(scipy_motion(TAU, *start, field=with_the_toy, toy=0.5, e=0.1)(TAU), start, atol=1e-8)


def test_an_analysis_that_cannot_take_a_force_refuses_it(register):
    register(FORCES, SpringAndBrake())
    with pytest.raises(sweep.ScenarioError, match=r"`toy` = 1 .* has no effect on `equilibrium`"):
        run("equilibrium", toy=1)


@pytest.mark.slow
@BOTH_INTEGRATORS
def test_a_toy_output_is_swept(register, launched, window, kernel):
    register(OBSERVABLES, MEAN_SQUARE_RATE)
    results = run(e=[0.05, 0.1], psi0=0.4, options={"orbits": 8, "measure_orbits": window, "lyapunov": False})
    assert set(launched) == {kernel}
    v = np.linspace(4 * TAU, 8 * TAU, 4001)
    expected = [np.average(scipy_motion(8 * TAU, 0.4, e=e)(v)[1] ** 2, weights=np.hanning(4001)) for e in (0.05, 0.1)]
    np.testing.assert_allclose(results.rate_square, expected, rtol=1e-5)


@BOTH_INTEGRATORS
def test_a_toy_event_that_never_happens_is_an_answer(register, launched, window, kernel):
    register(OBSERVABLES, V_FAST)
    options = {"orbits": 8, "measure_orbits": window, "lyapunov": False}
    results = sweep.run(
        {"analysis": "stability", "parameters": {"psi0": [0.1, 0.8]}, "options": options, "outputs": ["v_fast"]}
    )
    assert set(launched) == {kernel} and words(results.status) == ["ok", "ok"]
    motion = scipy_motion(1, 0.8)
    expected = optimize.brentq(lambda v: motion(v)[1] + 1, 0, 0.9)
    np.testing.assert_allclose(results.v_fast, [np.nan, expected], atol=1e-3)


def test_an_output_that_is_not_asked_for_is_compiled_out(register):
    register(OBSERVABLES, MEAN_SQUARE_RATE)
    kernels = []
    with listening("launched", lambda backend, calls: kernels.append(calls[0].program.kernel)):
        sweep.run({"analysis": "stability", "options": {"orbits": 0.5, "lyapunov": False}, "outputs": ["psi_max"]})
    measured = {each.output.name for kernel in kernels for each in kernel.function.keywords["form"].observables}
    assert "psi_max" in measured and not {"rate_square", "tension_min"} & measured


def test_a_force_that_is_zero_in_a_cell_leaves_its_regime_alone(register):
    register(FORCES, SpringAndBrake())
    options = {"orbits": 40, "measure_orbits": 20 + 1e-9}
    assert words(run(toy=[0, 1e-9], gamma=0.02, psi0=1e-4, options=options).regime) == ["growing", "undecided"]


@dataclass(frozen=True)
class Pushed(Spatial):
    name = "pushed"
    own_parameters = (Parameter("push", 0, "a steady torque"),)

    def equation(self, phase, q, rates, p, accuracy=0):
        (pitch, roll), inertia = super().equation(phase, q, rates, p, accuracy)
        return Equation((pitch + p["push"], roll), inertia)


def test_a_satellite_with_an_equation_of_its_own_keeps_it_everywhere(register):
    register(MODELS, Pushed)
    rest = np.arcsin(0.2) / 2
    np.testing.assert_allclose(sweep.simulate(1, model="pushed", push=0.3, psi0=rest).psi, rest, atol=1e-9)
    with pytest.raises(sweep.ScenarioError, match="does not take the model `pushed`"):
        run("equilibrium", "pushed")


@pytest.mark.parametrize(
    ("declared", "load", "analysis", "message"),
    [
        (
            {"has_potential": True, "steady": True},
            lambda phase, cable: cable.direction[1],
            "equilibrium",
            "reads the cable",
        ),
        ({"has_potential": True}, lambda phase, cable: phase.cos, "equilibrium", "must give its `orbit_mean`"),
        ({}, lambda phase, cable: 2 * phase.forcing, "floquet", "must declare that it is `forced`"),
    ],
)
def test_a_force_that_is_not_as_it_declares_gives_no_number(register, declared, load, analysis, message):
    members = {"load": lambda self, phase, cable, p: Load((0.0, p["toy"] * load(phase, cable), 0.0)), **declared}
    register(FORCES, type("Misdeclared", (SpringAndBrake,), members)())
    with pytest.raises((TypeError, NotImplementedError), match=message):
        run(analysis, toy=0.1)


def test_two_quantities_cannot_share_a_name(register):
    register(OBSERVABLES, replace(MEAN_SQUARE_RATE, quantity=replace(MEAN_SQUARE_RATE.quantity, name="psi")))
    with pytest.raises(ValueError, match="their names are the same"):
        run(options={"orbits": 1})
