"""Pulses and steep edges of users' equations that neither the start nor the first period shows."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import odeint, solve_ivp

import sweep
from support import TAU, run, words
from sweep import Model
from sweep_kernels.physics.user import switches
from sweep_kernels.physics.user.traced import FreshTrace

DAMPED = np.sqrt(1 - 0.05**2)  # the frequency of x'' = -x - 0.1 x'


def after_kicks(times, end):
    ages = end - np.asarray(times)
    ages = ages[ages > 0]
    return (np.exp(-0.05 * ages) * np.sin(DAMPED * ages) / DAMPED).sum()


@pytest.mark.slow
def test_more_smooth_pulses_than_can_be_located_are_found_by_sampling():
    times = 8 + TAU * np.arange(70)

    def kicked(t, x, dx, w=0.002):
        return -x - 0.1 * dx + jnp.exp(-(((t - times) / w) ** 2)).sum() / (w * np.sqrt(np.pi))

    found = run(model=kicked, options={"orbits": 3})
    assert words(found.status) == "ok"
    assert found.psi_final == pytest.approx(after_kicks(times, 3 * TAU), abs=1e-5)


@pytest.mark.slow
def test_jumps_in_time_inside_a_long_loop_need_max_step():
    def kicked(t, x, dx, w=0.05):
        def add(i, total):
            return total + jnp.where(abs(t - 8 - TAU * i) < w / 2, 1 / w, 0)

        return -x - 0.1 * dx + jax.lax.fori_loop(0, 40, add, 0.0)

    options = {"orbits": 3, "tolerance": 1e-4}
    assert words(run(model=kicked, options=options).status) == "hidden_jump"
    assert words(sweep.simulate(1, model=kicked, tolerance=1e-4).status) == "hidden_jump"
    found = run(model=kicked, options=options | {"max_step": 0.02})
    assert found.psi_final == pytest.approx(after_kicks([8, 8 + TAU], 3 * TAU), abs=1e-3)


def test_a_pulse_that_is_switched_off_at_the_start_is_found():
    def gated(t, x, dx):
        return -x - 0.1 * dx + jnp.where(x > 0.3, 1, 0) * 282 * jnp.cos((t - 1) / 2) ** 1000000

    def field(t, y):
        return y[1], -y[0] - 0.1 * y[1] + (y[0] > 0.3) * 282 * np.cos((t - 1) / 2) ** 1000000

    exact = odeint(field, [0, 1], [0, TAU], tfirst=True, hmax=2e-3, rtol=1e-10, atol=1e-12, mxstep=10**5)[-1, 0]
    assert run(model=gated, dpsi0=1, options={"orbits": 1}).psi_final == pytest.approx(exact, abs=1e-5)


def test_float32_keeps_the_phase_of_a_late_force():
    def forced(t, x, dx, nu=1.3):
        return -x - 0.5 * dx + jnp.cos(nu * t)

    found = run(model=forced, options={"precision": "float32", "v0": 1e5, "orbits": 20})
    exact = (np.exp(1.3j * (1e5 + 20 * TAU)) / (1 - 1.3**2 + 0.65j)).real
    assert found.psi_final == pytest.approx(exact, abs=1e-4)


def with_tanh(t, x, dx, eps):
    return -x - 0.05 * jnp.tanh(dx / eps) + jnp.cos(1.5 * t)


def with_root(t, x, dx, eps):
    return -x - 0.05 * jax.jit(lambda u: u * (u**2 + eps**2) ** -0.5)(dx) + jnp.cos(1.5 * t)


@pytest.mark.parametrize(("friction", "eps"), [(with_tanh, [1e-3, 1e-5, 1e-7]), (with_root, [1e-5, 0])])
def test_smoothed_dry_friction_has_the_exponent_of_dry_friction(friction, eps):
    """That is −0.013298, from the saltation matrices of the periodic motion."""
    options = {"orbits": 400, "tolerance": 1e-4}
    found = run(model=Model(friction, frequency=1.5), eps=eps, psi0=-0.8, dpsi0=0.01, options=options)
    np.testing.assert_allclose(found.lyapunov, -0.013298, atol=6e-4)


@pytest.mark.slow
def test_floquet_solves_smoothed_dry_friction():
    found = run("floquet", model=Model(with_tanh, frequency=1.5), eps=1e-3, psi0=-0.8)
    assert found.multiplier_max == pytest.approx(np.exp(-0.013298 * TAU / 1.5), abs=1e-4)


def pulse_of_another_period(t, x, dx):
    return -2 * x - 0.2 * dx + jnp.where((t - 1) % 5 < 1e-3, 1e3, 0)


def wall_of_another_period(t, x, dx):
    return -2 * x - 0.2 * dx + 2 * jnp.cos(t) - 5 * jnp.maximum(x - 1 - 0.3 * jnp.cos(1.37 * t), 0)


@pytest.mark.parametrize("model", [pulse_of_another_period, wall_of_another_period])
def test_floquet_finds_no_motion_where_a_switch_has_another_period(model):
    assert words(run("floquet", model=model).status) == "incommensurate"


@pytest.mark.slow
def test_floquet_takes_a_square_wave_made_with_mod():
    def square_wave(t, x, dx):
        return -2 * x - 0.2 * dx + jnp.where((t - 20) % TAU < np.pi, 1.0, -1.0)

    assert run("floquet", model=square_wave).multiplier_max == pytest.approx(np.exp(-0.1 * TAU), abs=1e-6)


def test_a_stiff_spring_at_rest_does_not_stick():
    def stiff(t, x, dx):
        return -1e5 * x - dx + jnp.sign(jnp.sin(t))

    assert words(run(model=stiff, options={"orbits": 2}).status) == "ok"


def test_float32_runs_a_switched_equation_with_parameters():
    def two_springs(t, x, dx, k=4.0):
        return jax.lax.cond(x > 0, lambda: -k * x, lambda: -x)

    found = run(model=two_springs, psi0=1, options={"precision": "float32", "orbits": 3})
    assert found.psi_final == pytest.approx(1, abs=1e-3)  # four periods of 3π/2


@pytest.mark.quick
def test_a_pulse_read_from_a_table_is_located():
    def tabulated(t, x, dx):
        return -x - 0.1 * dx + jnp.array([0, 1e3, 0])[jnp.searchsorted(jnp.array([8 - 5e-4, 8 + 5e-4]), t)]

    assert run(model=tabulated, options={"orbits": 2}).psi_final == pytest.approx(after_kicks([8], 2 * TAU), abs=1e-5)


def with_friction(sign):
    return run(model=lambda t, x, dx: -2 * x - 0.02 * dx + jnp.cos(t) - 0.1 * sign(dx), psi0=0.9, dpsi0=0.1)


def test_a_jump_through_a_pole_has_the_effect_of_any_other():
    plain, hidden = with_friction(jnp.sign), with_friction(lambda v: (jnp.arctan(v) + jnp.arctan(1 / v)) * 2 / np.pi)
    assert plain.lyapunov < -0.03  # without the jumps' effect it would be -0.01
    assert hidden.lyapunov == pytest.approx(plain.lyapunov.item(), abs=1e-4)


def survey(term, size=1.0, time=1.0):
    """Survey x'' = −x + term(t, x'), in units in which the motion has this size and takes this time."""
    return Model(lambda t, x, dx: (size * term(t / time, dx * time / size) - x) / time**2).trace().trace.survey


def kepler(mean):
    def improved(angle):
        return angle - (angle - 0.3 * jnp.sin(angle) - mean) / (1 - 0.3 * jnp.cos(angle))

    return jax.lax.while_loop(lambda angle: abs(improved(angle) - angle) > 1e-12, improved, mean)


def test_other_spellings_of_a_jump_are_switches():
    signs = [
        lambda v: jnp.tanh(1 / v),
        lambda v: jax.nn.sigmoid(v**-1),
        lambda v: 1 / (1 + jnp.exp(1 / v)),
        lambda v: jnp.arctan(jnp.tan(v)),
        lambda v: v / jnp.sqrt(v * v),
    ]
    for sign in signs:
        function = FreshTrace.of(lambda t, x, dx, sign=sign: sign(dx), ()).function
        assert switches.outline(function.jaxpr, poles=switches.saturated_poles(function.recording)).margins
    together = survey(lambda t, v: sum(sign(v - place) for place, sign in enumerate(signs)))
    assert together.switched and not together.hides_jumps


def test_a_loops_test_hides_a_jump_unless_the_loop_converges():
    def wrapped(angle):
        return jax.lax.while_loop(lambda angle: angle > np.pi, lambda angle: angle - TAU, angle)

    assert survey(lambda t, v: jax.lax.while_loop(lambda s: s * v < 0, lambda s: -s, 1.0), 1e-7).hides_jumps
    assert survey(lambda t, v: wrapped(t), 1e-6, 1e6).hides_jumps_in_time
    converging = survey(lambda t, v: jnp.sin(kepler(t)) + kepler(v), 1e-3, 1e-6)
    assert not converging.hides_jumps and not converging.hides_jumps_in_time


@pytest.mark.parametrize(
    ("sign", "size", "time"),
    [
        (lambda v: v / jnp.linalg.norm(jnp.array([v, 0.0])), 1e-7, 1),
        (lambda v: (v - 1.5) / jnp.sqrt(4 * (v - 1.5) * (v - 1.5)) + 1000 * v**3, 1e6, 1e-6),
        (lambda v: 1e-3 * v * (v**4) ** -0.25 + jnp.abs(v), 1e-6, 1e6),
        (lambda v: jnp.log(v + 0j).imag, 1e-6, 1e-6),
        (lambda v: jax.lax.fori_loop(0, 40, lambda _, total: total + jnp.arctan(1 / v), 0.0), 1, 1),
    ],
)
def test_a_jump_that_no_operation_shows_is_found_by_sampling_in_any_units(sign, size, time):
    assert survey(lambda t, v: sign(v), size, time).hides_jumps


def test_poles_kinks_steep_edges_and_known_switches_are_no_hidden_jumps():
    def harmless(t, v):
        held = jnp.sign(v - 1) + jnp.arctan(1 / (v + 2)) + jnp.arctan2(v, t - 50)
        held += (v - 2) / jnp.sqrt((v - 2) ** 2 + 1e-14)
        return held + (1 - jnp.cos(v)) / v**2 + jnp.abs(v + 1) ** 0.5 + jnp.float32(v) / (1 + v * v)

    assert not survey(harmless, 1e6).hides_jumps  # at unit size it is all rounding
    assert not survey(
        lambda t, v: 1 / (v - 0.3) + 1 / (v + 1) ** 2 + jnp.tan(v) + v**0.5 + jnp.tanh(v / 1e-6), 1e-6
    ).hides_jumps


def test_a_force_that_jumps_gets_a_notice_and_in_the_rate_no_exponent(notices):
    def smooth(v, u, du, e):
        return jnp.tanh(du / (1 + e * jnp.cos(v))) + u / jnp.linalg.norm(u) + u * jnp.arcsin(jnp.sin(0.3 * u[1]))

    sweep.WithForce("planar", smooth)
    assert not notices
    assert not sweep.WithForce("planar", lambda v, u, du: jnp.arctan(u[1] / u[0]) * u).trace().hides_jumps
    dry = sweep.WithForce("planar", lambda v, u, du: -0.01 * du / jnp.linalg.norm(du))
    assert words(run(model=dry, psi0=0.5, dpsi0=0.1).status) == "hidden_jump"
    assert ["smooth the jump" in notice for notice in notices] == [True, True]


def driven_by(wave, **options):
    def field(t, y):
        return y[1], -2 * y[0] - 0.3 * y[1] + wave(np, t)

    found = run(model=lambda t, x, dx: -2 * x - 0.3 * dx + wave(jnp, t), psi0=0.2, options={"orbits": 0.9, **options})
    return found.psi_final.item(), solve_ivp(field, (0, 0.9 * TAU), [0.2, 0], rtol=1e-10, atol=1e-11).y[0, -1]


def test_triangle_waves_and_saw_teeth_in_their_usual_forms():
    found, exact = driven_by(lambda n, t: n.arcsin(n.sin(t)) + n.arccos(n.cos(3 * t + 1)) + n.arctan(n.tan(t / 2)))
    assert found == pytest.approx(exact, abs=1e-5)


def test_a_cusp_in_time_gets_a_notice_whose_remedy_works(notices):
    assert np.isnan(driven_by(lambda n, t: n.cbrt(n.sin(t)))[0])
    assert len(notices) == 1 and "`max_step`" in notices[0]
    found, exact = driven_by(lambda n, t: n.cbrt(n.sin(t)), max_step=0.1)
    assert found == pytest.approx(exact, abs=1e-5)
