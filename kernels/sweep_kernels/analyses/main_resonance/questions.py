"""The cusp, the folds and the response curve at one parameter point. A failed point holds NaN and a status."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from ..models.base import Parameters
from ..numerics.fixed_point import LINEAR_TOLERANCE, only_where
from ..status import Status
from . import steering
from .exponent import largest_exponent
from .ladder import Levels, Rung, climb, oscillators, select
from .oscillators import PUBLISHED_OMEGA, Full, Oscillator, softening, stiffness
from .steering import State
from .verdicts import finished, screen, unless

FAINTEST_FRICTION = 1e-6  # below it rounding hides the resonance's width, and the small-γ power laws take over
SECANT_STEPS = 14


def _damped(p: Parameters) -> Parameters:
    """The equation without its periodic force, which is solved for."""
    unforced = Parameters({name: value for name, value in p.items() if name != "E"})
    return unforced.but(gamma=-jnp.maximum(abs(p["gamma"]), FAINTEST_FRICTION))


def _screen(p: Parameters, method: str) -> Array:
    unprinted = (p["n2"] != 3) & (method == "published")
    return unless(screen(p), (unprinted, Status.invalid_parameter), (stiffness(p) <= 0, Status.no_restoring_torque))


def _blank(a: Array, nu: Array, jets: int) -> State:
    return State(jnp.zeros((jets, 2, 2, 1)), a, nu, jnp.asarray(3**-0.5), a)


def _cusp(p: Parameters, method: str, levels: Levels, tolerance: Any) -> tuple[Rung, Array]:
    """The cusp, with E_k first among its values and the first guess as its `extra`; and its status."""
    ladder, status, q = oscillators(method, levels), _screen(p, method), _damped(p)
    width, omega = -q["gamma"], jnp.sqrt(stiffness(p))
    a = jnp.minimum(jnp.sqrt(2 * width * omega / (3**0.5 * abs(softening(p)))), 2)
    scale = 2 / 3**0.5 * a * width * omega  # about E_k
    allowed = tolerance * jnp.minimum(1, 100 * scale)

    def solve(oscillator: Oscillator, start: Rung, wanted: Array) -> Rung:
        precision = 0.03 * allowed / scale if isinstance(oscillator, Full) else 1e-13
        state, error = steering.settle(oscillator, steering.cusp, start.state, q, precision, wanted)
        values = jnp.stack(
            [state.force, 0.3 * scale * state.nu / jnp.maximum(width, 1e-3), 0.1 * scale * jnp.log(state.a)]
        )
        return Rung(state, values, error * scale)

    guess = _blank(a, jnp.maximum(omega - jnp.sign(softening(p)) * 3**0.5 / 2 * width, omega / 2), 3)
    first = solve(ladder[0], Rung(guess, a, a), status == Status.ok)
    exists = jnp.isfinite(first.error)
    found = climb(ladder, solve, first, allowed, exists)._replace(extra=first.state)
    return found, unless(status, (~exists, Status.left_libration), (~jnp.isfinite(found.error), Status.not_converged))


def _printed_threshold(p: Parameters) -> Array:
    friction = jnp.where(p["gamma"] == 0, 1, abs(p["gamma"]))
    return jnp.where(p["gamma"] == 0, 0, jnp.sqrt(friction**1.5 / (2**0.5 * PUBLISHED_OMEGA**2)))


def threshold(
    p: Parameters, tolerance: Any, method: str, levels: Levels, adjoint_tolerance: Any = LINEAR_TOLERANCE
) -> dict[str, Array]:
    oscillator, fixed = oscillators(method, levels)[-1], stop_gradient(p)
    found, status = _cusp(fixed, method, levels, tolerance)
    swing, tension = oscillator.extremes(found.state.field, found.state.a, found.state.nu, _damped(fixed))
    status = unless(status, (~(swing < jnp.pi / 2), Status.left_libration))

    safe = only_where(status == Status.ok, p)
    q = _damped(safe)
    state = steering.differentiable(oscillator, steering.cusp, found.state, q, adjoint_tolerance)
    faint = jnp.where(abs(safe["gamma"]) < FAINTEST_FRICTION, abs(safe["gamma"]) / FAINTEST_FRICTION, 1)
    root = jnp.where(faint > 0, jnp.sqrt(jnp.where(faint > 0, faint, 1)), 0)
    smooth = {
        "E_k": _printed_threshold(safe) if method == "published" else state.force * faint * root,
        "nu_k": state.nu
        + (1 - faint) * jnp.sign(softening(safe)) * FAINTEST_FRICTION * (0.5 if method == "published" else 3**0.5 / 2),
        "a_k": abs(oscillator.harmonic(state.field, state.a, q)) * root,
    }
    error = (found.error + 1e-14 * found.values[0]) * stop_gradient(faint * root)
    return finished(status, p, smooth, {"error_estimate": error, "tension_min": tension})


def _excess(turn: Array) -> tuple[Array, Array]:
    """log(E/E_k) at the fold whose cot φ is exp(turn) times the cusp's, for a cubic spring; and its slope."""
    return jnp.log1p(jnp.expm1(2 * turn) / 4) - turn / 2, 1.5 * jnp.expm1(2 * turn) / (3 + jnp.exp(2 * turn))


def _turn(excess: Array, side: Array) -> Array:
    turn = side * (jnp.sqrt(8 * excess / 3) + 2 * excess)
    for _ in range(5):
        value, slope = _excess(turn)
        turn -= (value - excess) / slope
    return turn


def _fold(
    p: Parameters, cusp: Rung, side: Array, method: str, levels: Levels, tolerance: Any, wanted: Array
) -> tuple[Rung, Array]:
    """One fold, by the secant method along the curve of folds. `extra` is its excess and d log E / d excess."""
    ladder, q, ratio = oscillators(method, levels), _damped(p), abs(p["E"]) / cusp.state.force
    width = -q["gamma"]

    def solve(oscillator: Oscillator, start: Rung, wanted: Array) -> Rung:
        precision = jnp.minimum(0.003 * tolerance / width, 1e-8) if isinstance(oscillator, Full) else 1e-13
        # The first guess is as far above its own cusp as the force is above the true one.
        tip = cusp.state if isinstance(oscillator, Full) else cusp.extra

        def step(carry: Any) -> Any:
            count, state, excess, slope, miss, _ = carry
            trial = jnp.where(count == 0, excess, jnp.clip(excess - miss / slope, excess / 8, excess + 0.4))
            cotangent = tip.cotangent * jnp.exp(_turn(trial, side))
            growth = (cotangent + 1 / cotangent) / (state.cotangent + 1 / state.cotangent)  # of a², for a cubic spring
            state = state._replace(a=jnp.minimum(state.a * jnp.sqrt(growth), state.a + 0.7), cotangent=cotangent)
            state, error = steering.settle(oscillator, steering.fold(), state, q, precision, going(carry))
            new_miss = jnp.log(state.force / (ratio * tip.force))
            measurable = (count > 0) & (abs(trial - excess) > 1e3 * precision)
            return (
                count + 1,
                state,
                trial,
                jnp.where(measurable, (new_miss - miss) / (trial - excess), slope),
                new_miss,
                error,
            )

        def going(carry: Any) -> Array:
            count, _, _, slope, miss, error = carry
            return wanted & (count < SECANT_STEPS) & (abs(miss) > 3 * precision + error) & (slope > 0.01)

        begin: Any = (0, start.state, *start.extra, jnp.inf, 0.0)
        _, state, excess, slope, miss, error = jax.lax.while_loop(going, step, begin)
        error = jnp.where(
            abs(miss) <= 3 * precision + error, (error + abs(miss)) * (width + abs(state.nu - cusp.state.nu)), jnp.inf
        )
        return Rung(state, jnp.stack([state.nu, 0.01 * state.a]), error, (excess, slope))

    excess = jnp.log(ratio)
    # Start near the cusp when the force is far above it: the secant steps then follow the curve outward.
    start = Rung(
        _blank(cusp.extra.a, cusp.extra.nu, 2), excess, excess, (jnp.minimum(excess, jnp.where(side > 0, 9, 0.8)), 1.0)
    )
    first = solve(ladder[0], start, wanted)
    exists = jnp.isfinite(first.error)
    a, nu = first.state.a * cusp.state.a / cusp.extra.a, first.state.nu + cusp.state.nu - cusp.extra.nu
    found = climb(ladder, solve, first._replace(state=first.state._replace(a=a, nu=nu)), tolerance, exists)
    return found, unless(
        Status.ok, (~exists, Status.left_libration), (~jnp.isfinite(found.error), Status.not_converged)
    )


def jumps(p: Parameters, tolerance: Any, method: str, levels: Levels, sides: Any = (1.0, -1.0)) -> dict[str, Array]:
    """Side 1 is the fold of small amplitude, from which it jumps up. Give one side twice to ignore the other."""
    oscillator, fixed = oscillators(method, levels)[-1], stop_gradient(p)
    cusp, status = _cusp(fixed, method, levels, tolerance)
    critical = jnp.maximum(cusp.values[0], _printed_threshold(fixed) if method == "published" else 0)
    undamped = abs(fixed["gamma"]) < FAINTEST_FRICTION
    status = unless(
        status, (undamped & (fixed["E"] != 0), Status.undamped), (abs(fixed["E"]) <= critical, Status.no_jump)
    )
    sides = jnp.asarray(sides)
    folds, causes = jax.vmap(lambda side: _fold(fixed, cusp, side, method, levels, tolerance, status == Status.ok))(
        sides
    )
    swing, tension = jax.vmap(lambda state: oscillator.extremes(state.field, state.a, state.nu, _damped(fixed)))(
        folds.state
    )
    status = unless(status, (True, causes.max()), (~(swing.max() < jnp.pi / 2), Status.left_libration))

    safe = only_where(status == Status.ok, p)
    q = _damped(safe)

    def located(fold: Rung, side: Array) -> tuple[Array, Array]:
        gain = 1 / (fold.extra[1] * _excess(_turn(fold.extra[0], side))[1])
        state = steering.differentiable(oscillator, steering.fold(abs(safe["E"]), gain), fold.state, q)
        return state.nu, abs(oscillator.harmonic(state.field, state.a, q))

    nu, a = jax.vmap(located)(folds, sides)
    smooth = {"nu_jump_up": nu[0], "nu_jump_down": nu[1], "a_jump_up": a[0], "a_jump_down": a[1]}
    plain = {
        "error_estimate": folds.error.max() + 1e-15,
        "tension_min": tension.min(),
        "tension_jump_up": tension[0],
        "tension_jump_down": tension[1],
    }
    return finished(status, p, smooth, plain)


def response(p: Parameters, tolerance: Any, span: Any, method: str, levels: Levels) -> dict[str, Array]:
    """The point of the resonance curve at `branch`, which runs from −1 (far below resonance) to 1 (far above)."""
    ladder, q, force = oscillators(method, levels), _damped(p), abs(p["E"])
    oscillator, width, omega = ladder[-1], -q["gamma"], jnp.sqrt(stiffness(p))
    status = unless(
        _screen(p, method), (abs(p["gamma"]) < FAINTEST_FRICTION, Status.undamped), (force == 0, Status.unforced)
    )
    # Uniform in the inverse hyperbolic sine: dense about the peak, sparse in the tails.
    detuning = -jnp.sinh(p["branch"] * jnp.arcsinh(2 * span / width))

    def climb_to(guess: State, backbone: Array, wanted: Array) -> tuple[Rung, Array]:
        goal = steering.on_curve(force, detuning, backbone)
        own = q.but(gamma=jnp.where(backbone, -1e-3, q["gamma"]))

        def solve(oscillator: Oscillator, start: Rung, wanted: Array) -> Rung:
            state, error = steering.settle(
                oscillator, goal, start.state, own, 0.03 * tolerance if isinstance(oscillator, Full) else 1e-13, wanted
            )
            return Rung(state, jnp.stack([state.nu, state.a]), error)

        first = solve(ladder[0], Rung(guess, force, force), wanted)
        exists = jnp.isfinite(first.error) & (first.state.a < jnp.pi)
        return climb(ladder, solve, first, tolerance, exists), exists

    def both(previous: State, backbone: Array) -> tuple[State, Any]:
        found, exists = climb_to(_blank(previous.a, previous.nu, 2), backbone, status == Status.ok)
        return _blank(found.state.a, found.state.nu, 2), (found, exists)

    nu = jnp.sqrt(omega**2 + (detuning * width / 2) ** 2) - detuning * width / 2
    guess = _blank(jnp.minimum(force / (width * nu * jnp.hypot(1, detuning)), 1.0), nu, 2)
    pair, exists = jax.lax.scan(both, guess, jnp.array([False, True]))[1]
    found, backbone = (jax.tree.map(lambda part, i=i: part[i], pair) for i in range(2))
    state = found.state
    swing, tension = oscillator.extremes(state.field, state.a, state.nu, q)
    left = (~exists[0], Status.left_libration), (~jnp.isfinite(found.error), Status.not_converged)
    status = unless(status, *left, (~(swing < jnp.pi / 2), Status.left_libration))

    local, harmonic = steering.local(oscillator, state, q), oscillator.harmonic(state.field, state.a, q)
    if isinstance(oscillator, Full):
        exponent, total = largest_exponent(oscillator, state, q), width / jnp.sqrt(1 - p["e"] ** 2)
    else:  # the eigenvalues of the averaged equations
        determinant = (abs(local.R) ** 2 + 2 * (jnp.conj(local.R) * local.D).real) / oscillator.slope(state.nu) ** 2
        total = 2 * local.R.imag / oscillator.slope(state.nu)
        exponent = jnp.sqrt(jnp.maximum(total**2 / 4 - determinant, 0)) - total / 2
    excited = p["gamma"] > 0  # the time reverse: exponents change sign, and their sum is known
    plain = {
        "nu": state.nu,
        "amplitude": abs(harmonic),
        "phase": jnp.where(excited, -1, 1) * jnp.angle(local.R / harmonic),
        "nu_backbone": select(jnp.isfinite(backbone.error), backbone.state.nu, jnp.nan),
        "exponent": exponent + excited * total,
        "tension_min": tension,
        "error_estimate": found.error + 1e-15,
    }
    return finished(status, p, {}, plain)
