"""A caller's title, legend and colours."""

import matplotlib
import numpy as np
import pytest
import xarray
from click.testing import CliRunner
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import sweep
from released import ARCHIVES, unpack
from sweep.cli.commands import cli

MAP = {"x": "nu", "y": "e", "var": "psi_max"}


def mesh_of(values, **choices):
    data = xarray.DataArray(np.reshape(values, (2, -1)), dims=("a", "b"), name="mine")
    return sweep.plot(data, x="b", y="a", **choices).axes[0].collections[0]


def test_a_title_replaces_the_caption(store):
    assert sweep.plot(store, title=r"(a) $\psi$").axes[0].get_title() == r"(a) $\psi$"
    assert sweep.plot(store, title=False).axes[0].get_title() == ""
    assert sweep.plot(store, col="gamma", title="All").get_suptitle() == "All"
    assert sweep.plot(store, col="gamma", title="").get_suptitle() == ""


def test_a_legend_can_be_moved_or_left_out(store):
    assert sweep.plot(store, legend=False).axes[0].get_legend() is None
    assert not sweep.plot(store, col="gamma", legend=False).legends
    for place, is_inside in (("lower left", True), ("below", False)):
        (figure := sweep.plot(store, legend=place)).draw_without_rendering()
        assert figure.axes[0].bbox.overlaps(figure.axes[0].get_legend().get_window_extent()) == is_inside


def test_the_ends_and_colours_of_a_map(store):
    mesh = sweep.plot(store, **MAP, cmap="magma", vmin=0.01, vmax=0.05).axes[0].collections[0]
    assert (mesh.get_clim(), mesh.cmap.name, mesh.colorbar.extend) == ((0.01, 0.05), "magma", "max")
    figure = sweep.plot(store, **MAP, col="gamma", cmap="magma", vmax=2)
    assert {(ax.collections[0].get_clim()[1], ax.collections[0].cmap.name) for ax in figure.axes[:2]} == {(2, "magma")}
    assert sweep.plot(store, **MAP, reduce="mean", vmin=0).axes[0].collections[0].get_clim()[0] == 0


def test_the_same_ends_give_the_same_colours_whatever_the_values():
    for ends in ({"vmin": 0, "vmax": 2}, {"vmin": 1e-4, "vmax": 2}, {"vmin": -1, "vmax": 2}):
        meshes = [mesh_of(values, **ends) for values in ([1e-6, 1e-3, 1, 2], [-3, -1, 1, 3], [1, 1, 1, 1.5])]
        assert len({tuple(mesh.to_rgba(np.array([0.3]))[0]) for mesh in meshes}) == 1
    assert mesh_of([-3, -1, 1, 3], vmin=-1, vmax=2).norm(0) == 0.5


def test_a_value_below_a_logarithmic_scale_is_not_left_blank():
    mesh = mesh_of([-1, 0, 1e-3, 1], vmin=1e-4, vmax=1)
    assert isinstance(mesh.norm, LogNorm) and (mesh.to_rgba(mesh.get_array())[..., 3] == 1).all()


def test_a_colormap_colours_words_and_curves(store):
    first, second = matplotlib.colormaps["Dark2"].colors[:2]
    mesh = mesh_of([True, False, True, True], cmap="Dark2")
    np.testing.assert_allclose(mesh.to_rgba(mesh.get_array())[0, :, :3], [second, first])
    patches = mesh.axes.get_legend().get_patches()
    np.testing.assert_allclose([patch.get_facecolor()[:3] for patch in patches], [first, second])
    lines = sweep.plot(store, x="nu", var="psi_max", at={"e": 0}, cmap="Dark2").axes[0].lines
    np.testing.assert_allclose([line.get_color()[:3] for line in lines], [first, second])


def test_the_shares_of_attractors_take_a_scale(tmp_path):
    figure = sweep.plot(unpack("basins", "finished", tmp_path, ARCHIVES[0]), cmap="magma", vmin=0, vmax=3)
    assert figure.axes[1].get_ylim() == (0, 3) and figure.axes[0].collections[-1].cmap.name == "magma"


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"title": 3}, "`title` = 3 must be text"),
        ({"title": r"$\frac{$"}, "cannot read"),
        ({"legend": "uper left"}, "did you mean `upper left`"),
        ({"legend": 3}, "unknown `legend` 3"),
        ({"cmap": "virids"}, "did you mean `viridis`"),
        ({"cmap": ["red"]}, "not a Matplotlib colormap"),
        ({"vmin": "low"}, "`vmin` = 'low'"),
        ({"vmax": np.nan}, "`vmax` = nan"),
        ({"vmin": 1, "vmax": 1}, "must be below"),
        ({**MAP, "vmin": 100}, "leaves nothing"),
        ({"var": "regime", "vmax": 1}, "whose values are words"),
        ({"var": "psi_max", "at": {"e": 0, "gamma": -0.1}, "cmap": "magma"}, "a single curve"),
        ({"kind": "poincare", "cmap": "magma"}, "colours are fixed"),
        ({"kind": "trajectory", "vmin": 0}, "colours are fixed"),
        ({"ax": Figure().subplots(1, 2)}, "one Matplotlib Axes"),
    ],
)
def test_a_bad_choice_is_refused_and_writes_nothing(store, tmp_path, choices, message):
    with pytest.raises(sweep.ScenarioError, match=message):
        sweep.plot(store, tmp_path / "map.png", **choices)
    assert not list(tmp_path.iterdir())


def test_the_command_takes_them_too(store, tmp_path):
    def drawn(*flags):
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            done = CliRunner().invoke(cli, ["plot", str(store), "-o", str(tmp_path / "map.svg"), *flags])
        assert done.exit_code == 0, done.exception
        return (tmp_path / "map.svg").read_text("utf-8")

    text = drawn("--var", "psi_max", "--title", "Mine", "--cmap", "magma", "--vmin", "-700", "--vmax", "900")
    assert ">Mine<" in text and ">800<" in text and ">−600<" in text
    assert 'id="legend_1"' in drawn("--legend", "upper left") and 'id="legend_1"' not in drawn("--no-legend")
