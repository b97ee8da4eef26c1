import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sweep_kernels.numerics import cofactors, continuation, fixed_point
from sweep_kernels.status import Status

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.quick]


def test_a_fixed_point_has_exact_first_and_second_derivatives():
    options = fixed_point.AndersonOptions(3, 50)

    def cube_root(p):
        update = lambda p: lambda x: x + (p - x**3) / 8  # noqa: E731
        solution = fixed_point.iterate(update(jax.lax.stop_gradient(p)), jnp.ones(1), 1e-14, options)[0]
        return fixed_point.implicit(update(p), solution, options)[0]

    found = jax.jit(lambda p: (cube_root(p), jax.grad(cube_root)(p), jax.hessian(cube_root)(p)))(8.0)
    np.testing.assert_allclose(found, [2, 1 / 12, -1 / 144], rtol=1e-6)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5])
def test_cofactors_invert_as_lapack_does(size):
    matrix = np.random.default_rng(size).normal(size=(size, size))
    adjugate, determinant = cofactors.adjugate(matrix.tolist())
    assert determinant == pytest.approx(np.linalg.det(matrix))
    np.testing.assert_allclose(np.array(adjugate) / determinant, np.linalg.inv(matrix), atol=1e-10)


@pytest.mark.parametrize("size", [1, 3])
def test_continuation_reaches_its_target_or_stops_at_the_fold(size):
    """The chain x0 − x0³/3 = σ, x1 = sin x0, x2 = sin x1 turns back at σ = 2/3."""

    def residual(point):
        x, sigma = point[:-1], point[-1]
        return jnp.concatenate([(x[0] - x[0] ** 3 / 3 - sigma)[None], x[1:] - jnp.sin(x[:-1])])

    def equations(points):
        values, jacobian = (jax.vmap(each, -1, -1)(points) for each in (residual, jax.jacfwd(residual)))
        return continuation.Linearisation(values, jacobian, jnp.zeros_like(points[0]))

    targets = jnp.array([0, 0.1, 0.6, 0.66, 0.67, 3])
    path = jax.jit(lambda: continuation.follow(equations, jnp.zeros((size + 1, 6)), targets))()
    assert [Status(code).name for code in path.status.tolist()] == ["ok"] * 4 + ["family_ended"] * 2
    np.testing.assert_allclose(path.base[0, :4], 2 * np.sin(np.arcsin(1.5 * targets[:4]) / 3), atol=1e-4)
    np.testing.assert_allclose(path.base[1:-1, :4], np.sin(path.base[:-2, :4]), atol=1e-4)
