import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special
from sweep_kernels.numerics.nystrom import Nystrom, second_order
from sweep_kernels.numerics.stepping import integrate

from sweep_kernels.numerics import cowell, fixed_point, quartic, trig
from sweep_kernels.numerics.bessel import reduced_bessel
from sweep_kernels.numerics.torus import Torus

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.quick]


def damped(t, x, rate):
    return -3 * x - 0.1 * rate


def damped_exactly(t):
    return np.exp((-0.05 + 1j * np.sqrt(3 - 0.0025)) * t), -0.05 + 1j * np.sqrt(3 - 0.0025)


def order_of(errors, refinement):
    return np.log(errors[0] / errors[1]) / np.log(refinement)


@pytest.mark.parametrize("accuracy", [1e-4, 1e-8, 1e-15])
def test_sines_and_arctangents_keep_their_accuracy(accuracy):
    x = np.random.default_rng(0).uniform(-300, 300, 5000)
    sine, cosine = trig.sincos(x, accuracy)
    assert max(abs(sine - np.sin(x)).max(), abs(cosine - np.cos(x)).max()) < 2 * accuracy
    assert abs(trig.arctan2(np.sin(x), np.cos(x), accuracy) - np.arctan2(np.sin(x), np.cos(x))).max() < 2 * accuracy


@pytest.mark.parametrize("order", [1, 3])
def test_bessel_functions(order):
    x = np.linspace(0.01, 8, 50)
    np.testing.assert_allclose(reduced_bessel(order, x) * x**order, special.jv(order, x), atol=1e-12)


def test_the_tuned_method_converges_at_order_eleven():
    def error(blocks):
        h = 20 / blocks / cowell.ORDER
        z, root = damped_exactly(h * np.arange(1 - cowell.LEAD, cowell.LEAD + 1))
        # The real and imaginary parts are two lanes, so that the error does not depend on its phase.
        lanes = lambda z: jnp.array([z.real, z.imag])  # noqa: E731
        history = cowell.start(lanes(1 + 0j), lanes(root), [lanes(kick) for kick in h * h * root**2 * z], h)
        instants = [lambda x, rate, h: cowell.single(lambda x, u: (damped(0, x, u), 1.0), x, rate, h)] * cowell.ORDER
        history = jax.lax.fori_loop(
            0, blocks, lambda _, history: cowell.advance(instants, history, None, h).history, history
        )
        return np.linalg.norm(cowell.state(history, h)[0] - lanes(damped_exactly(20)[0]))

    assert 10.7 < order_of([error(12), error(18)], 1.5) < 12.3


def test_the_runge_kutta_method_converges_at_order_eight():
    end, root = damped_exactly(10)
    solve = jax.jit(
        lambda steps: integrate(damped, 0.0, 10.0, steps, (jnp.array([1.0, 0]), jnp.array([root.real, root.imag])))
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
        Nystrom(unroll),
        0.0,
        5.0,
        0.1,
        (jnp.array(1.0), jnp.array(root.real)),
        stepsize_controller=diffrax.PIDController(1e-11, 1e-11),
        saveat=diffrax.SaveAt(ts=times),
        adjoint=diffrax.ForwardMode(),
    )
    np.testing.assert_allclose(solution.ys[0], damped_exactly(times)[0].real, atol=1e-7)
    np.testing.assert_allclose(solution.ys[1], (root * damped_exactly(times)[0]).real, atol=1e-6)


def test_extrema_are_found_between_samples():
    peak = np.random.default_rng(0).uniform(-2, 2, 200)
    low, high = quartic.extremes([jnp.cos(0.3 * (t - peak)) for t in range(-2, 3)])
    np.testing.assert_allclose(high, 1, atol=1e-4)
    np.testing.assert_allclose(low, np.cos(0.3 * (2 + abs(peak))), atol=1e-12)


def test_torus_transforms_match_the_fft():
    torus = Torus(3, 4)
    values = np.random.default_rng(0).normal(size=torus.points)
    found = torus.coefficients(values.ravel())
    expected = np.fft.fftshift(np.fft.fft2(values), axes=1)[: torus.M + 1] / values.size
    np.testing.assert_allclose(found[1:, 0] + 1j * found[1:, 1], 2 * expected[1:], atol=1e-14)
    np.testing.assert_allclose(torus.values(found), values.ravel(), atol=1e-13)


def test_a_fixed_point_has_exact_first_and_second_derivatives():
    effort = fixed_point.Effort(3, 50)

    def cube_root(p):
        update = lambda p: lambda x: x + (p - x**3) / 8  # noqa: E731
        solution = fixed_point.iterate(update(jax.lax.stop_gradient(p)), jnp.ones(1), 1e-14, effort)[0]
        return fixed_point.implicit(update(p), solution, effort)[0]

    found = jax.jit(lambda p: (cube_root(p), jax.grad(cube_root)(p), jax.hessian(cube_root)(p)))(8.0)
    np.testing.assert_allclose(found, [2, 1 / 12, -1 / 144], rtol=1e-6)
