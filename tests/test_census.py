"""How `sweep.basins` tells attractors apart, and what it says of each."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray
from scipy.integrate import solve_ivp

import sweep
from oscillators import OSCILLATOR
from support import run, words
from sweep.results import basins as attractors
from sweep.results import census
from sweep_kernels.analyses.attractor.verdicts import KINDS
from sweep_kernels.status import Status

RADII = 1.0, 1.04  # of the two stable rings
CYCLE = {
    "period": 1,
    "amplitude": 0.5,
    "rotation_number": 0,
    "psi_range": 1,
    "lyapunov": -0.1,
    "lyapunov_error": 1e-5,
    "centre_psi": 0,
    "centre_psi_error": 1e-6,
    "centre_dpsi": 0,
    "centre_dpsi_error": 1e-6,
}
CAUTIOUS = {"period": np.nan, "centre_psi_error": 0.3, "centre_dpsi_error": 0.3}
CHAOS = CAUTIOUS | {"lyapunov": 0.1, "lyapunov_error": 0.01}


def cells(kind, **measures):
    """A result with these measures for each start. The others are those of one cycle."""
    values = CYCLE | measures | {"status": Status.ok.value, "kind": KINDS.index(kind)}
    arrays = np.broadcast_arrays(*values.values())
    variables = {name: ("psi0", array) for name, array in zip(values, arrays, strict=True)}
    return xarray.Dataset(variables, {"psi0": np.arange(float(arrays[0].size))})


def labels(data):
    return sweep.basins(data).basin.values.tolist()


def legend(data):
    """The lines of the basins' legend, without their labels and shares."""
    texts = sweep.plot(data, kind="basins").axes[0].get_legend().get_texts()
    return [text.get_text().partition(": ")[2].partition(" (")[0] for text in texts]


@pytest.fixture(scope="module")
def rings():
    """Friction vanishes on three circles of the phase plane. The middle one repels, and a force makes tori of them."""

    def acceleration(t, x, dx, force=0.0):
        gap = (jnp.sqrt(x * x + dx * dx) - np.mean(RADII)) / np.ptp(RADII)
        return force * jnp.cos(2.37 * t) - x - 0.2 * dx * jnp.tanh(gap + 0.5) * jnp.tanh(gap) * jnp.tanh(gap - 0.5)

    model = sweep.Model(acceleration, frequency=2.37)
    return run("attractor", model, force=[0, 0.005], psi0=[-1.05, -0.99, 1.005, 1.035], dpsi0=[0, 0.02])


def test_nested_cycles_and_nested_tori_are_two_basins(rings):
    found = sweep.basins(rings)
    assert found.fraction.values.tolist() == [[0.5, 0.5]] * 2
    np.testing.assert_allclose(np.sort(found.psi_range / 2), [RADII] * 2, atol=0.003)
    reached = found.psi_range.isel(attractor=found.basin) / 2
    assert ((reached > np.mean(RADII)) == (abs(rings.psi0) > np.mean(RADII))).all()


def test_the_legend_gives_the_size_of_nested_tori(rings):
    assert legend(rings.sel(force=0.005)) == [
        f"quasiperiodic, range {size}, centre x = 0, x′ = 0" for size in ("2", "2.08")
    ]


def test_steady_rotations_are_told_apart_by_their_rates():
    model = sweep.Model(lambda t, x, dx: -50 * (dx - 1) * (dx - 1.05) * (dx - 1.1), angle=True)
    found = run("attractor", model, psi0=[0, 2], dpsi0=[0.95, 1.02, 1.08, 1.15])
    assert labels(found) == [[0, 0, 1, 1]] * 2
    np.testing.assert_allclose(sweep.basins(found).rotation_number, [1, 1.1], atol=1e-5)
    assert [text.rpartition(", ")[2] for text in legend(found)] == ["mean rate 1", "mean rate 1.1"]


def test_duffings_five_attractors_and_their_shares():
    """The shares are of 20,000 starts in heyoka."""
    starts = {"num": 2048, "psi0": [-1, 1], "dpsi0": [-0.5, 1]}
    parameters = {"force": 0.2, "c": 0.08, "cubic": 1}
    found = sweep.run({"analysis": "attractor", "model": OSCILLATOR, "parameters": parameters, "sample": starts})
    found = sweep.basins(found).sortby(["period", "amplitude"])
    assert found.period.values.tolist() == [1, 1, 2, 2, 3] and found.unassigned == 0
    assert (abs(found.fraction - [0.199, 0.503, 0.027, 0.027, 0.244]) < 2.5 * found.fraction_error).all()


@pytest.fixture(scope="module")
def wells():
    """Duffing's two wells: a rest in each, then chaos in each, and then chaos that visits both."""
    duffing = {"k": -1, "cubic": 1, "c": 0.3, "w": 1.2}
    starts = {"psi0": np.linspace(-1.4, 1.4, 8), "dpsi0": [-0.5, 0.1, 0.6]}
    return run("attractor", OSCILLATOR, options={"max_orbits": 1000}, force=[0, 0.298, 0.5], **duffing, **starts)


def test_mirror_images_are_two_basins_until_they_merge(wells):
    found = sweep.basins(wells)
    assert (found.fraction > 0).sum("attractor").values.tolist() == [2, 2, 1]
    assert words(found.kind.sel(force=0.298).astype(int)) == ["chaotic"] * 2


def test_the_result_says_where_each_attractor_lies(wells):
    def field(t, y):
        return y[1], 0.298 * np.cos(1.2 * t) - 0.3 * y[1] + y[0] - y[0] ** 3

    times = 2 * np.pi / 1.2 * np.arange(40, 240)
    sections = [solve_ivp(field, (0, times[-1]), [x, 0], "DOP853", times, rtol=1e-6).y for x in (-1, 1)]
    found = sweep.basins(wells)
    np.testing.assert_allclose(found.centre_psi.sel(force=0), [-1, 1], atol=1e-6)
    for section in sections:
        chaos = found.sel(force=0.298, attractor=int(section[0].mean() > 0))
        np.testing.assert_allclose([chaos.centre_psi, chaos.centre_dpsi], section.mean(axis=1), atol=0.04)
    assert legend(wells.sel(force=0)) == ["rest at x = -1", "rest at x = 1"]


def test_a_long_legend_fits_the_figure_and_has_no_two_lines_alike(wells):
    rests = wells.sel(force=0)
    rests = rests.assign(centre_psi=1 + 1e-4 * xarray.ones_like(rests.kind).cumsum("psi0") + 1e-2 * rests.dpsi0)
    assert len(set(legend(rests))) == 13  # twelve attractors, and a line for the further ones
    figure = sweep.plot(rests, kind="basins")
    figure.draw_without_rendering()
    box = figure.axes[0].get_legend().get_window_extent()
    assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max)
    assert not box.overlaps(figure.axes[0].xaxis.label.get_window_extent())


def test_a_store_may_lack_the_cycle_time_or_the_exponent(rings, wells):
    assert labels(rings.drop_vars(["cycle_time", "cycle_time_error"], errors="ignore")) == labels(rings)
    assert labels(wells.drop_vars(["lyapunov", "lyapunov_error"])) == labels(wells)


@pytest.mark.parametrize(
    "name, values",
    [
        ("period", (1, 2)),
        ("amplitude", (0.5, 0.51)),
        ("rotation_number", (0, 1)),
        ("psi_range", (1, 1.01)),
        ("lyapunov", (-0.2, -0.1)),
        ("centre_psi", (0, 1e-4)),
        ("centre_dpsi", (0, 1e-4)),
    ],
)
def test_any_one_measure_tells_cycles_apart(name, values):
    first, second, third, fourth = labels(cells("periodic", **{name: np.tile(values, 2)}))
    assert first == third != second == fourth


def test_limit_cycles_of_one_size_are_told_apart_by_their_times():
    found = sweep.basins(cells("periodic", period=np.nan, cycle_time=[6, 6.001, 6 + 1e-7], cycle_time_error=1e-7))
    assert found.basin.values.tolist() == [0, 1, 0]
    np.testing.assert_allclose(found.cycle_time, [6, 6.001], atol=1e-6)


def test_a_limit_cycle_from_an_older_store_has_half_its_range_as_amplitude():
    """Its stored amplitude is noise. A store that was resumed may hold cells of both releases."""
    older = cells("periodic", period=np.nan, amplitude=[1e-4, 0.02], psi_range=1.2)
    mixed = older.assign(amplitude=("psi0", [1e-4, 0.6]), cycle_time=("psi0", [np.nan, 7]))
    for data in (older, mixed.assign(cycle_time_error=mixed.cycle_time * 1e-9)):
        assert sweep.basins(data).amplitude.values == pytest.approx([0.6])


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
def test_the_units_of_the_coordinate_do_not_matter(scale):
    sizes = {"psi_range": [1, 1.0001, 1.1], "amplitude": 0.5, "centre_psi_error": 1e-6, "centre_dpsi_error": 1e-6}
    assert labels(cells("periodic", **{name: scale * np.array(size) for name, size in sizes.items()})) == [0, 0, 1]


def test_a_torus_of_two_forces_is_not_split_by_the_range_that_a_short_window_saw():
    torus = CAUTIOUS | {"lyapunov": -5e-4, "lyapunov_error": 2e-3}
    assert labels(cells("quasiperiodic", **torus, psi_range=[0.95, 1, 1.3])) == [0, 0, 1]


@pytest.mark.parametrize("count", [2, 12, 5000])
def test_the_scatter_of_chaos_makes_no_further_basins(count, monkeypatch):
    monkeypatch.setattr(attractors, "BLOCK_CELLS", 1000)
    monkeypatch.setattr(census, "SAMPLE", 100)
    noise = np.random.default_rng(count).normal(size=(4, count))
    scattered = {"centre_psi": 0.2 * noise[0], "centre_dpsi": 0.2 * noise[1], "amplitude": 0.5 + 0.02 * noise[2]}
    assert not any(labels(cells("chaotic", **CHAOS | scattered | {"lyapunov": 0.1 + 0.01 * noise[3]})))


def test_a_short_run_does_not_split_chaotic_tumbling():
    found = run("attractor", options={"max_orbits": 128}, e=0.4, gamma=-0.03, psi0=np.linspace(-1.5, 1.5, 24))
    assert np.ptp(found.amplitude.values) > 1
    for first in range(0, 24, 3):
        assert labels(found.isel(psi0=slice(first, first + 3))) == [0] * 3


@pytest.mark.parametrize("name", ["centre_psi", "centre_dpsi", "amplitude"])
def test_chaotic_attractors_whose_leeways_overlap_are_told_apart_by_their_scatter(name):
    side = np.arange(40) % 2
    values = 0.5 + 0.2 * side + np.random.default_rng(0).normal(0, 0.002, 40)
    assert labels(cells("chaotic", **CHAOS, **{name: values})) == side.tolist()


def test_an_attractor_is_not_cut_where_the_angle_wraps():
    found = sweep.basins(cells("chaotic", **CHAOS, centre_psi=[3.1, -3.1, 3.0, 0], psi_wrap=2 * np.pi))
    assert found.basin.values.tolist() == [1, 1, 1, 0]
    np.testing.assert_allclose(found.centre_psi, [0, 3.1], atol=1e-9)


def test_all_unbounded_motions_share_a_basin_and_unsettled_ones_have_none():
    blank = dict.fromkeys(CYCLE, np.full(3, np.nan))
    assert labels(cells("unbounded", **blank)) == [0] * 3
    assert labels(cells("unsettled", **blank)) == [-1] * 3


def test_a_continuous_family_of_rests_is_refused():
    with pytest.raises(sweep.ScenarioError, match="over 1,000 different motions"):
        sweep.basins(cells("rest", period=np.nan, centre_psi=np.linspace(-1, 1, 1001)))
