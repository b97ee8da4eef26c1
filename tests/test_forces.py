"""A user's own force on a built-in model."""

import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from support import TAU, pitch, run, scipy_motion, words


def brake(v, u, du, e, gain=0.0):
    return -gain * (1 + e * jnp.cos(v)) * jnp.tanh(4 * du) + jnp.array([0, gain * jnp.sin(2 * v) * u[0], 0])


def braked(v, y, e, gain):
    (rate, acceleration), k, across = pitch(v, y, e=e), 1 + e * np.cos(v), np.array([-np.sin(y[0]), np.cos(y[0])])
    return rate, acceleration - gain * across @ np.tanh(4 * rate * across) + gain * np.sin(2 * v) * across[1] ** 2 / k


@pytest.mark.slow
def test_it_acts_on_a_motion_and_on_a_periodic_one(launched):
    model, point = sweep.WithForce("planar", brake), {"e": 0.1, "gain": 0.2}
    found = run(model=model, **point, psi0=0.4, options={"orbits": 4, "tolerance": 1e-9})
    assert found.psi_final == pytest.approx(scipy_motion(4 * TAU, 0.4, field=braked, **point)(4 * TAU)[0], abs=1e-8)
    assert set(launched) == {"summarise_adaptive_run"}, "the error of fixed steps rests on bounds that this force lacks"
    periodic = run("floquet", model, **point)
    start = periodic.psi_periodic.item(), periodic.dpsi_periodic.item()
    np.testing.assert_allclose(scipy_motion(TAU, *start, field=braked, **point)(TAU), start, atol=1e-8)
    assert "roll_stable" not in periodic and words(periodic.stable) == "yes"


def current(v, u, du, inclination, strength=0.0, damping=0.0):
    tilt = jnp.sin(inclination)
    return (
        strength * jnp.cross(u, jnp.array([-2 * tilt * jnp.sin(v), tilt * jnp.cos(v), jnp.cos(inclination)]))
        - damping * du
    )


@pytest.mark.slow
def test_a_users_current_and_friction_are_the_built_in_ones():
    shared, ours = {"inclination": 0.7, "e": [0, 0.05]}, {"strength": 0.4, "damping": 0.03}
    model = sweep.WithForce("spatial", current)
    found = sweep.run({"analysis": "floquet", "model": model, "parameters": shared | ours}, kernel="fused")
    expected = run("floquet", "spatial", **shared, J=0.4, gamma=-0.03)
    for name in ("phi_periodic", "dpsi_periodic", "multipliers_real", "multipliers_imag"):
        np.testing.assert_allclose(found[name], expected[name], atol=3e-8)
    motion = sweep.simulate(2, model=model, inclination=0.7, **ours)
    built_in = sweep.simulate(2, model="spatial", inclination=0.7, J=0.4, gamma=-0.03)
    np.testing.assert_allclose([motion.phi, motion.tension], [built_in.phi, built_in.tension], atol=1e-8)


@pytest.mark.slow
def test_it_acts_on_a_slack_cable_and_in_a_ramp():
    def friction(v, u, du, damping=0.05):
        return -damping * du

    motion = sweep.simulate(1, model=sweep.WithForce("tether", friction), psi0=1.4)
    np.testing.assert_allclose(
        motion.length, sweep.simulate(1, model="tether", gamma=-0.05, psi0=1.4).length, atol=1e-7
    )
    assert motion.length.min() < 0.999
    options = {"samples": 8, "orbits_per_sample": 4, "settle_orbits": 8}
    ramp = run("hysteresis", sweep.WithForce("planar", friction), E=0.05, options=options)
    np.testing.assert_allclose(
        ramp.amplitude_up, run("hysteresis", E=0.05, gamma=-0.05, options=options).amplitude_up, atol=1e-6
    )


@pytest.mark.slow
def test_a_store_knows_its_force(tmp_path):
    scenario = {"analysis": "stability", "parameters": {"e": 0.1, "gain": 0.2}, "options": {"orbits": 4}}
    found = sweep.run(scenario | {"model": sweep.WithForce("planar", brake)}, tmp_path / "a.zarr")
    with pytest.raises(sweep.ScenarioError, match="function has changed"):
        sweep.run(
            scenario | {"model": sweep.WithForce("planar", lambda v, u, du, gain: gain * du)}, tmp_path / "a.zarr"
        )
    with pytest.raises(sweep.ScenarioError, match="does not hold your function"):
        sweep.plot(found, kind="trajectory")


@pytest.mark.parametrize(
    ("force", "analysis", "message"),
    [
        (lambda v, u: u, "floquet", r"def force\(v, u, du"),
        (lambda v, u, du: du[0], "floquet", r"float64\[\]; return three"),
        (lambda v, u, du: np.sin(v) * u, "floquet", "use jax.numpy"),
        (lambda v, u, du: jnp.sign(du), "floquet", "a jump or a kink"),
        (lambda v, u, du: jnp.where(v % TAU < 1, du, 0), "floquet", "a jump or a kink"),
        (lambda v, u, du, e=0.1: e * du, "floquet", "remove the default"),
        (lambda v, u, du, inclination: du, "floquet", "`inclination`, which has another meaning"),
        (lambda v, u, du, trace=1: du, "floquet", "a name that the store uses"),
        (lambda v, u, du, gain: gain * du, "floquet", "lacks `gain`"),
        (lambda v, u, du: jnp.cos(1.5 * v) * du, "floquet", "does not repeat after an orbit"),
        (lambda v, u, du: jnp.exp(3000 * (jnp.cos(v) - 1)) * du, "stability", "short pulse"),
        (lambda v, u, du: du, "threshold", "does not take a force of your own"),
    ],
)
def test_a_force_that_cannot_be_trusted_is_refused(force, analysis, message):
    with pytest.raises(sweep.ScenarioError, match=message):
        run(analysis, sweep.WithForce("planar", force))
