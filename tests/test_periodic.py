"""Floquet charts, parametric resonance, the asymptotic solution and users' own equations."""

import math

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import brentq, fsolve

import sweep
from support import TAU, check_cases, columns, run, scipy_monodromy, scipy_motion, words


def floquet(options=None, **given):
    return run("floquet", options={"tolerance": 1e-10, **(options or {})}, **given)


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


def test_the_tongue_its_tip_and_its_edges():
    points = {"e": [0.02, 0.001, 0.05, 0.3, 0.5, 0.01], "gamma": [0, -1e-4, -0.02, -0.03, -0.05, -0.05]}
    found = run("parametric", points=points)
    assert words(found.edges) == ["both"] * 3 + ["lower_only"] * 2 + ["closed"]
    np.testing.assert_allclose([found.n2_lower[0], found.n2_upper[0]], [0.2432205, 0.2583020], atol=1e-7)
    assert found.e_critical[1] == pytest.approx(4e-4 / 3, rel=1e-6)
    # On an edge, and at the tip, a multiplier of the periodic libration is −1.
    edges = {"e": [0.05, 0.05, 0.3, 0.5, found.e_critical[5]], "gamma": [-0.02, -0.02, -0.03, -0.05, -0.05]}
    edges["n2"] = [found.n2_upper[2], *found.n2_lower[2:5], found.n2_critical[5]]
    np.testing.assert_allclose(floquet(points=edges, A=1e-30, B=1e-30).multiplier_real, -1, atol=1e-6)


def test_the_steady_amplitude_is_what_the_motion_settles_to():
    found = run("parametric", e=0.1, gamma=-0.03, n2=[0.2, 0.28, 0.33])
    assert words(found.excited) == ["no", "yes", "no"]
    assert words(found.stable) == ["absent", "yes", "yes"] and words(found.stable_upper) == ["absent", "absent", "no"]
    v = TAU * (200 + np.arange(256) / 128)
    psi = scipy_motion(v[-1], 0.1, -0.2, e=0.1, gamma=-0.03, n2=0.28)(v)[0]
    assert found.amplitude[1] == pytest.approx(4 * abs(np.mean(psi * np.exp(-0.5j * v))), abs=1e-6)


def test_the_approximate_tongues():
    point = {"e": 0.002, "gamma": -0.001, "A": 0.01, "B": 0.2, "n2": 0.402}
    full, averaged = (run("parametric", **point, options={"method": method}) for method in ("full", "averaged"))
    for name, allowed in (
        ("n2_lower", 2e-5),
        ("n2_upper", 2e-5),
        ("e_critical", 1e-7),
        ("amplitude", 2e-3),
        ("amplitude_upper", 2e-3),
    ):
        assert averaged[name] == pytest.approx(full[name].item(), abs=allowed), name
    published = run("parametric", e=0.1, gamma=-0.03, options={"method": "published"})
    np.testing.assert_allclose(
        [published.e_critical, published.n2_lower, published.amplitude], [0.06, 0.46**2, 0.32**0.5]
    )


@pytest.mark.slow
def test_the_stored_gradients_of_the_critical_eccentricity_agree_with_differences():
    point, step = {"gamma": -0.05, "A": 0.01, "B": 0.1}, 2e-5
    rows = [point] + [point | {name: point[name] + sign * step} for name in point for sign in (1, -1)]
    found = run("parametric", points=columns(rows), e=0.1, options={"gradients": list(point), "tolerance": 1e-9})
    after, before = found.e_critical.values[1:].reshape(-1, 2).T
    slopes = [found[f"de_critical_d{name}"][0] for name in point]
    np.testing.assert_allclose(slopes, (after - before) / (2 * step), rtol=0, atol=1e-6)


def test_the_asymptotic_solution_converges_at_its_orders():
    def errors(size):
        found = sweep.asymptotic(
            2, e=0.5 * size, gamma=-size, E=size, nu=1.2, A=0.02, B=0.3, psi0=0.4 * size**0.5, dpsi0=0.3 * size**0.5
        )
        return np.array([abs(found[name] - found.psi).max() for name in ("psi_first", "psi_second")])

    np.testing.assert_allclose(np.log(errors(2e-3) / errors(5e-4)) / np.log(4), [1, 2], atol=0.12)


@pytest.mark.parametrize(
    ("point", "name"),
    [
        ({"E": 0.01, "nu": 1.72}, "main resonance"),
        ({"e": 0.02, "n2": 0.26}, "parametric resonance"),
        ({"e": 0.02, "n2": 1.02}, "ω = 1"),
    ],
)
def test_the_asymptotic_solution_names_the_resonance_that_it_refuses(point, name):
    with pytest.raises(sweep.ScenarioError, match=name):
        sweep.asymptotic(2, **{"E": 1e-9, "A": 1e-9, "B": 1e-9, "nu": 5.9} | point)


def duffing(t, x, dx, damping=0.2, bias=0.1, force=0.1):
    return -damping * dx - x**3 + bias + force * jnp.cos(t)


def test_mathieus_characteristic_values():
    model = sweep.Model(lambda t, x, dx, a, q=1.0: -(a - 2 * q * jnp.cos(2 * t)) * x, frequency=2)
    values = [
        (-0.455138604107, 2),
        (-0.110248816992, -2),
        (1.859108072514, -2),
        (3.917024772998, 2),
        (4.371300982735, 2),
    ]
    for expected, trace in values:
        found = brentq(
            lambda a, trace=trace: floquet(model=model, a=a).trace.item() - trace,
            expected - 0.02,
            expected + 0.03,
            xtol=1e-11,
        )
        assert found == pytest.approx(expected, abs=1e-8)
    assert words(floquet(model=model, a=[-1, -0.3, 1, 3]).stable) == ["no", "yes", "no", "yes"]


@pytest.mark.quick
def test_duffings_fixed_point():
    found = floquet(model=duffing)
    # The published point is 1.3e-6 from SciPy's, which ours must match far more closely.
    np.testing.assert_allclose([found.psi_periodic, found.dpsi_periodic], [0.23214785, 0.07559286], atol=2e-6)
    np.testing.assert_allclose([found.multiplier_real, found.multiplier_imag], [-0.217830, 0.486989], atol=2e-6)

    def field(t, y):
        return y[1], -0.2 * y[1] - y[0] ** 3 + 0.1 + 0.1 * math.cos(t)

    expected = fsolve(lambda y: scipy_motion(TAU, *y, field=field)(TAU) - y, [0.2, 0.1], xtol=1e-12)
    np.testing.assert_allclose([found.psi_periodic, found.dpsi_periodic], expected, rtol=0, atol=1e-10)


def test_a_steady_push_has_no_periodic_motion():
    """Over a period x'' and the friction average to zero, and the spring is too weak to balance the push."""
    found = floquet(model=lambda t, x, dx: 2 - 0.2 * dx - jnp.tanh(x) + 0.1 * jnp.cos(t), psi0=0.1)
    assert words(found.status) == "no_solution" and np.isnan(found.trace)


def test_uedas_attractor_is_chaotic():
    found = run(model=duffing, damping=0.05, bias=0, force=7.5, psi0=[3, 3.1, 2.5], dpsi0=4, options={"orbits": 1500})
    assert set(words(found.regime)) == {"chaotic_libration"}
    assert found.lyapunov.mean() == pytest.approx(0.10, abs=0.015)


def test_a_changed_function_does_not_resume_an_old_store(tmp_path):
    stiffness = [2.0]
    scenario = {
        "analysis": "stability",
        "model": sweep.Model(lambda t, x, dx: -stiffness[0] * x + jnp.sqrt(2 - t)),
        "parameters": {"psi0": 1},
        "options": {"orbits": 1, "lyapunov": False},
    }
    assert words(sweep.run(scenario, tmp_path / "own.zarr").status) == "not_finite"
    sweep.run(scenario, tmp_path / "own.zarr")
    stiffness[0] = 3.0
    with pytest.raises(sweep.ScenarioError, match="function has changed"):
        sweep.run(scenario, tmp_path / "own.zarr")


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t, x: x, "wrong signature"),
        (lambda t, x, dx, *more: x, "wrong signature"),
        (lambda t, x, dx: jnp.array([dx, -x]), "wrong shape"),
        (lambda t, x, dx: None, "wrong shape"),
        (lambda t, x, dx: math.sin(x), "cannot trace"),
        (lambda t, x, dx: x if x > 0 else -x, "cannot trace"),
        (lambda t, x, dx, k: -k * x, "lacks `k`"),
        (lambda t, x, dx, status=1.0: -x, "rename it"),
    ],
)
def test_a_bad_function_is_refused_before_a_store_is_made(function, message, tmp_path):
    with pytest.raises(sweep.ScenarioError, match=message):
        sweep.run({"analysis": "stability", "model": function}, tmp_path / "own.zarr")
    assert not list(tmp_path.iterdir())
