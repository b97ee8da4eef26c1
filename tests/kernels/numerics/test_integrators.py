import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from sweep_kernels.numerics import dopri8, events, gauss_jackson
from sweep_kernels.numerics.equal_steps import integrate

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.quick]


def damped(t, state):
    return state[1], -3 * state[0] - 0.1 * state[1]


def damped_exactly(t):
    return np.exp((-0.05 + 1j * np.sqrt(3 - 0.0025)) * t), -0.05 + 1j * np.sqrt(3 - 0.0025)


def order_of(errors, refinement):
    return np.log(errors[0] / errors[1]) / np.log(refinement)


def test_the_multistep_method_converges_at_order_eleven():
    def error(blocks):
        h = 20 / blocks / gauss_jackson.HISTORY_LENGTH
        z, root = damped_exactly(h * np.arange(1 - gauss_jackson.LEAD, gauss_jackson.LEAD + 1))

        def cells(z):  # the real and imaginary parts, so that the error does not depend on its phase
            return jnp.array([[z.real, z.imag]])

        history = gauss_jackson.start(cells(1 + 0j), cells(root), [cells(each) for each in h * h * root**2 * z], h)
        equations = [lambda q, rates: ([damped(0, (q[0], rates[0]))[1]], 1.0)] * gauss_jackson.HISTORY_LENGTH
        history = jax.lax.fori_loop(
            0, blocks, lambda _, history: gauss_jackson.advance(equations, history, None, h).history, history
        )
        return np.linalg.norm(gauss_jackson.state(history, h)[0] - cells(damped_exactly(20)[0]))

    assert 10.7 < order_of([error(12), error(18)], 1.5) < 12.3


@pytest.mark.parametrize("pairs", [0, 1], ids=["first order", "second order"])
def test_the_runge_kutta_method_converges_at_order_eight(pairs):
    end, root = damped_exactly(10)
    start = jnp.array([1.0, 0]), jnp.array([root.real, root.imag])
    solve = jax.jit(lambda steps: integrate(lambda t: damped, (0.0, 10.0), steps, start, pairs))
    results = [solve(steps) for steps in (30, 60)]
    errors = [np.linalg.norm(y[0] - np.array([end.real, end.imag])) for y, _ in results]
    assert 7.7 < order_of(errors, 2) < 9
    assert all(error < np.linalg.norm(estimate) for error, (_, estimate) in zip(errors, results, strict=True))


@pytest.mark.parametrize(("pairs", "unroll"), [(0, False), (1, True)])
def test_a_step_is_interpolated_to_order_five(pairs, unroll):
    fractions, root = np.array([0.25, 0.5, 0.75]), damped_exactly(0)[1]

    @jax.jit
    def samples(h):
        start = jnp.array([[1.0], [0]]), jnp.array([[root.real], [root.imag]])
        return dopri8.step(damped, 0.0, h, start, pairs, unroll).at_fraction(fractions)

    def error(h):
        z = damped_exactly(h * fractions)[0]
        return np.linalg.norm(np.array(samples(h)) - [[each.real, each.imag] for each in (z, root * z)])

    assert error(0.2) < 1e-5 and 4.8 < order_of([error(0.2), error(0.1)], 2) < 5.5


def test_the_multistep_methods_error_coefficients_are_those_of_its_series():
    def rate(x):
        return -x / mpmath.log(1 - x) if x else mpmath.mpf(1)

    length = gauss_jackson.HISTORY_LENGTH
    of_rate = mpmath.taylor(rate, 0, length + 1, method="quad", radius=0.5)[-1]
    of_position = mpmath.taylor(lambda x: rate(x) ** 2, 0, length + 2, method="quad", radius=0.5)[-1]
    assert [float(abs(of_position)), float(abs(of_rate))] == pytest.approx([0.00164, 0.00592], abs=5e-6)
    assert 0.85 < gauss_jackson.POSITION_ERROR / abs(of_position) < 1
    assert 0.99 < gauss_jackson.RATE_ERROR / abs(of_rate) < 1


def test_a_step_is_retaken_to_just_past_the_first_zero():
    times, resolution = np.linspace(0, 1, 5)[:, None], 1e-9
    roots = np.array([0.3, 0.9, 1 - resolution / 2, 1.5])
    lengths = events.step_to_event(list(jnp.asarray(roots - times)), jnp.ones(4), resolution)
    np.testing.assert_allclose(lengths, [0.3 + resolution / 2, 0.9 + resolution / 2, np.inf, np.inf], atol=1e-12)


def test_a_dip_between_samples_ends_the_step_at_its_bottom():
    samples = jnp.asarray((np.linspace(0, 1, 5)[:, None] - 0.62) ** 2 + np.array([-1e-3, 1e-3]))
    np.testing.assert_allclose(events.step_to_event(list(samples), jnp.ones(2), 1e-9), [0.62, np.inf])
