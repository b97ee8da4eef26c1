"""Pictures in a caller's axes stay inside them, and leave the rest of the figure alone."""

import io
import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure

import sweep
from released import ARCHIVES, unpack

KINDS = {
    "map": ("stability", {"var": "regime"}),
    "curves": ("response", {}),
    "loop": ("hysteresis", {}),
    "tongue": ("parametric", {}),
    "bifurcation": ("attractor", {}),
    "shares": ("basins", {}),
    "basins": ("basins", {}),
    "zero_velocity": ("spacecraft", {"vmax": 0}),
}


def within(inner, outer):
    return outer.padded(1).contains(*inner.p0) and outer.padded(1).contains(*inner.p1)


def area(ax):
    return ax.get_position(original=True).transformed(ax.figure.transSubfigure)


def assert_contained(figure, axes):
    figure.draw_without_rendering()
    for ax in axes:
        parts = [bar.get_tightbbox() for bar in ax.child_axes]
        parts += [each.get_window_extent() for each in (ax, ax.get_legend(), *ax.texts) if each]
        assert all(within(part, area(ax)) for part in parts)
        assert not any(bar.get_tightbbox().overlaps(ax.bbox) for bar in ax.child_axes)
        title = ax.title.get_window_extent()
        assert area(ax).x0 - 1 <= title.x0 and title.x1 <= area(ax).x1 + 1
        assert within(ax.get_tightbbox(), figure.bbox)
    for first, second in itertools.combinations(axes, 2):
        assert not first.get_tightbbox().padded(-1).overlaps(second.get_tightbbox().padded(-1))


@pytest.fixture(scope="module")
def holed(store):
    """A map with a colour bar and a legend."""
    data = sweep.open(store).load()
    return data.where(data.nu < 1.95)


@pytest.mark.parametrize(
    ("layout", "shape", "size"),
    [
        (None, (1, 3), (7, 2.4)),
        ("constrained", (1, 3), (5, 1.7)),
        ("tight", (3, 1), (3.4, 5)),
        (None, (3, 1), (3.4, 5)),
    ],
)
def test_three_small_maps_keep_to_their_own_areas(holed, layout, shape, size):
    figure = Figure(figsize=size, layout=layout)
    axes = list(figure.subplots(*shape))
    for ax, (var, legend) in zip(axes, [("psi_max", True), ("regime", True), ("lyapunov", "below")], strict=True):
        assert sweep.plot(holed, ax=ax, x="nu", y="e", var=var, legend=legend) is figure
    assert_contained(figure, axes)
    assert all(ax.get_legend() and ax.bbox.width > 0.3 * area(ax).width for ax in axes)
    assert "$\\gamma$" in axes[0].get_title()  # however short, the title names the slice


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_fits_and_changes_nothing_else(kind, tmp_path):
    name, choices = KINDS[kind]
    figure = Figure(figsize=(4.5, 2))
    figure.suptitle("mine")
    ax, other = figure.subplots(1, 2)
    before = [each.get_position(original=True).bounds for each in (ax, other)]
    sweep.plot(unpack(name, "finished", tmp_path, ARCHIVES[0]), ax=ax, kind=kind, **choices)
    assert_contained(figure, [ax])
    assert figure.axes == [ax, other] and figure.gca() is other and not figure.legends
    assert figure.get_suptitle() == "mine" and figure.get_layout_engine() is None
    assert [ax.get_position(original=True).bounds, other.get_position().bounds] == before


def test_a_panel_is_fitted_again_when_its_figure_shrinks(holed):
    figure = Figure(figsize=(7, 5), layout="constrained")
    ax = figure.subfigures(1, 2)[1].subplots()
    sweep.plot(holed, ax=ax, x="nu", y="e", var="psi_max")
    figure.draw_without_rendering()
    figure.set_size_inches(3.4, 1.6)
    assert_contained(figure, [ax])


def test_what_the_caller_does_afterwards_is_kept(holed):
    figure = Figure(figsize=(3, 2))
    ax = figure.subplots()
    sweep.plot(holed, ax=ax, x="nu", y="e", var="psi_max")
    label = "a label of my own that is far too long for such a panel, $x$"
    ax.set(title="mine", xlabel=label)
    ax.get_legend().remove()
    twin = ax.twiny()
    figure.tight_layout()
    figure.savefig(io.BytesIO(), format="pdf", bbox_inches="tight")
    figure.draw_without_rendering()
    assert (ax.get_title(), ax.get_xlabel(), ax.get_legend()) == ("mine", label, None)
    np.testing.assert_allclose(twin.bbox.bounds, ax.bbox.bounds)


def test_an_inset_keeps_its_place_and_a_second_picture_replaces_the_colour_bar(holed):
    figure = Figure(figsize=(5, 4))
    inset = (outer := figure.subplots()).inset_axes((0.5, 0.5, 0.45, 0.4))
    for var in ("psi_max", "amplitude"):
        sweep.plot(holed, ax=inset, x="nu", y="e", var=var, title=False)
    figure.draw_without_rendering()
    [bar] = inset.child_axes
    given = outer.transAxes.transform([(0.5, 0.5), (0.95, 0.9)])
    assert inset.bbox.x0 == pytest.approx(given[0, 0]) and bar.get_tightbbox().x1 <= given[1, 0] + 1
