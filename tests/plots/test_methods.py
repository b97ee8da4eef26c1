"""The three methods together, and the curves of the printed formulas."""

import numpy as np

import sweep
from support import run
from sweep.plots.methods import COLOURS

PUBLISHED = {"method": "published"}


def points(ax, method):
    every = np.vstack([line.get_xydata() for line in ax.lines if line.get_color() == COLOURS[method]])
    return every[np.isfinite(every).all(axis=1)].T


def test_the_printed_curve_is_drawn_and_its_contradiction_explained():
    panels = sweep.plot(sweep.run("paper-2011-curves")).axes
    assert ["printed $E_k$ = 0.0513" in "".join(text.get_text() for text in ax.texts) for ax in panels] == [0, 1, 0]
    nu, a = points(panels[1], "published")
    np.testing.assert_allclose(a * np.hypot(2 * 3**0.5 * (3**0.5 - nu - a * a / 8), 0.05), 0.04, rtol=1e-6)
    assert abs(points(panels[1], "full")[1].max() - 0.04 / (0.05 * 1.7)) < 0.01  # E/(γν)


def test_the_printed_parametric_curve_follows_its_formula_in_the_detuning():
    found = run("parametric", n2=np.linspace(0.2, 0.4, 9), e=0.1, gamma=-0.02, options=PUBLISHED)
    delta, a = points(sweep.plot(found, kind="methods").axes[0], "published")
    np.testing.assert_allclose(np.abs(delta - a * a / 8), np.sqrt(0.1**2 - 4 * 0.02**2) / 2, rtol=1e-9)


def test_no_chord_leaves_the_computed_range_and_an_empty_curve_says_why():
    ax = sweep.plot(
        run("parametric", n2=np.linspace(0.15, 0.65, 9), e=[0.05, 0.5], gamma=-0.04, options=PUBLISHED)
    ).axes[0]
    assert min(line.get_xdata().min() for line in ax.lines) >= 0.15
    assert "no tongue below $e$ = 0.08" in ax.get_legend().get_texts()[0].get_text()
