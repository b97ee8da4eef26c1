"""The differentiable functions."""

import re
import runpy
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from support import CASES, ROOT, run


def test_threshold_under_vmap_and_hessian_with_a_failed_point(x64):
    case = CASES["threshold"]["cases"][4]
    point = np.array([case["parameters"][name] for name in ("e", "gamma", "A", "B")])
    step = np.array([0, 1e-5, 0, 0])

    def slope(x):
        value, gradient = jax.value_and_grad(lambda x: sweep.threshold(*x).E_k)(x)
        return gradient, (value, gradient)

    batch = np.array([point, point + step, point - step, [0.05, -0.05, 0, 4]])
    hessians, (values, gradients) = jax.jit(jax.vmap(jax.jacfwd(slope, has_aux=True)))(batch)
    assert values[0] == pytest.approx(case["expected"]["E_k"], abs=1e-7)
    np.testing.assert_allclose(
        gradients[0], [case["expected"][f"dE_k_d{name}"] for name in ("e", "gamma", "A", "B")], atol=1e-6
    )
    np.testing.assert_allclose(hessians[0, 1], (gradients[1] - gradients[2]) / 2e-5, rtol=2e-3, atol=2e-3)
    np.testing.assert_allclose(hessians[0], hessians[0].T, atol=1e-6)
    assert np.isnan(values[3]) and np.isnan(gradients[3]).all() and np.isnan(hessians[3]).all()


def test_jumps_under_jacfwd_against_differences(x64):
    case = CASES["jumps"]["cases"][3]
    point = np.array([case["parameters"][name] for name in ("e", "gamma", "E", "A", "B")])
    direction = np.array([1.0, 0.2, 0.3, 0.5, -1.0])
    along = jax.jit(
        lambda t: jax.jacfwd(lambda t: (jnp.stack(sweep.jumps(*(point + t * direction))[:4]),) * 2, has_aux=True)(t)
    )
    (slope, value), (_, after), (_, before) = along(0.0), along(1e-5), along(-1e-5)
    np.testing.assert_allclose(
        value,
        [case["expected"][name] for name in ("nu_jump_up", "nu_jump_down", "a_jump_up", "a_jump_down")],
        atol=1e-6,
    )
    np.testing.assert_allclose(slope, (after - before) / 2e-5, rtol=1e-3)


@pytest.mark.quick
def test_a_failed_point_does_not_poison_a_shared_gradient(x64):
    forces = jnp.array([0.08, 0.01, 0.09, jnp.nan])

    def each(gamma):
        return sweep.jumps(gamma=gamma, E=forces, method="averaged")

    total, apart, found = jax.jit(
        lambda g: (
            jax.grad(lambda g: jnp.nansum(each(g).nu_jump_up))(g),
            jax.jacfwd(lambda g: each(g).nu_jump_up)(g),
            each(g),
        )
    )(-0.05)
    assert found.status.tolist() == [1, 5, 1, 14]
    assert np.isnan(apart).tolist() == [False, True, False, True]
    assert total == pytest.approx(np.nansum(apart), rel=1e-6)


def test_the_critical_eccentricity_is_differentiable(x64):
    both = jax.jit(jax.value_and_grad(lambda gamma: sweep.critical_eccentricity(gamma).e_critical))
    assert both(-0.05)[1] == pytest.approx(float(both(-0.05 + 1e-5)[0] - both(-0.05 - 1e-5)[0]) / 2e-5, rel=1e-6)
    assert both(-1e-4)[1] == pytest.approx(-4 / 3, rel=1e-6)


def test_the_design_example_finds_the_least_damping(x64):
    example = runpy.run_path(str(ROOT / "examples" / "least_damping.py"))
    gamma = example["least_damping"](0.0487809, e=0.1)
    assert gamma == pytest.approx(-0.05, abs=1e-6)


@pytest.mark.quick
def test_misuse_is_explained():
    with pytest.raises(sweep.ScenarioError, match="jax_enable_x64"):
        sweep.threshold(gamma=-0.05)
    with jax.enable_x64(True):
        for given, message in (
            ({"E": 0.1}, "solves for it"),
            ({"gama": 1}, "did you mean `gamma`"),
            ({"e": 1.5}, "out of range"),
            ({"method": "ful"}, "full"),
        ):
            with pytest.raises(sweep.ScenarioError, match=message):
                sweep.threshold(**given)


def test_results_print_their_status_as_a_word(x64):
    one = sweep.threshold(gamma=-0.05, method="averaged")
    assert re.fullmatch(r"Threshold\(E_k=0\.05027\d+, nu_k=1\.\d+, .*, status=ok\)", repr(one))
    several = sweep.threshold(gamma=-0.05, n2=jnp.array([3.0, -1.0]), method="averaged")
    assert "status=[ok, no_restoring_torque]" in str(several) and "nan]" in str(several)
    assert "ShapeDtypeStruct" in repr(jax.eval_shape(lambda: one))


@pytest.mark.quick
def test_derivatives_of_every_order_follow_the_law_of_faint_friction(x64):
    def slope(order):
        return jax.grad(slope(order - 1)) if order else lambda size: sweep.threshold(gamma=-size).E_k

    laws = np.cumprod([1, 1.5, 0.5, -0.5]) * slope(0)(1e-4) / 1e-4 ** np.arange(4)
    np.testing.assert_allclose([jax.jit(slope(order))(1e-4) for order in range(4)], laws, rtol=2e-3)


def test_the_curvature_in_e_on_a_circular_orbit_and_every_result_of_the_cusp(x64):
    def cusp(e):
        return jnp.stack(sweep.threshold(e, -0.05, tolerance=1e-11)[:3])

    np.testing.assert_allclose(jax.jit(jax.hessian(cusp))(0.0), 2 * (cusp(1e-3) - cusp(0.0)) / 1e-6, rtol=1e-4)
    np.testing.assert_allclose(jax.jit(jax.jacrev(cusp))(0.05), (cusp(0.0501) - cusp(0.0499)) / 2e-4, rtol=1e-5)


def test_both_results_at_the_tongues_tip(x64):
    def tip(x):
        return jnp.stack(sweep.critical_eccentricity(*x)[:2])

    x, steps = np.array([-0.05, 0.002, 0.03]), 1e-4 * np.eye(3)
    differences = [np.subtract(tip(x + h), tip(x - h)) / 2e-4 for h in steps]
    np.testing.assert_allclose(jax.jit(jax.jacfwd(tip))(x).T, differences, atol=2e-5)


@pytest.mark.slow
def test_they_reach_as_far_as_a_sweep_and_take_drag_and_sunlight(x64):
    points = {"e": [0.1, 0.28, 0.39, 0.46, 0.05], "f": [0, 0, 0, 0, 0.05], "S": [0, 0, 0, 0, 0.02]}
    swept = run("threshold", points=points, gamma=-0.05, r_earth=0.6)
    arrays = {name: jnp.array(values) for name, values in points.items()}
    ours = jax.jit(jax.vmap(lambda point: sweep.threshold(gamma=-0.05, r_earth=0.6, **point)))(arrays)
    assert ours.status.tolist() == swept.status.values.tolist() == [1, 1, 20, 19, 1]
    np.testing.assert_allclose(ours.E_k, swept.E_k, atol=1e-12)


def test_no_points_give_no_results(x64):
    assert sweep.threshold(e=jnp.zeros((0, 2)), gamma=-0.05).E_k.shape == (0, 2)


@pytest.mark.slow
def test_the_next_process_compiles_no_kernel():
    script = """
import os, sys
if hasattr(os, "sched_setaffinity"):  # a callback that needed a second thread of XLA's would hang
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, sweep
with jax.enable_x64(True):
    slope = jax.jit(jax.grad(lambda e: sweep.threshold(e, -0.05).E_k))(0.05)
    print(f"{slope:.6f}", "sweep_kernels.compiler.frontend.translate" in sys.modules)"""
    printed = [
        subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=200) for _ in range(2)
    ]
    assert printed[1].stdout == "-0.015833 False\n", printed[1].stderr


def test_the_frequencys_slope_holds_down_to_no_friction(x64):
    slope = jax.vmap(jax.grad(lambda gamma: sweep.threshold(e=0.1, gamma=gamma).nu_k))
    usual, faint, none = slope(np.array([-1e-5, -1e-7, 0])).tolist()
    assert faint == pytest.approx(usual, abs=5e-5) and none == pytest.approx(-usual, abs=5e-5)
    assert np.isnan(jax.jit(jax.hessian(lambda gamma: sweep.threshold(e=0.1, gamma=gamma).nu_k))(-1e-7))


def test_an_orbit_through_the_earth_has_no_answer(x64):
    assert sweep.threshold(gamma=-0.1, e=0.2, S=0.01, r_earth=0.9).status == 14
