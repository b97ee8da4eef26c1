import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sweep_kernels.numerics import anderson, cofactors, continuation, elimination
from sweep_kernels.numerics.strong_zero import strong_product
from sweep_kernels.status import Status

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.quick]


def test_andersons_method_settles_a_map_that_plain_iteration_would_not():
    matrix, push = np.random.default_rng(0).normal(size=(2, 6, 6)) * 0.8
    assert abs(np.linalg.eigvals(matrix)).max() > 1
    x, size = jax.jit(anderson.fixed_point, static_argnums=(0, 4, 6))(
        lambda x: matrix @ x + push[0] / 100, np.zeros(6), np.ones(6), 1e-13, 8, 12, 0
    )
    assert size < 1e-13
    np.testing.assert_allclose(x, np.linalg.solve(np.eye(6) - matrix, push[0] / 100), atol=1e-11)


def test_elimination_pivots_and_gives_no_number_for_a_singular_matrix():
    random = np.random.default_rng(1)
    matrix, rights = random.normal(size=(7, 7)) * (1 - np.eye(7)), random.normal(size=(7, 2))
    np.testing.assert_allclose(jax.jit(elimination.solve)(matrix, rights), np.linalg.solve(matrix, rights), atol=1e-12)
    assert not np.isfinite(jax.jit(elimination.solve)(matrix * (np.arange(7) != 3), rights)).any()


def test_zero_times_nan_is_zero_in_every_derivative():
    def total(x, weights):
        return strong_product(jnp.array([2.0, jnp.nan]) * jax.lax.stop_gradient(x), x) @ weights

    slope = jax.jit(jax.grad(total))
    assert slope(3.0, np.array([1.0, 0.0])) == 6 and np.isnan(slope(3.0, np.ones(2)))
    assert strong_product(0.0, np.nan) == 0
    assert jax.jit(jax.hessian(lambda x: strong_product(x, x * x)))(2.0) == 12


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
