"""A user's function, once traced, computes what the function did, wherever it is sent and whatever changes later."""

import pickle

import equinox
import jax
import jax.numpy as jnp
import numpy as np
import optimistix
import pytest
from jax import lax

from sweep_kernels.digests import digest
from sweep_kernels.physics.user.traced import FreshTrace

pytestmark = [pytest.mark.quick, pytest.mark.usefixtures("x64")]

KNOTS, HEIGHTS = np.linspace(-2, 2, 9), np.cos(np.arange(9.0))
POINT = 0.7, 0.31, -0.45, 1.3  # t, x, dx and k


@jax.custom_jvp
def cube(x):
    return x**3


cube.defjvps(lambda change, _, x: 2 * cube(x) * change)  # wrong on purpose, so that it shows whose rule is used


def with_a_rule_that_reads_an_argument(t, x, dx, k):
    spring = jax.custom_jvp(lambda x: -x)
    spring.defjvps(lambda change, _, x: -k * change)
    return spring(x) + dx


def newton(t, x, dx, k):
    def improved(angle):
        return angle - (angle - 0.3 * jnp.sin(angle) - t - x) / (1 - 0.3 * jnp.cos(angle))

    return k * lax.while_loop(lambda angle: abs(improved(angle) - angle) > 1e-13, improved, t + x) + dx


def root_of_a_library(t, x, dx, k):
    solver = optimistix.Newton(1e-13, 1e-13)
    return optimistix.root_find(lambda angle, mean: angle - 0.3 * jnp.sin(angle) - mean, solver, t, t + x).value + dx


FUNCTIONS = {
    "plain": lambda t, x, dx, k: -k * jnp.sin(x) - 0.1 * dx + jnp.cos(t),
    "constant": lambda t, x, dx, k: 1.5,
    "table": lambda t, x, dx, k: jnp.interp(x, KNOTS, HEIGHTS) * dx,
    "jitted": lambda t, x, dx, k: jax.jit(lambda x: (x * HEIGHTS).sum() ** 2)(x) + jnp.clip(dx, -1, k),
    "JAX's own rules": lambda t, x, dx, k: jax.nn.relu(x) * jnp.logaddexp(dx, k) + jax.scipy.special.i0(x),
    "own rule": lambda t, x, dx, k: cube(x * dx),
    "own rule in a loop": lambda t, x, dx, k: lax.fori_loop(0, 3, lambda _, y: cube(y) + dx, x),
    "own rule that reads an argument": with_a_rule_that_reads_an_argument,
    "branches": lambda t, x, dx, k: lax.cond(x > 0, lambda: x * dx, lambda: k * x),
    "while": newton,
    "gradient": lambda t, x, dx, k: -jax.grad(lambda x: k * jnp.cos(x) * jnp.exp(dx))(x),
    "checkpoint": lambda t, x, dx, k: jax.checkpoint(lambda x: jnp.tanh(x * dx))(x),
    "matrix": lambda t, x, dx, k: jnp.linalg.solve(jnp.array([[2 + x, dx], [k, 3.0]]), jnp.ones(2))[0],
    "guard": lambda t, x, dx, k: equinox.error_if(x, x > 1e9, "too far") * dx,
    "root of a library": root_of_a_library,
}


def traced(function):
    return FreshTrace.of(function, ("k",)).function


def value_and_slope(function):
    t, x, dx, k = map(np.float64, POINT)

    def both(x, dx):
        return jnp.stack(
            jax.jvp(lambda x, dx: jnp.float64(function(jnp.asarray(t), x, dx, k=jnp.asarray(k))), (x, dx), (1.0, 0.5))
        )

    return np.array(jax.jit(jax.vmap(both))(x[None], dx[None]))[0]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_trace_that_was_sent_elsewhere_has_the_functions_value_and_slope(name):
    function = traced(FUNCTIONS[name])
    assert function.differentiable and "callback" not in function.record
    lasting = name not in ("guard", "root of a library")  # they raise their errors through a callback
    assert digest(function).transient != lasting
    if lasting:
        sent = pickle.loads(pickle.dumps(function))
        assert digest(sent) == digest(function) == digest(traced(FUNCTIONS[name]))
    else:
        sent = pickle.loads(pytest.importorskip("cloudpickle").dumps(function))
    assert value_and_slope(sent) == pytest.approx(value_and_slope(FUNCTIONS[name]), rel=1e-11)


def test_nothing_that_changes_after_the_trace_reaches_it():
    table, slope = np.ones(3), [2.0]
    spring = jax.custom_jvp(lambda x: (x * table).sum())
    spring.defjvps(lambda change, _, x: slope[0] * change)
    helper = jax.jit(lambda x: spring(x) * slope[0])

    def function(t, x, dx, k):
        return helper(x)

    before = traced(function)
    table[:], slope[0] = 5, 3.0
    after = traced(function)
    assert value_and_slope(before) == pytest.approx((3 * 2 * POINT[1], 4))
    assert value_and_slope(after) == pytest.approx((15 * 3 * POINT[1], 9))  # although JAX remembers a jitted helper
    assert before.record["function"] != after.record["function"] and digest(before) != digest(after)


def test_a_rule_for_reverse_mode_alone_gives_no_derivative():
    spring = jax.custom_vjp(lambda x: -x)
    spring.defvjp(lambda x: (-x, None), lambda _, change: (-change,))
    function = traced(lambda t, x, dx, k: spring(x))
    assert not function.differentiable and function(*POINT[:3], k=1.0) == pytest.approx(-POINT[1])


def test_a_callback_has_no_lasting_digest_and_keeps_float64():
    def function(t, x, dx, k):
        return jax.pure_callback(lambda x: np.asarray(x) + 1e-12, jax.ShapeDtypeStruct((), x.dtype), x)

    found = traced(function)
    assert not found.differentiable and digest(found).transient and found.record["callback"] == "pure_callback"
    assert float(found(*POINT[:3], k=1.0)) - POINT[1] == pytest.approx(1e-12, rel=1e-3)
