"""A part of a cell's answer outlives the failure of another, in the store and in all that is made from it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from support import run, words
from sweep.explorer import listing
from sweep.results import datasets
from sweep_kernels.analyses.main_resonance import presentation
from sweep_kernels.presentation import Background
from sweep_kernels.status import Status

# No fold, both folds, and twice only the fold from which the amplitude jumps up.
FOLDS = {"analysis": "jumps", "parameters": {"e": 0.05, "gamma": -0.05, "E": [0.03, 0.08, 0.2, 0.25]}}
LONE_FOLD = 1.59363


def shown(data, name):
    """The values that a picture draws."""
    data = datasets.about(datasets.as_dataset(data), name)
    return datasets.results(datasets.loaded(data, name), name)


@pytest.fixture(scope="module")
def folds_store(tmp_path_factory):
    path = tmp_path_factory.mktemp("folds") / "folds.zarr"
    sweep.run(FOLDS, path, chunk_size=2)
    return path


@pytest.fixture
def folds(folds_store):
    return sweep.open(folds_store).load()


def test_each_fold_has_its_own_status(folds):
    assert words(folds.status) == words(folds.status_jump_down) == ["no_jump", "ok", *["left_libration"] * 2]
    assert words(folds.status_jump_up) == ["no_jump", "ok", "ok", "ok"]
    lone, alone = folds.sel(E=0.2), run("jumps", e=0.05, gamma=-0.05, E=0.2, options={"folds": "up"})
    assert lone.nu_jump_up == pytest.approx(LONE_FOLD, abs=1e-5)
    for name in ("nu_jump_up", "a_jump_up", "tension_jump_up", "error_estimate", "nearest_resonance"):
        assert lone[name] == pytest.approx(alone[name].item(), rel=1e-6), name
    assert all(lone[name].isnull() for name in ("nu_jump_down", "a_jump_down", "tension_min", "roll_exponent"))
    assert words(lone.slack) == words(lone.roll_stable) == "none"


def test_a_lone_fold_has_its_gradients_and_its_physical_units():
    craft = {"mass_lower": "40 kg", "mass_upper": "10 kg", "length": "1 km", "damping_time": "10 h"}
    orbit = {"perigee_height": "600 km", "apogee_height": "600 km"}
    scenario = {"analysis": "jumps", "spacecraft": craft, "orbit": orbit, "parameters": {"E": [0.2999, 0.3, 0.3001]}}
    found = sweep.run(scenario | {"options": {"gradients": ["E", "damping_time"]}})
    assert words(found.status) == ["left_libration"] * 3
    assert found.dnu_jump_up_dE[1] == pytest.approx((found.nu_jump_up[2] - found.nu_jump_up[0]).item() / 2e-4, rel=1e-3)
    for name in (str(name) for name in found.data_vars if "nu_jump" in str(name)):
        assert (found[name].notnull() == ("jump_up" in name)).all(), name
    assert "dnu_jump_up_period_ddamping_time" in found


def test_the_summary_counts_each_fold(folds_store, folds):
    summary = sweep.info(folds_store)
    assert summary["flags"]["status_jump_up"] == {"ok": 3, "no_jump": 1}
    assert summary["flags"]["status_jump_down"] == summary["status"] == {"ok": 1, "no_jump": 1, "left_libration": 2}
    assert summary["ranges"]["nu_jump_up"][0] == folds.nu_jump_up[-1]


@pytest.mark.parametrize("dropped", [[], ["status_jump_up", "status_jump_down"]])
def test_a_picture_masks_each_variable_by_its_own_status(folds, dropped):
    folds = folds.drop_vars(dropped)
    for name, count in {"nu_jump_up": 3, "error_estimate": 3, "nu_jump_down": 1, "tension_min": 1}.items():
        assert shown(folds, name).count() == count, name
    lines = sweep.plot(folds, var="nu_jump_up").axes[0].lines
    assert any(np.isclose(line.get_ydata(), LONE_FOLD).any() for line in lines)


def test_a_parts_status_is_itself_drawn_in_every_finished_cell(folds):
    np.testing.assert_array_equal(shown(folds, "status_jump_down"), folds.status_jump_down)


def test_a_pending_cell_and_a_filled_blank_stay_masked(folds):
    assert shown(folds.assign(status=folds.status.copy(data=np.int8([5, 1, 0, 0]))), "nu_jump_up").count() == 1
    assert shown(folds.fillna(0), "nu_jump_down").count() == 1


def test_the_wedge_draws_a_lone_fold(folds, monkeypatch):
    blank = Background(np.array([1.5, 1.8]), np.array([0, 0.3]), np.zeros((2, 2)), "amplitude")
    monkeypatch.setattr(presentation, "_settled_amplitudes", lambda *arguments: blank)
    lines = {line.get_label(): line for line in sweep.plot(folds, kind="wedge").axes[0].lines}
    assert np.isclose(lines[r"jumps up as $\nu$ rises"].get_xdata(), LONE_FOLD).any()
    assert lines["only one fold found"].get_ydata().tolist() == [0.2, 0.25]
    lines = {line.get_label(): line for line in sweep.plot(folds.sel(E=[0.08, 0.2]), kind="wedge").axes[0].lines}
    fall = lines[r"falls as $\nu$ falls"]  # it has one point, which would make no line
    assert fall.get_marker() == "o" and fall.get_ydata()[fall.get_markevery()].tolist() == [0.08]


def test_the_explorer_lists_what_holds(folds):
    none, both, lone = (
        {row.name: row.text for rows in listing.results(folds.isel(E=i)).values() for row in rows} for i in range(3)
    )
    assert none == {"status": "no jump"}
    assert "nu_jump_down" in both and "status_jump_up" not in both
    assert (lone["status_jump_up"], lone["status_jump_down"]) == ("ok", "left libration")
    assert lone["nu_jump_up"].startswith("1.5936") and "error_estimate" in lone and "nu_jump_down" not in lone


def test_the_differentiable_function_gives_a_lone_fold(x64):
    def jumps(E):
        return sweep.jumps(e=0.05, gamma=-0.05, E=E)

    forces = np.array([0.1999, 0.2, 0.2001, 0.08, 0.03])
    up, down, *_, status = found = jax.device_get(jax.jit(jax.vmap(jumps))(forces))
    assert up[1] == pytest.approx(LONE_FOLD, abs=1e-5) and np.isnan(down[1]) and np.isnan(found.a_jump_down[1])
    assert status.tolist() == [Status.left_libration] * 3 + [Status.ok, Status.no_jump]
    slopes = np.asarray(jax.jit(jax.grad(lambda E: jnp.nansum(jumps(E).nu_jump_up)))(forces))
    assert slopes[1] == pytest.approx((up[2] - up[0]) / 2e-4, rel=1e-3) and slopes[4] == 0
    curvature = np.asarray(jax.jit(jax.hessian(lambda E: jnp.stack(jumps(E)[:2])))(0.2))
    assert curvature[0] == pytest.approx((slopes[2] - slopes[0]) / 2e-4, rel=1e-2) and np.isnan(curvature[1])


def test_a_value_outlives_its_gradient():
    point = {"e": 0.27, "gamma": -0.06}
    strict = run("threshold", **point, options={"gradients": ["e"], "gradient_tolerance": 1e-10})
    assert words(strict.status) == "gradient_not_converged" and strict.dE_k_de.isnull()
    assert shown(strict, "E_k") == pytest.approx(run("threshold", **point).E_k.item(), abs=2e-7)
    assert datasets.loaded(strict, "dE_k_de").status == Status.gradient_not_converged


def test_the_tip_of_a_tongue_outlives_its_edges():
    found = run("parametric", e=[0.1, 0.9], gamma=-0.05)
    assert words(found.status) == ["ok", "not_converged"] and words(found.status_critical) == ["ok", "ok"]
    assert shown(found, "e_critical")[1] == pytest.approx(found.e_critical[0].item(), abs=1e-9)
    assert found.error_estimate[1] < 1e-6 and found.n2_lower[1].isnull() and words(found.excited[1]) == "none"


def test_the_rising_ramp_outlives_a_falling_one_that_goes_over_the_top():
    point = {"gamma": -0.05, "E": 0.3}
    found = run("hysteresis", **point, options={"nu_min": 0.8, "nu_max": 1.9})
    assert (words(found.status), words(found.status_amplitude_up)) == ("left_libration", "ok")
    assert found.amplitude_down.isnull().all() and found.error_estimate < 1e-5
    rising = shown(found, "amplitude_up")
    assert rising.diff("nu").idxmax() == pytest.approx(run("jumps", **point).nu_jump_up.item(), abs=0.02)
