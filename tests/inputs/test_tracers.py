"""A function that cannot be differentiated refuses JAX's tracers, and takes JAX's plain arrays."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest

import sweep
from support import SMALL, TAU, run, scipy_motion

pytestmark = pytest.mark.usefixtures("x64")

ORBIT = {"perigee_height": "500 km", "apogee_height": "600 km"}
TRANSFORMATIONS = {
    "grad": lambda function: jax.grad(function)(0.1),
    "jacfwd": lambda function: jax.jacfwd(function)(0.1),
    "jit": lambda function: jax.jit(function)(0.1),
    "vmap": lambda function: jax.vmap(function)(jnp.array([0.1, 0.2])),
}
every_transformation = pytest.mark.parametrize("transform", TRANSFORMATIONS.values(), ids=TRANSFORMATIONS)


def spring(t, x, dx, k=1.0):
    return -k * x


def boxed(value):
    """An array of objects, as a column of mixed values is."""
    column = np.empty(1, object)
    column[0] = value
    return column


CALLS = {
    "gamma": lambda x: sweep.simulate(1, gamma=-x),
    "orbits": lambda x: sweep.simulate(x),
    "tolerance": lambda x: sweep.simulate(1, tolerance=1e-6 * x),
    "orbit.inclination": lambda x: sweep.simulate(1, orbit=ORBIT | {"inclination": x}),
    "model.k": lambda x: sweep.simulate(1, model=functools.partial(spring, k=x)),
    "frequency": lambda x: sweep.Model(spring, frequency=x),
    "acceleration.k": lambda x: sweep.Model(functools.partial(spring, k=x)),
    "force.k": lambda x: sweep.WithForce("planar", functools.partial(spring, k=x)),
    "e": lambda x: sweep.asymptotic(1, e=x),
    "parameters.e": lambda x: run("floquet", e=x),
    "parameters.nu": lambda x: run(nu=[1.5, x]),
    "parameters.E": lambda x: run(E=x * jnp.arange(3)),
    "e.stop": lambda x: run(e={"start": 0, "stop": x, "num": 3}),
    "options.v0": lambda x: run(options={"v0": x}),
    "points.e": lambda x: run(points={"e": (x, 0.2)}),
    "points.psi0": lambda x: sweep.Scenario("stability", points=pandas.DataFrame({"psi0": boxed(x)})),
    "sample.e": lambda x: sweep.Scenario("stability", sample={"num": 4, "e": [0, x]}),
    "locate.level": lambda x: sweep.run(SMALL | {"locate": {"along": "e", "variable": "psi_max", "level": x}}),
    "overrides.gamma": lambda x: sweep.Scenario.load(SMALL, {"gamma": -x}),
    "worker_timeout": lambda x: sweep.run(SMALL, worker_timeout=x),
}


@every_transformation
@pytest.mark.parametrize("key", CALLS)
def test_a_tracer_is_refused_by_its_key(key, transform):
    with pytest.raises(sweep.ScenarioError, match=f"`{key}` is a JAX tracer.*sweep.threshold"):
        transform(CALLS[key])


@every_transformation
def test_the_readers_of_a_store_refuse_a_tracer(store, tmp_path, transform):
    calls = [
        lambda x: sweep.boundary(store, "psi_max", x, at={"gamma": -0.1}),
        lambda x: sweep.boundary(store, "psi_max", 0.2, at={"gamma": -x}),
        lambda x: sweep.plot(store, at={"gamma": -x}),
        lambda x: sweep.export(store, tmp_path / "cut.csv", at={"gamma": -x}),
        lambda x: sweep.threshold(gamma=-0.1, tolerance=1e-6 * x),
    ]
    for call in calls:
        with pytest.raises(sweep.ScenarioError, match="is a JAX tracer"):
            transform(call)


def final_pitch(psi0):
    return sweep.simulate(1, psi0=psi0).psi.values[-1]


def test_a_call_that_is_given_no_tracer_works_inside_a_transformation():
    start, axis, expected = jnp.array(0.1), jnp.array([0, 0.05, 0.1]), scipy_motion(TAU, 0.1)(TAU)[0]
    assert jax.jit(lambda x: x * final_pitch(start))(2.0) == pytest.approx(2 * expected, abs=1e-8)
    assert jax.grad(lambda x: x * final_pitch(jax.lax.stop_gradient(x)))(0.1) == pytest.approx(expected, abs=1e-8)
    assert jax.jit(lambda x: x * sweep.Scenario("stability", parameters={"e": axis}).size)(2) == 6


def test_users_can_give_a_simulation_a_derivative_of_their_own():
    def slope(function, x):
        return (function(x + 1e-4) - function(x - 1e-4)) / 2e-4

    wrapped = jax.custom_jvp(lambda x: jnp.asarray(final_pitch(x)))
    wrapped.defjvps(lambda tangent, _, x: tangent * slope(final_pitch, x))
    assert jax.grad(wrapped)(0.1) == pytest.approx(slope(lambda x: scipy_motion(TAU, x)(TAU)[0], 0.1), abs=1e-5)
