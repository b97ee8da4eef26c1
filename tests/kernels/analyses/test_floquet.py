import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from support import TAU, check_cases, floquet, pitch, run, scipy_monodromy, scipy_motion, words
from sweep.engine.activity import ChunkProgress
from sweep.engine.chunk import DeviceChunk
from sweep.engine.executors.local import LocalExecutor
from sweep_kernels.analyses.floquet import driver


def test_reference_cases_and_liouvilles_formula():
    found = check_cases("floquet")
    np.testing.assert_allclose(found.determinant, np.exp(TAU * found.gamma / np.sqrt(1 - found.e**2)), atol=1e-9)


@pytest.mark.quick
def test_the_dumbbell_flips_and_then_folds():
    found = floquet({"tolerance": 1e-8}, e=[0.353320, 0.353322, 0.445618, 0.445620, 0.6, 0.9])
    assert words(found.status) == ["ok"] * 3 + ["family_ended"] * 3
    assert words(found.stable) == ["yes", "no", "yes"] + ["none"] * 3


def test_the_dumbbell_is_stable_again_from_0_427346():
    """AUTO-07p puts the change at e = 0.42734622774."""
    found = floquet({"tolerance": 1e-8}, e=[0.39, 0.427345, 0.427347, 0.44])
    assert words(found.stable) == ["no", "no", "yes", "yes"]
    below, above = found.trace.values[1:3]
    assert 0.427345 + 2e-6 * (-2 - below) / (above - below) == pytest.approx(0.42734622774, abs=1e-8)


def test_the_family_ends_near_n2_1_where_theory_says():
    excess = np.array([0.01, 0.03])
    fold = np.sqrt(2 / 27) * excess**1.5
    found = floquet(
        {"tolerance": 1e-8}, points={"n2": np.tile(1 + excess, 3), "e": np.r_[0.95 * fold, 1.05 * fold, 0.1, 0.1]}
    )
    assert words(found.status) == ["ok"] * 2 + ["family_ended"] * 4
    assert set(words(floquet(n2=0.988, e=np.linspace(0.002, 0.02, 10)).status)) == {
        "ok"
    }  # just below 1 it bends sharply
    assert words(floquet(n2=1, e=[0, 0.01]).status) == ["ok", "degenerate"]


def test_a_chart_has_no_slips_and_no_false_instability():
    found = floquet({"tolerance": 1e-8}, n2=np.linspace(0.05, 2.95, 30), e=np.linspace(0, 0.6, 61))
    assert set(np.ravel(words(found.status))) == {"ok", "family_ended"}
    assert (np.diff(found.status == 1, axis=1).sum(axis=1) <= 1).all()  # once ended, ended for good
    assert (np.sign(found.dpsi_periodic.isel(e=slice(1, 20)) * (found.n2 - 1)).fillna(1) == 1).all()
    # Stability rests on the trace, so check it where it is likeliest to be wrong: the cells nearest to an edge.
    cells = found.stack(cell=("n2", "e")).dropna("cell", subset=["trace"])
    margin = abs(abs(cells.trace.values) - 2)
    for i in [i for i in np.argsort(margin) if margin[i] > 1e-6][:12]:
        cell = cells.isel(cell=i)
        start = [cell.psi_periodic.item(), cell.dpsi_periodic.item()]
        matrix = scipy_monodromy(TAU, start, e=cell.e.item(), n2=cell.n2.item())[1]
        assert cell.trace.item() == pytest.approx(np.trace(matrix), abs=1e-7 * abs(matrix).max())
        assert words(cell.stable) == ("yes" if abs(np.trace(matrix)) < 2 else "no")
    assert set(words(floquet(n2=[0.25, 1, 2.25, 4]).stable)) == {"yes"}


def test_random_periodic_motions_agree_with_scipy():
    random = np.random.default_rng(5)
    points = {
        "e": random.uniform(0, 0.8, 40),
        "gamma": random.uniform(-0.2, 0.05, 40),
        "n2": random.uniform(0, 3, 40) ** 2 / 3,
        "A": np.full(40, 0.002),
        "B": random.uniform(0, 0.05, 40),
    }
    found = floquet({"tolerance": 1e-8}, points=points)
    assert (found.status == 1).sum() > 20 and set(words(found.status)) == {"ok", "family_ended"}
    for i in np.flatnonzero(found.status == 1):
        start = np.array([found.psi_periodic[i], found.dpsi_periodic[i]])
        end, matrix = scipy_monodromy(TAU, start, **{name: values[i] for name, values in points.items()})
        assert abs(np.linalg.solve(matrix - np.eye(2), end - start)).max() < 1e-8
        assert found.trace[i] == pytest.approx(np.trace(matrix), abs=1e-7 * abs(matrix).max())


@pytest.mark.slow
def test_forced_motion_is_periodic_on_a_circular_orbit_or_at_a_rational_frequency():
    found = floquet(points={"e": [0, 0.05, 0.05], "nu": [2.3456, 1.25, 2**0.5]}, E=0.1, gamma=-0.05)
    assert words(found.status) == ["ok", "ok", "incommensurate"]
    np.testing.assert_allclose(found.period[:2], [TAU / 2.3456, 4 * TAU])
    for cell in (found.isel(point=i) for i in range(2)):
        start = [cell.psi_periodic.item(), cell.dpsi_periodic.item()]
        end, matrix = scipy_monodromy(cell.period.item(), start, e=cell.e.item(), nu=cell.nu.item(), E=0.1, gamma=-0.05)
        np.testing.assert_allclose([*end, np.trace(matrix)], [*start, cell.trace], atol=1e-8)


def test_rotations_and_higher_periods():
    e = np.array([0.02, 0.1, 0.3])
    np.testing.assert_allclose(floquet({"half_turns": 1}, points={"e": e, "n2": 6 * e}).dpsi_periodic, 0.5, atol=1e-9)
    doubled = floquet({"period": 2}, e=0.02, n2=0.25, dpsi0=0.1)
    motion = scipy_motion(2 * TAU, doubled.psi_periodic.item(), doubled.dpsi_periodic.item(), e=0.02, n2=0.25)
    np.testing.assert_allclose(motion(2 * TAU), motion(0), atol=1e-8)


@pytest.mark.slow
def test_shooting_and_continuation_take_two_coordinates():
    """The planar libration, found by the spatial model. Its roll obeys a Hill's equation, which SciPy integrates."""
    scenario = sweep.Scenario("stability", model="spatial", parameters={"e": 0.1, "gamma": -0.05})
    options = sweep.Scenario("floquet").options
    with LocalExecutor("cpu", 1) as executor:
        columns = scenario.completed(scenario.grid.columns(()), 1).for_kernels
        chunk = DeviceChunk(scenario.problem, columns, 1, executor.runners[0], ChunkProgress(1))
        solutions = driver.search(chunk, np.arange(1), options)
    planar = run("floquet", e=0.1, gamma=-0.05)
    psi, rate = planar.psi_periodic.item(), planar.dpsi_periodic.item()
    assert solutions.status[0] == 1
    np.testing.assert_allclose(solutions.state[:, 0], [psi, rate, 0, 0], atol=1e-8)

    def with_rolls(v, y):
        k, rolls, rates = 1 + 0.1 * np.cos(v), y[2:4], y[4:]
        stiffness = (y[1] + 1) ** 2 + 3 * np.cos(y[0]) ** 2 / k
        return *pitch(v, y[:2], e=0.1, gamma=-0.05), *rates, *((0.2 * np.sin(v) - 0.05) / k * rates - stiffness * rolls)

    start = [psi, rate, 1, 0, 0, 1]
    expected = solve_ivp(with_rolls, (0, TAU), start, "DOP853", rtol=1e-12, atol=1e-13).y[2:, -1].reshape(2, 2)
    np.testing.assert_allclose(solutions.monodromy[2:, 2:, 0], expected, atol=1e-7)
