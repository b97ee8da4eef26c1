"""Users' equations that are stiff, pulsed, switched or mislabelled. The right answers are exact, or SciPy's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import fsolve

import sweep
from engine_events import listening
from oscillators import OSCILLATOR, PENDULUM
from support import TAU, run, scipy_motion, words
from sweep import Model
from sweep_kernels.physics.user import switches


def test_the_exponent_of_a_spring_is_its_largest_root_whatever_the_start():
    cases = [
        (100, 1, 0, 0),
        (100, 1, 0, 1),
        (100, 1, 100, 0),
        (1, 10, 0, 0),
        (1, 10, 1, 0),
        (9, 0.1, 0, 0),
        (4e4, 2, 0, 0),
    ]
    found = run(model=OSCILLATOR, points=dict(zip(("k", "c", "force", "psi0"), np.transpose(cases), strict=True)))
    expected = [np.roots([1, c, k]).real.max() for k, c, _, _ in cases]
    assert set(words(found.regime)) == {"regular_libration"}
    assert (abs(found.lyapunov - expected) < found.lyapunov_error).all() and found.lyapunov_error.max() < 0.1


def test_a_fast_force_is_not_aliased_into_a_resonance():
    omega = np.arange(90.0, 170.0)
    found = run(model=OSCILLATOR, k=1, c=0.1, second=0.01, w2=omega, options={"orbits": 8})
    np.testing.assert_array_less(found.psi_max, 2.1 * 0.01 / omega**2)


def van_der_pol(t, x, dx, mu):
    return mu * (1 - x * x) * dx - x


def test_a_limit_cycle_and_an_unstable_rest_are_not_chaos():
    """A flow in the plane cannot be chaotic, at whatever phase of a cycle, or of its approach, the window falls."""
    found = run(model=van_der_pol, mu=[0.05, 1, 30, 100], psi0=[0, 2, *np.geomspace(1e-12, 1, 9)])
    regimes = np.array(words(found.regime))
    assert set(regimes[:, 0]) == {"unstable_rest"} and set(regimes[:, 1]) == {"regular_libration"}
    assert not any("chaotic" in regime for regime in regimes.ravel())
    on_cycle = found.sel(psi0=2)
    assert (abs(on_cycle.lyapunov) < on_cycle.lyapunov_error).all()
    np.testing.assert_allclose(found.lyapunov.sel(psi0=0, mu=100), np.roots([1, -100, 1]).max(), rtol=1e-5)


def test_a_pendulum_librates_until_it_passes_its_top():
    points = {"force": [0.7, 0.9, 0], "torque": [0, 0, 1.5]}
    found = run(model=PENDULUM, points=points, c=0.5, nu=2 / 3, phase=np.pi / 2, psi0=-1.57, options={"orbits": 600})
    assert (np.pi < found.psi_range[:2]).all() and (found.psi_range[:2] < TAU).all()
    assert words(found.regime) == ["regular_libration", "regular_libration", "regular_rotation"]


SPRING = np.array([[0, 1], [-2, -0.2]])


def kicked(t, x, dx, width):
    s = jnp.mod(t, TAU) - 1.3
    return -0.2 * dx - 2 * x + jnp.exp(-s * s / (2 * width**2)) / (width * TAU**0.5)


def smoothly_kicked(t, x, dx, width):
    """The same to the order of width², with no switch in it."""
    return -0.2 * dx - 2 * x + jnp.exp((jnp.cos(t - 1.3) - 1) / width**2) / (width * TAU**0.5)


def boxed(t, x, dx, width):
    return -0.2 * dx - 2 * x + jnp.where(jnp.cos(t - 1.3) > jnp.cos(width / 2), 1 / width, 0)


def softly_boxed(t, x, dx, width):
    edges = jnp.tanh(20 * (t % TAU - 1.3 + jnp.array([0.5, -0.5]) * width) / width)
    return -0.2 * dx - 2 * x + (edges[0] - edges[1]) / (2 * width)


def bell(t, x, dx, width):
    """Of no function that marks a pulse, so only sampling can find it."""
    return -0.2 * dx - 2 * x + 8 / (3 * np.pi * width) / (1 + (2 * jnp.sin((t - 1.3) / 2) / width) ** 2) ** 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("function", "shortest"),
    [(kicked, 3e-5), (smoothly_kicked, 3e-5), (softly_boxed, 3e-5), (boxed, 7e-4), (bell, 2e-3)],
)
def test_no_short_pulse_is_stepped_over(function, shortest):
    widths = np.array([0.005, shortest])
    steady = np.linalg.solve(np.eye(2) - expm(TAU * SPRING), expm((TAU - 1.3) * SPRING) @ [0, 1])[0]
    for found, name in (
        (run(model=function, width=widths, options={"orbits": 30, "lyapunov": False}), "psi_final"),
        (run("floquet", model=function, width=widths, options={"tolerance": 1e-6}), "psi_periodic"),
    ):
        np.testing.assert_array_less(abs(found[name] - steady), widths**2 + 2e-6)


def test_a_pulse_too_short_for_the_step_budget_has_no_answer_until_max_step_allows_it():
    options = {"orbits": 1, "lyapunov": False}
    assert words(run(model=bell, width=3e-5, options=options).status) == "tolerance_not_met"
    found = run(model=bell, width=3e-5, options=options | {"max_step": 3e-5})
    assert found.psi_final == pytest.approx((expm((TAU - 1.3) * SPRING) @ [0, 1])[0], abs=1e-6)


def spring(t, x, dx, k=1.0, c=0.0, force=0.0, omega=1.0):
    return -c * dx - k * x + force * jnp.cos(omega * t)


@pytest.mark.slow
def test_a_wrong_frequency_is_refused_before_a_store_is_made(tmp_path):
    for analysis in ("floquet", "stability"):
        for model, omega in ((Model(spring), 0.8), (Model(spring, frequency=2), 1), (Model(spring), [1, 2, 2.5])):
            scenario = {"analysis": analysis, "model": model, "parameters": {"c": 0.1, "force": 0.1, "omega": omega}}
            with pytest.raises(sweep.ScenarioError, match=r'does not repeat at `frequency`.*frequency="omega"'):
                sweep.run(scenario, tmp_path / "out.zarr")
    assert not list(tmp_path.iterdir())
    found = run("floquet", model=Model(spring, frequency="omega"), c=0.1, force=0.1, omega=0.8)
    assert found.psi_periodic == pytest.approx((0.1 / (1 - 0.64 + 0.08j)).real, abs=1e-8)


@pytest.mark.slow
def test_a_single_cell_that_does_not_repeat_has_no_periodic_motion():
    omega = np.where(np.arange(2000) == 1234, 1.001, 1)
    found = run("floquet", model=spring, k=2, c=0.1, force=0.1, points={"omega": omega})
    assert words(found.status) == np.where(omega == 1, "ok", "incommensurate").tolist()


def test_a_second_frequency_gets_a_notice_and_is_integrated(notices):
    found = run(model=OSCILLATOR, k=5, c=2, force=1, second=1, w2=2**0.5, options={"orbits": 20})
    expected = sum((np.exp(20j * TAU * w) / (5 - w * w + 2j * w)).real for w in (1, 2**0.5))
    assert found.psi_final == pytest.approx(expected, abs=1e-6)
    assert ["does not repeat at `frequency` = 1" in notice for notice in notices] == [True]


SQUARE_WAVES = {
    "sign": lambda t: jnp.sign(jnp.sin(t)),
    "mod": lambda t: jnp.where(t % TAU < np.pi, 1, -1),
    "tanh": lambda t: jnp.tanh(1e6 * jnp.sin(t)),
    "floor": lambda t: 1 - 2 * (jnp.floor(t / np.pi) % 2),
}


@pytest.mark.slow
@pytest.mark.parametrize("wave", SQUARE_WAVES)
def test_meissners_equation(wave):
    model = Model(lambda t, x, dx, w: -(1 + 0.5 * SQUARE_WAVES[wave](w * t)) * x, frequency="w")
    w = np.array([2, 2.7, np.pi])
    halves = [[expm(np.array([[0, 1], [-k, 0]]) * np.pi / each) for k in (0.5, 1.5)] for each in w]
    found = run("floquet", model=model, w=w)
    np.testing.assert_allclose(found.trace, [np.trace(second @ first) for second, first in halves], rtol=0, atol=1e-8)
    assert words(found.stable) == ["no", "yes", "yes"]


def coulomb(t, x, dx, mu, force=1.0):
    return -x - mu * jnp.sign(dx) + force * jnp.cos(0.7 * t)


def coulombs_map(y, mu):
    """Over one period, restarted at each reversal."""
    t, side = 1.0, np.sign(y[1])
    while t < 1 + TAU / 0.7:

        def reversal(t, y):
            return y[1]

        def field(t, y, side=side):
            return y[1], -y[0] - mu * side + np.cos(0.7 * t)

        reversal.terminal, reversal.direction = True, -side
        solution = solve_ivp(field, (t, 1 + TAU / 0.7), y, "DOP853", events=reversal, rtol=1e-12, atol=1e-13)
        t, y, side = solution.t[-1], solution.y[:, -1], -side
    return y


@pytest.mark.slow
@pytest.mark.parametrize("tolerance", [1e-3, 1e-8])
def test_dry_friction_shrinks_a_displacement_at_each_reversal(tolerance):
    y = fsolve(lambda y: coulombs_map(y, 0.03) - y, [1.5, -0.88], xtol=1e-11)
    matrix = [(coulombs_map(y + nudge, 0.03) - coulombs_map(y - nudge, 0.03)) / 2e-5 for nudge in 1e-5 * np.eye(2)]
    multiplier = abs(np.linalg.eigvals(matrix)).max()
    settings = {"model": Model(coulomb, frequency=0.7), "mu": 0.03, "psi0": 1.9}
    periodic = run("floquet", **settings, options={"tolerance": tolerance})
    assert periodic.multiplier_max == pytest.approx(multiplier, abs=max(tolerance, 1e-6))
    found = run(**settings, options={"tolerance": tolerance, "orbits": 1000})
    assert found.lyapunov == pytest.approx(np.log(multiplier) * 0.7 / TAU, abs=5e-5)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-6, 1e-11])
def test_sticking_is_said_at_every_tolerance(tolerance):
    """It stops after some swings, never starts, or rests with no force at all."""
    model, points = Model(coulomb, frequency=0.7), {"psi0": [1.05, 0.1, 0, 0], "force": [0, 0, 0, 0.1]}
    assert set(words(run(model=model, mu=0.2, points=points, options={"tolerance": tolerance}).status)) == {"sticking"}
    periodic = run("floquet", model=model, mu=0.2, force=0.1, options={"tolerance": min(tolerance, 1e-3)})
    assert words(periodic.status) == "sticking"


def test_a_trajectory_with_dry_friction_is_exact_until_it_sticks():
    found = sweep.simulate(2, model=Model(coulomb, frequency=0.7), mu=0.2, force=0, psi0=1.1)
    assert words(found.status) == "sticking"
    np.testing.assert_allclose(found.psi[[50, 100]], [-0.7, 0.3], atol=1e-9)
    assert found.psi[:150].notnull().all() and found.psi[151:].isnull().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    "force",
    [
        lambda x, dx, xp: -xp.sign(x) - 0.1 * dx,
        lambda x, dx, xp: -x - 0.3 * abs(dx) * dx,
        lambda x, dx, xp: -x - 5 * xp.maximum(x - 0.2, 0) ** 1.5 - 0.1 * dx,
    ],
    ids=["relay", "quadratic drag", "Hertz contact"],
)
def test_jumps_and_kinks_in_the_state_give_scipys_motion_and_stretching(force):
    def final(psi0, dpsi0):
        return scipy_motion(2 * TAU, psi0, dpsi0, field=lambda t, y: (y[1], force(*y, np) + 0.3 * np.cos(t)))(2 * TAU)

    calls, model = [], lambda t, x, dx: force(x, dx, jnp) + 0.3 * jnp.cos(t)
    with listening("launched", lambda backend, launched: calls.extend(launched)):
        found = run(model=model, psi0=1, dpsi0=0.5, options={"orbits": 2})
    assert abs(np.r_[found.psi_final, found.dpsi_final] - final(1, 0.5)).max() < found.final_error < 1e-3
    weight = (calls[-1].batched["natural_frequency"] / calls[-1].batched["time_unit"]).item()  # of x, in the norm
    change = final(1 + 6e-5 / weight, 0.5 + 8e-5) - final(1 - 6e-5 / weight, 0.5 - 8e-5)
    stretch = np.linalg.norm(change * [weight, 1]) / 2e-4
    assert found.lyapunov_whole == pytest.approx(np.log(stretch) / (2 * TAU), abs=2e-5)


def test_a_jump_that_cannot_be_located_has_no_exponent():
    def hidden(t, x, dx):
        return -x - 0.01 * jax.lax.while_loop(lambda s: s[0] < 1, lambda s: (s[0] + 1, jnp.sign(dx)), (0, 0.0))[1]

    for analysis in ("stability", "floquet"):
        assert words(run(analysis, model=hidden, psi0=1, options={"tolerance": 1e-3}).status) == "hidden_jump"


SWITCHED = {
    "clip": lambda x: jnp.clip(x, -0.5, 0.7) + jax.lax.clamp(-1.0, x, 0.2),
    "rounding": lambda x: jnp.floor(x) + 2 * jnp.ceil(x) + 4 * jnp.round(x) + 8 * x.astype(int),
    "mod": lambda x: x % 0.7 + jnp.fmod(x, 1.1),
    "copysign": lambda x: jnp.copysign(2.0, x - 0.3) + jnp.heaviside(x, 0.5),
    "wrapped angle": lambda x: jnp.arctan2(jnp.sin(2 * x), jnp.cos(2 * x)),
    "table": lambda x: jnp.interp(x, jnp.array([-2, -1, 0.5, 2.0]), jnp.array([1, -1, 3, 0.0])),
    "cond": lambda x: jax.lax.cond(x > 0, lambda x: abs(x - 1), lambda x: 5 + abs(x + 1), x),
}


@pytest.mark.parametrize("name", SWITCHED)
def test_a_held_function_is_smooth_and_is_the_function_while_its_margins_are_positive(name, x64):
    traced = jax.make_jaxpr(lambda t, x, dx: SWITCHED[name](x))(0.0, 0.0, 0.0)
    x = np.sort(np.random.default_rng(0).uniform(-3, 3, 400))

    def at(x, held=None):
        found = switches.evaluate(traced, 0.0, x, 0.0, [], held)
        return found.value, found.branches, found.margins

    @jax.jit
    def evaluated(x):
        values, branches, _ = jax.vmap(at)(x)
        return jax.vmap(SWITCHED[name])(x), values, jax.vmap(at)(x[1:], [branch[:-1] for branch in branches])

    expected, values, (carried_on, _, margins) = jax.tree.map(np.asarray, evaluated(x))
    np.testing.assert_allclose(values, expected, atol=1e-14)
    holds = np.min(margins, axis=0) >= 0
    np.testing.assert_allclose(carried_on[holds], values[1:][holds], atol=1e-14)
    assert (abs(carried_on - values[:-1]) <= 3 * np.diff(x)).all() and 0 < (~holds).sum() < 30


def test_parameters_may_share_a_name_with_the_products_own():
    def function(t, x, dx, length, max_step=1.0):
        return -max_step * x / length

    found = sweep.simulate(1, model=function, length=0.5, max_step=2.0, psi0=1)
    assert (found.length, found.max_step) == (0.5, 2)
    np.testing.assert_allclose(found.psi, np.cos(2 * found.v), atol=1e-9)
    found = run(model=function, length=0.5, max_step=2.0, psi0=1, options={"orbits": 0.5, "lyapunov": False})
    assert found.psi_final == pytest.approx(1, abs=1e-6)
