import diffrax
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from sweep_kernels.numerics import events, gauss_jackson
from sweep_kernels.numerics.dopri8 import Dopri8Nystrom, State, second_order
from sweep_kernels.numerics.equal_steps import integrate

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.quick]


def damped(t, state):
    return -3 * state.q - 0.1 * state.rates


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
        equations = [lambda q, rates: ([damped(0, State(q[0], rates[0]))], 1.0)] * gauss_jackson.HISTORY_LENGTH
        history = jax.lax.fori_loop(
            0, blocks, lambda _, history: gauss_jackson.advance(equations, history, None, h).history, history
        )
        return np.linalg.norm(gauss_jackson.state(history, h)[0] - cells(damped_exactly(20)[0]))

    assert 10.7 < order_of([error(12), error(18)], 1.5) < 12.3


def test_the_runge_kutta_method_converges_at_order_eight():
    end, root = damped_exactly(10)
    solve = jax.jit(
        lambda steps: integrate(damped, 0.0, 10.0, steps, State(jnp.array([1.0, 0]), jnp.array([root.real, root.imag])))
    )
    results = [solve(steps) for steps in (30, 60)]
    errors = [np.linalg.norm(y[0] - np.array([end.real, end.imag])) for y, _ in results]
    assert 7.7 < order_of(errors, 2) < 9
    assert all(error < np.linalg.norm(estimate) for error, (_, estimate) in zip(errors, results, strict=True))


@pytest.mark.parametrize("unroll", [False, True])
def test_our_solver_works_under_diffrax_own_step_control_and_saving(unroll):
    times, root = np.linspace(0, 5, 23), damped_exactly(0)[1]
    solution = diffrax.diffeqsolve(
        second_order(damped),
        Dopri8Nystrom(unroll),
        0.0,
        5.0,
        0.1,
        State(jnp.array(1.0), jnp.array(root.real)),
        stepsize_controller=diffrax.PIDController(1e-11, 1e-11),
        saveat=diffrax.SaveAt(ts=times),
        adjoint=diffrax.ForwardMode(),
    )
    np.testing.assert_allclose(solution.ys[0], damped_exactly(times)[0].real, atol=1e-7)
    np.testing.assert_allclose(solution.ys[1], (root * damped_exactly(times)[0]).real, atol=1e-6)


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
