"""[locate], against boundaries that are known from elsewhere."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import mathieu_a, mathieu_b

import sweep
from oscillators import OSCILLATOR, PENDULUM
from support import FORCES, SMALL, words
from sweep_kernels.analyses.crossings import Reading, first_crossings
from sweep_kernels.status import Status

FLIP, STABLE_AGAIN, FOLD = 0.35332119434, 0.42734622774, 0.44561882571  # Beletsky's, from AUTO-07p


def scan(start, stop, num):
    return {"start": start, "stop": stop, "num": num}


def located(analysis, locate, options=None, model=None, **parameters):
    document = {"analysis": analysis, "parameters": parameters, "options": options or {}, "locate": locate}
    return sweep.run(document | ({"model": model} if model else {}))


def assert_near(found, name, expected, at_most):
    assert (found.status == Status.ok).all(), words(found.status)
    error = found[f"{name}_boundary_error"]
    assert (abs(found[f"{name}_boundary"] - expected) <= error).all() and (error <= at_most).all(), found


def test_beletskys_flip_in_either_direction():
    locate = {"along": "e", "variable": "stable", "tolerance": 1e-7}
    rising = located("floquet", locate, e=scan(0.01, 0.44, 44))
    assert_near(rising, "e", FLIP, 1e-7)
    assert rising.crossings == 2 and not rising.dims
    assert_near(located("floquet", locate, e=scan(0.44, 0.01, 44)), "e", STABLE_AGAIN, 1e-6)
    assert_near(
        located("floquet", locate | {"variable": "status", "tolerance": 1e-4}, e=scan(0.4, 0.5, 6)), "e", FOLD, 1e-3
    )


def test_the_error_of_the_result_counts():
    locate = {"along": "e", "variable": "trace", "level": -2, "tolerance": 1e-12}
    for given_ in (locate, {"along": "e", "variable": "stable", "tolerance": 1e-12}):
        found = located("floquet", given_, {"tolerance": 1e-4}, e=scan(0.3, 0.4, 6))
        assert_near(found, "e", FLIP, 1e-3)
        assert found.e_boundary_error > 1e-10


@pytest.mark.parametrize(
    ("start", "stop", "expected"),
    [
        (-1, -0.3, mathieu_a(0, 1)),
        (-0.3, 1, mathieu_b(1, 1)),
        (1, 3, mathieu_a(1, 1)),
        (3, 4.1, mathieu_b(2, 1)),
        (4.1, 5, mathieu_a(2, 1)),
    ],
)
def test_mathieus_characteristic_values(start, stop, expected):
    locate = {"along": "k", "variable": "stable", "tolerance": 1e-7}
    found = located("floquet", locate, model=OSCILLATOR, k=scan(start, stop, 8), pump=-2, w=2)
    assert_near(found, "k", expected, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("what", [{"variable": "slack"}, {"variable": "tension_min", "level": 0}])
@pytest.mark.parametrize("tolerance", ["0.0001 deg", 1e-9])
def test_a_swing_goes_slack_from_65_905_degrees(what, tolerance):
    locate = {"along": "psi0", "tolerance": tolerance, **what}
    adaptive = {"orbits": 6, "measure_orbits": 3 + 1e-9}
    found = located("stability", locate, adaptive, psi0=scan("50 deg", "80 deg", 7))
    assert_near(found, "psi0", np.arccos(6**-0.5), np.radians(0.01))


def test_no_crossing_and_no_answer_are_statuses():
    locate = {"along": "e", "variable": "stable"}
    assert words(located("floquet", locate, e=scan(0.01, 0.2, 5)).status) == "no_crossing"
    assert words(located("floquet", locate, e=scan(0.435, 0.5, 5)).status) == "no_answer_in_bracket"
    assert words(located("floquet", locate, e=scan(0.5, 0.6, 2)).status) == "family_ended"


def test_a_physical_axis_and_its_derived_values(tmp_path):
    orbit = {"perigee_height": "500 km", "apogee_height": scan("600 km", "9000 km", 9)}
    locate = {"along": "apogee_height", "variable": "stable", "tolerance": "1 m"}
    found = sweep.run({"analysis": "floquet", "orbit": orbit, "parameters": {"n2": [2.9, 3]}, "locate": locate})
    by_e = located(
        "floquet", {"along": "e", "variable": "stable"}, e=scan(0.01, 0.4, 9), n2=[2.9, 3], A=found.A[1].item()
    )
    assert found.e[1] == pytest.approx(by_e.e_boundary[1].item(), abs=3e-6)
    assert "apogee" in sweep.plot(found).axes[0].get_ylabel()


@given(st.lists(st.floats(0.01, 0.99), min_size=1, max_size=5), st.integers(2, 20), st.booleans(), st.floats(0, 1e-3))
def test_the_error_bounds_a_known_root(roots, num, falling, bias):
    roots, axis = np.array(roots), np.linspace(0, 1, num)[:: -1 if falling else 1]

    def reader(shift):
        def read(cells, x):
            excess = x - roots[cells] - shift
            return Reading((excess > 0) * 1.0, excess, np.full(len(x), np.nan), np.full(len(x), Status.ok))

        return read

    with np.errstate(all="ignore"):
        found = first_crossings(reader(bias), [reader(0)], len(roots), axis, 1e-6)
    assert (found.status == Status.ok).all() and (found.seen == 1).all()
    assert (abs(found.place - roots) <= found.error + 1e-15).all() and (found.error <= 5 * (bias + 1e-6)).all()


@pytest.mark.parametrize(
    ("locate", "message"),
    [
        ({"along": "n2", "variable": "stable"}, "`locate.along` = .n2. is not an axis.*one of: e"),
        ({"along": "e", "variable": "stable", "level": 1}, "`locate.level` = 1 has no meaning for the flag `stable`"),
        ({"along": "e", "variable": "trace"}, "trace. is a number.*`level`"),
        ({"along": "e", "variable": "stabel"}, "stabel"),
        ({"along": "e"}, "lacks `variable`"),
        ({"along": "e", "variable": "stable", "tolerance": 0}, "locate.tolerance"),
    ],
)
def test_bad_input_is_named(locate, message):
    with pytest.raises(sweep.ScenarioError, match=message):
        sweep.Scenario("floquet", parameters={"e": [0.1, 0.4]}, locate=locate)


def test_a_curve_is_not_one_answer():
    with pytest.raises(sweep.ScenarioError, match="one answer to a cell"):
        sweep.Scenario(
            "response", parameters={"E": [0.1, 0.2], "gamma": -0.1}, locate={"along": "E", "variable": "stable"}
        )


def test_the_edge_of_the_undecided_is_no_boundary():
    """Six orbits decide no regime but `growing`, so the first change tells only how long the run was."""
    parameters = {"gamma": [-0.05, -0.02, 1e-4, 0.05], "psi0": 0.01, **FORCES}
    found = sweep.run(SMALL | {"parameters": parameters, "locate": {"along": "gamma", "variable": "regime"}})
    assert found.status != 1 and found.gamma_boundary.isnull()


def crossing_with_gaps(root, gaps, num=6, tolerance=1e-6):
    """Search [0, 1] for a root, with no answer inside these intervals."""

    def read(cells, x):
        excess = np.where(np.any([(low < x) & (x < high) for low, high in gaps], axis=0), np.nan, x - root)
        side = np.where(np.isnan(excess), np.nan, excess > 0)
        return Reading(side, excess, np.full(len(x), np.nan), np.full(len(x), Status.ok))

    with np.errstate(all="ignore"):
        return first_crossings(read, [read], 1, np.linspace(0, 1, num), tolerance)


@pytest.mark.parametrize("gap", [(0.49, 0.51), (0.44, 0.46), (0.59, 0.61), (0.39, 0.41)])
def test_a_gap_beside_the_crossing_costs_no_accuracy(gap):
    """The gaps lie on the first two halvings, and on the scan's values at either end of the bracket."""
    found = crossing_with_gaps(0.47, [gap])
    assert found.status == Status.ok and abs(found.place - 0.47) <= found.error <= 1e-6


@given(st.floats(0.21, 0.99), st.floats(1e-9, 0.009), st.floats(1e-9, 0.009))
def test_a_gap_round_the_crossing_becomes_its_error(root, below, above):
    found = crossing_with_gaps(root, [(root - below, root + above)])
    assert found.status == Status.ok and abs(found.place - root) <= found.error <= 3 * (below + above) + 5e-6


@pytest.mark.parametrize("gap", [(0.3, 0.7), (0.19, 0.21)])
def test_a_wide_gap_or_an_earlier_one_may_hide_the_first_crossing(gap):
    found = crossing_with_gaps(0.47, [gap])
    assert found.status == Status.no_answer_in_bracket and np.isnan(found.place)


def test_halving_stops_at_the_last_digit():
    found = crossing_with_gaps(0.47, [(2, 3)], tolerance=1e-300)
    assert found.status == Status.ok and abs(found.place - 0.47) <= 2e-16


def test_the_edge_of_a_shapiro_step():
    """SciPy puts it at 0.47047. The motions just beyond it settle slowly, and some stay `unsettled`."""
    locate = {"along": "torque", "variable": "rotation_number", "level": 2.05, "tolerance": 1e-3}
    junction = {"c": 0.2, "force": 0.5, "nu": 2, "dpsi0": 2}
    found = located("attractor", locate, {"max_orbits": 500}, PENDULUM, torque=scan(0.44, 0.5, 4), **junction)
    assert_near(found, "torque", 0.47047, 5e-3)


@pytest.mark.parametrize(("variable", "model"), [("v_escape", "planar"), ("v_slack", "planar"), ("v_slack", "tether")])
def test_an_events_level_must_lie_within_the_run(variable, model):
    def scenario(level, **options):
        locate = {"along": "dpsi0", "variable": variable, "level": level}
        return sweep.Scenario("stability", model=model, parameters={"dpsi0": [0, 3]}, options=options, locate=locate)

    with pytest.raises(sweep.ScenarioError, match=r"`locate.level` = 5 lies past the run's end.*`orbits` to 1 or more"):
        scenario(5, orbits=0.25)
    with pytest.raises(sweep.ScenarioError, match="`orbits` to 3 or more"):
        scenario(5, orbits=2, v0=-10)
    assert scenario(5, orbits=0.25, v0=4).search.level == 5
    assert scenario("4680 deg", orbits=13).search.level == pytest.approx(26 * np.pi)


def test_where_a_solver_gives_up_is_no_boundary():
    """The tongue's edges are not found beyond e = 0.8 or so, and nothing happens to them there."""
    found = located("parametric", {"along": "e", "variable": "status"}, e=scan(0.5, 0.95, 4), gamma=-0.05)
    assert words(found.status) == "no_answer_in_bracket" and found.e_boundary.isnull()


def test_a_search_from_a_guess_has_a_boundary_only_at_a_fold():
    """A pendulum can rest under any torque up to 1. With little friction, the search from 0 fails sooner."""
    model = sweep.Model(lambda t, x, dx, torque=0.0: torque - dx / 10 - jnp.sin(x), frequency=1)
    found = located(
        "floquet", {"along": "torque", "variable": "status"}, model=model, torque=scan(0.1, 1.5, 8), psi0=[0, 1]
    )
    assert words(found.status[0]) == "no_answer_in_bracket"
    assert_near(found.isel(psi0=1), "torque", 1, 1e-5)


def test_a_lone_fold_can_be_located():
    locate = {"along": "E", "variable": "nu_jump_up", "level": 1.59363}
    found = located("jumps", locate, e=0.05, gamma=-0.05, E=scan(0.1, 0.3, 4))
    assert words(found.status) == "ok" and found.E_boundary == pytest.approx(0.2, abs=1e-5)
