import math

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import fsolve

import sweep
from oscillators import OSCILLATOR
from support import TAU, floquet, run, scipy_motion, words


def test_mathieus_characteristic_values():
    """The trace passes 2 or −2 within 1e-8 of each."""
    values = np.array([-0.455138604107, -0.110248816992, 1.859108072514, 3.917024772998, 4.371300982735])
    found = floquet(model=OSCILLATOR, pump=-2, w=2, k=np.r_[values - 1e-8, values + 1e-8, -1, -0.3, 1, 3])
    below, above = found.trace.values[:10].reshape(2, 5) - [2, -2, -2, 2, 2]
    assert (below * above < 0).all()
    assert words(found.stable[10:]) == ["no", "yes", "no", "yes"]


@pytest.mark.quick
def test_duffings_fixed_point():
    found = floquet(model=OSCILLATOR, cubic=1, c=0.2, second=0.1, force=0.1)
    # The published point is 1.3e-6 from SciPy's, which ours must match far more closely.
    np.testing.assert_allclose([found.psi_periodic, found.dpsi_periodic], [0.23214785, 0.07559286], atol=2e-6)
    np.testing.assert_allclose([found.multiplier_real, found.multiplier_imag], [-0.217830, 0.486989], atol=2e-6)

    def field(t, y):
        return y[1], -0.2 * y[1] - y[0] ** 3 + 0.1 + 0.1 * math.cos(t)

    expected = fsolve(lambda y: scipy_motion(TAU, *y, field=field)(TAU) - y, [0.2, 0.1], xtol=1e-12)
    np.testing.assert_allclose([found.psi_periodic, found.dpsi_periodic], expected, rtol=0, atol=1e-10)


@pytest.mark.slow
def test_a_steady_push_has_no_periodic_motion():
    """Over a period x'' and the friction average to zero, and the spring is too weak to balance the push."""
    found = floquet(model=lambda t, x, dx: 2 - 0.2 * dx - jnp.tanh(x) + 0.1 * jnp.cos(t), psi0=0.1)
    assert words(found.status) == "no_solution" and np.isnan(found.trace)


def test_uedas_attractor_is_chaotic():
    found = run(model=OSCILLATOR, cubic=1, c=0.05, force=7.5, psi0=[3, 3.1, 2.5], dpsi0=4, options={"orbits": 1500})
    assert set(words(found.regime)) == {"chaotic_libration"}
    assert found.lyapunov.mean() == pytest.approx(0.10, abs=0.015)


def test_a_changed_function_does_not_resume_an_old_store(tmp_path):
    stiffness = [2.0]
    scenario = {
        "analysis": "stability",
        "model": sweep.Model(lambda t, x, dx: -stiffness[0] * x + jnp.sqrt(2 - t)),
        "parameters": {"psi0": 1},
        "options": {"orbits": 1, "lyapunov": False},
    }
    assert words(sweep.run(scenario, tmp_path / "own.zarr").status) == "not_finite"
    sweep.run(scenario, tmp_path / "own.zarr")
    stiffness[0] = 3.0
    with pytest.raises(sweep.ScenarioError, match="function has changed"):
        sweep.run(scenario, tmp_path / "own.zarr")


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t, x: x, "wrong signature"),
        (lambda t, x, dx, *more: x, "wrong signature"),
        (lambda t, x, dx: jnp.array([dx, -x]), "wrong shape"),
        (lambda t, x, dx: None, "wrong shape"),
        (lambda t, x, dx: math.sin(x), "cannot trace"),
        (lambda t, x, dx: x if x > 0 else -x, "cannot trace"),
        (lambda t, x, dx, k: -k * x, "lacks `k`"),
        (lambda t, x, dx, status=1.0: -x, "rename it"),
    ],
)
def test_a_bad_function_is_refused_before_a_store_is_made(function, message, tmp_path):
    with pytest.raises(sweep.ScenarioError, match=message):
        sweep.run({"analysis": "stability", "model": function}, tmp_path / "own.zarr")
    assert not list(tmp_path.iterdir())
