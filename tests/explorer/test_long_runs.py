"""A cell's whole run, computed in pieces and thinned."""

import numpy as np
import pytest
import xarray

import sweep
from support import FORCES, TAU, run
from sweep.explorer import cells, long_runs

DAMPED = {"e": 0.05, "gamma": -0.02, "nu": 1.2345, **FORCES}


def lines(*arguments):
    """The first line of each of a cell's charts."""
    return [chart.lines[0] for chart in cells.charts(*arguments)]


def test_thinning_keeps_the_extremes_of_every_curve_and_the_ends():
    values = np.random.default_rng(0).normal(size=(3, 100_001))
    values[:, -500:] = np.nan
    names = ("psi", "phi", "tension")
    path = xarray.Dataset({name: ("v", row) for name, row in zip(names, values, strict=True)}, {"v": range(100_001)})
    kept = long_runs.thinned(path)
    assert kept.sizes["v"] <= long_runs.MAX_DRAWN and kept.v[[0, -1]].values.tolist() == [0, 100_000]
    assert kept.max().equals(path.max()) and kept.min().equals(path.min())


@pytest.mark.parametrize("orbits", [0.3, 300, 1000.5])
def test_the_pieces_join_into_the_stored_run(orbits):
    found = run(psi0=1.3, options={"orbits": orbits, "v0": 0.7}, **DAMPED)
    charts = cells.charts(found, {})
    (pitch,), (tension, slack), (section,) = (chart.lines for chart in charts)
    assert pitch.x[[0, -1]] - 0.7 / TAU == pytest.approx([0, orbits], abs=0.021) and len(pitch.x) <= 8000
    assert len(section.x) >= max(orbits, 300) - 1 and not charts[0].reason
    assert abs(pitch.y).max() == pytest.approx(found.psi_max.item(), rel=0.01)
    assert tension.y.min() == pytest.approx(found.tension_min.item(), abs=0.02)
    assert slack.x[slack.y <= 0][0] == pytest.approx(found.v_slack.item() / TAU, abs=0.5) and not (slack.y > 0).any()
    if orbits > 1:
        assert pitch.y[-1] == pytest.approx(found.psi_final.item(), abs=1e-4)


def test_a_run_goes_on_past_the_last_anomaly_at_which_a_scenario_may_start():
    found = run(options={"orbits": 400, "v0": 999_999}, **DAMPED)
    pitch, *_ = lines(found, {})
    assert pitch.y[-1] == pytest.approx(found.psi_final.item(), abs=1e-4)


def test_whole_turns_and_a_late_stop_are_kept(monkeypatch):
    monkeypatch.setattr(long_runs, "PIECE_ORBITS", 3)
    spinning = DAMPED | {"dpsi0": 3, "gamma": 0.02}
    found = run(options={"orbits": 10}, **spinning)
    assert lines(found, {})[0].y[-1] == pytest.approx(found.psi_final.item(), abs=1e-3)
    chart, *_ = cells.charts(run(options={"orbits": 100, "max_rate": 10}, **spinning), {})
    (pitch,) = chart.lines
    assert "stopped: runaway" in chart.reason and pitch.x[np.isfinite(pitch.y)][-1] > 6


def test_a_slack_cable_is_taken_up_again_only_where_it_is_taut(monkeypatch):
    monkeypatch.setattr(long_runs, "PIECE_ORBITS", 1 / 12)
    start = {"psi0": 1.3, "phi0": 0.1, "e": 0.05}
    found = run(model="tether", options={"orbits": 2, "lyapunov": False}, **start)
    (pitch, roll), (_, slack), *_ = (chart.lines for chart in cells.charts(found, {}))
    whole = sweep.simulate(2, model="tether", samples_per_orbit=48, **start)
    assert np.isfinite(slack.y).sum() > 4
    for drawn, name in ((pitch.y, "psi"), (roll.y, "phi")):
        np.testing.assert_allclose(drawn, np.interp(TAU * pitch.x, whole.v, whole[name]), atol=1e-6)


def test_the_work_reports_its_progress_and_can_be_stopped():
    found, reports = run(options={"orbits": 1000}, **DAMPED), []

    def progress(done, orbits):
        reports.append((round(done), orbits))
        if len(reports) == 2:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        cells.charts(found, {}, progress)
    assert reports == [(300, 1000), (600, 1000)]
