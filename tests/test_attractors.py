"""`sweep.basins`, and the pictures of `attractor`."""

import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from support import SMALL, run, words
from sweep.results import basins as attractors

STARTS = {"num": 96, "psi0": [-1.5, 1.5], "dpsi0": [-2, 2]}


def sampled(options=None, **parameters):
    return sweep.run({"analysis": "attractor", "parameters": parameters, "sample": STARTS, "options": options or {}})


@pytest.fixture(scope="module")
def responses():
    """E_k is 0.0504, and at E = 0.08 the folds are at ν = 1.627 and 1.665. With e > 0 each response is a torus."""
    return sampled({"samples": 4}, e=[0, 0.02], E=[0.03, 0.08], nu=1.6437, gamma=-0.05)


def test_one_response_below_the_threshold_and_two_above(responses):
    found = sweep.basins(responses)
    assert (found.fraction > 0).sum("attractor").values.tolist() == [[1, 2], [1, 2]]
    assert words(found.kind.sel(E=0.08)) == [["periodic"] * 2, ["quasiperiodic"] * 2]
    np.testing.assert_allclose(found.fraction.sum("attractor"), 1)
    assert ((found.basin == 1) == (responses.amplitude > 0.5)).all()
    assert found.basin.dims == responses.status.dims


def test_blocks_and_masks_change_no_label(responses, monkeypatch):
    whole = sweep.basins(responses)
    monkeypatch.setattr(attractors, "BLOCK_CELLS", 41)
    assert sweep.basins(responses).basin.equals(whole.basin)
    masked = sweep.basins(responses.where(responses.psi0 > 0))
    np.testing.assert_allclose(masked.unassigned, 0.5, atol=0.02)
    assert (masked.fraction_error >= masked.unassigned).all()
    assert sweep.basins(responses.where(responses.psi0 > 9)).sizes["attractor"] == 0


@pytest.fixture(scope="module")
def rotations():
    return run("attractor", e=[0.14, 0.15], gamma=-0.02, psi0=np.linspace(-1, 1, 9), dpsi0=np.linspace(0, 3, 12))


def test_rotations_are_told_from_the_libration(rotations):
    found = sweep.basins(rotations.sel(e=0.15))
    rates = found.rotation_number.values.round(9).tolist()
    assert 0 in rates and any(rates) and found.sizes["attractor"] < 8


def test_an_attractor_that_turns_over_has_no_amplitude(rotations):
    plane = rotations.sel(e=0.15)
    drawn = sweep.plot(plane, var="amplitude", x="dpsi0", y="psi0").axes[0].collections[0].get_array()
    turns = (plane.rotation_number != 0) | (plane.status != 1)
    assert turns.any() and (np.ma.getmaskarray(drawn) == turns.transpose("psi0", "dpsi0")).all()


def test_attractors_are_reduced_like_any_other_results(rotations):
    line = sweep.plot(rotations, x="e", reduce="periodic").axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), np.mean(np.array(words(rotations.kind)) == "periodic", axis=(1, 2)))


def test_the_share_of_a_rotation_takes_no_colour_of_an_amplitude(rotations):
    found, ax = sweep.basins(rotations), sweep.plot(rotations, kind="shares").axes[0]
    swings, turns = ((found.fraction > 0) & each for each in (found.rotation_number == 0, found.rotation_number != 0))
    np.testing.assert_allclose(ax.collections[-1].get_array(), found.amplitude.values[swings])
    (marks,) = (line for line in ax.lines if "no amplitude" in line.get_label())
    np.testing.assert_allclose(marks.get_ydata(), found.fraction.values[turns])


def test_a_rotating_torus_keeps_the_rate_of_its_resonance(rotations):
    """A weak force at another frequency turns each cycle into a torus, and the 3:2 rotation stays locked."""
    starts = {"psi0": np.linspace(-1, 1, 9), "dpsi0": np.linspace(0, 3, 12), "e": 0.15, "gamma": -0.02}
    cycles, tori = sweep.basins(rotations.sel(e=0.15)), sweep.basins(run("attractor", E=0.005, nu=1.2137, **starts))
    assert set(words(tori.kind)) == {"quasiperiodic"} and tori.rotation_number.any()
    assert tori.sizes["attractor"] == cycles.sizes["attractor"]
    np.testing.assert_allclose(np.sort(tori.rotation_number), np.sort(cycles.rotation_number), atol=1e-3)


@pytest.mark.parametrize("kind", ["bifurcation", "basins", "shares", "map"])
def test_pictures(responses, kind):
    figure = sweep.plot(responses, kind=kind)
    assert figure.axes[0].has_data()
    if kind == "bifurcation":
        assert r"\lambda" in figure.axes[1].get_ylabel() and np.abs(figure.axes[0].lines[0].get_ydata()).max() <= np.pi


def test_bad_input_is_named(responses):
    with pytest.raises(sweep.ScenarioError, match=r"varied starts.*`psi0`"):
        sweep.basins(sweep.run(SMALL))
    with pytest.raises(sweep.ScenarioError, match="varied starts"):
        sweep.basins(responses.isel(point=0))
    with pytest.raises(sweep.ScenarioError, match="`centre_psi`"):
        sweep.basins(responses.drop_vars("centre_psi"))


@pytest.mark.slow
def test_a_sample_may_be_crossed_with_a_physical_axis():
    orbit = {"perigee_height": "500 km", "apogee_height": ["600 km", "900 km"]}
    sample = {"num": 4, "psi0": [-0.5, 0.5]}
    found = sweep.run({"analysis": "attractor", "orbit": orbit, "parameters": {"gamma": -0.2}, "sample": sample})
    assert sweep.basins(found).fraction.values.tolist() == [[1], [1]]


@pytest.mark.slow
def test_symmetric_cycles_about_one_centre_are_told_apart():
    """Runge-Kutta steps find three cycles of period 2, whose sections lie at ±0.040, ±1.918 and ±5.15."""

    def pumped(t, x, dx):
        return -0.03 * dx - (0.25 + 0.06 * jnp.cos(t)) * x - 0.1 * jnp.sqrt(x * x + 1e-4) * jnp.sin(2 * x)

    starts = {"psi0": np.linspace(0.1, 7, 24), "dpsi0": [-1, 0, 1]}
    found = sweep.run({"analysis": "attractor", "model": sweep.Model(pumped), "parameters": starts})
    sizes = np.unique(found.psi_range.values[found.period.values == 2].round(2))
    assert (sweep.basins(found).period == 2).sum() == len(sizes) >= 2
