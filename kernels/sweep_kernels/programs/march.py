"""The tuned kernel: a batch of planar trajectories that share one fixed step.

A diffrax step is one block of Cowell steps. sin v and cos v are scalars, sin νv comes from a rotation,
and each lane carries its own error estimate, so that the caller can redo it with a finer step.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..models import pitch_model
from ..models.base import Clock, Parameters
from ..numerics import cowell, quartic, stepping
from ..numerics.cowell import LEAD, ORDER, History
from ..numerics.fusion import store
from ..numerics.nystrom import Nystrom, second_order
from ..numerics.trig import TAU, horner, sincos, wrap
from . import measures

TAIL = LEAD + 2  # samples that one block hands to the next, from one step before its start
TENSION_ACCURACY = 2e-5


class Tally(NamedTuple):
    """What is measured between two stops."""

    psi_high: Array
    psi_low: Array
    tension_min: Array
    cosine_sum: Array
    sine_sum: Array
    log_growth: Array


class Lanes(NamedTuple):
    history: History
    tangent: History | None
    whole_turns: Array  # taken out of the angle, in float64, so that the rest keeps its precision
    angles: tuple[Array, ...]
    tensions: tuple[Array, ...]
    reference: Array  # ψ where the measuring window opens
    recent_error: Array
    worst_error: Array
    tally: Tally


def _between(samples: Sequence[Array]) -> list[Array]:
    """Values that include every extremum of a block: the even samples, and the vertex between each two."""
    fits = [quartic.fit(samples[first : first + 5]) for first in range(0, ORDER, 2)]
    return [*samples[1 : ORDER + 2 : 2], *(horner(fit, quartic.vertex(fit)) for fit in fits)]


def _clocks(p: Parameters, start: Array, h: Array, steps: np.ndarray) -> tuple[list[Clock], Callable[[int], Any]]:
    """The clocks so many steps after `start`, and a function for the sine and cosine of νv at any step."""
    dtype = p["e"].dtype
    v = start + h * steps
    sines, cosines = store(sincos(wrap(v).astype(dtype)))
    sine, cosine = store(sincos(wrap(p["exact_nu"] * start).astype(dtype), 1e-13))

    def phase(step: int) -> tuple[Array, Array]:
        turn_sine, turn_cosine = p["turns"][step]
        return sine * turn_cosine + cosine * turn_sine, cosine * turn_cosine - sine * turn_sine

    return [Clock(v[i], sines[i], cosines[i], phase(step)[0]) for i, step in enumerate(steps.tolist())], phase


class Blocks(diffrax.AbstractSolver):
    """The state is (ψ, ψ') and the solver state is `Lanes`."""

    model: Any
    accuracy: float
    p: Parameters
    h: Array
    window: tuple[Array, Array]

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar = diffrax.LocalLinearInterpolation

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Lanes:
        """Fill the history with Runge-Kutta steps to both sides of the start."""
        p, h = self.p, self.h.astype(y0[0].dtype)
        ends = np.array([*range(-1, -LEAD, -1), *range(1, LEAD + 1)])
        order = np.argsort([0, *ends])

        def surroundings(y0: Any) -> list[Array]:
            def one(y: Any, end: Array) -> tuple[Any, Any]:
                y = jax.tree.map(functools.partial(jnp.where, end == 1), y0, y)
                y, _, info, _, _ = Nystrom().step(terms, t0 + (end - jnp.sign(end)) * self.h, t0 + end * self.h, y, args, None, False)
                return y, (*y, info["a1"])

            found = zip((*y0, terms.vf(t0, y0, args)[1]), jax.lax.scan(one, y0, ends)[1], strict=True)
            return [jnp.concatenate([first[None], others])[order] for first, others in found]

        def history(samples: list[Array]) -> History:
            return cowell.start(samples[0][LEAD - 1], samples[1][LEAD - 1], list(h * h * samples[2]), h)

        whole_turns = y0[0].astype(jnp.float64) - wrap(y0[0].astype(jnp.float64))
        y0 = ((p["exact_psi0"] - whole_turns).astype(h.dtype), y0[1])
        zero = jnp.zeros_like(y0[0])
        samples, variations = jax.jvp(surroundings, (y0,), ((0.6 / measures.natural_frequency(p), zero + 0.8),))
        clocks, _ = _clocks(p, t0, self.h, np.arange(-1, LEAD + 1))
        angles, rates = tuple(samples[0][-TAIL:]), samples[1][-TAIL:]
        tally = Tally(whole_turns, whole_turns, zero, zero, zero, zero)
        tensions = tuple(self._tensions(clocks, angles, list(rates)))
        return Lanes(history(samples), history(variations), whole_turns, angles, tensions, whole_turns, zero, zero, tally)

    def _tensions(self, clocks: Sequence[Clock], angles: Sequence[Array], rates: Sequence[Array]) -> list[Array]:
        """Single precision doubles the vector width, and is far finer than the interpolation between samples."""
        single = functools.partial(jax.tree.map, lambda value: jnp.asarray(value, jnp.float32))
        p = single(Parameters({name: value for name, value in self.p.items() if name != "turns"}))
        tension = pitch_model(self.model).tension
        samples = zip(clocks, angles, rates, strict=True)
        return [store(tension(*single(sample), p, TENSION_ACCURACY)) for sample in samples]

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Lanes, made_jump: Any) -> Any:
        lanes, tally, p = solver_state, solver_state.tally, self.p
        dtype = y0[0].dtype
        h = self.h.astype(dtype)
        clocks, phase = _clocks(p, t0, self.h, np.arange(LEAD + 1, LEAD + ORDER + 1))
        balance = functools.partial(pitch_model(self.model).balance, p=p, accuracy=self.accuracy)
        block = cowell.advance([functools.partial(balance, clock) for clock in clocks], lanes.history, lanes.tangent, h)

        angles = [*lanes.angles, *block.positions]
        tensions = [*lanes.tensions, *self._tensions(clocks, block.positions, block.rates)]
        base = angles[1]
        swings = store(_between([(angle - base).astype(jnp.float32) for angle in angles]))
        offset = lanes.whole_turns + base

        steps = np.arange(2, ORDER + 1, 2)  # every other sample integrates the windowed product well enough
        weights = store((2 * self.h * measures.window(t0 + self.h * steps, *self.window)).astype(dtype))
        shift = (lanes.whole_turns - lanes.reference).astype(dtype)
        weighted = [((angles[step + 1] + shift) * weights[i], phase(step)) for i, step in enumerate(steps.tolist())]

        tangent, log_growth = block.tangent, tally.log_growth
        if tangent is not None:
            dx, drate = cowell.state(tangent, h)
            shrink = store(jax.lax.rsqrt((p["frequency"] * dx) ** 2 + drate**2))
            tangent, log_growth = jax.tree.map(lambda part: part * shrink, tangent), log_growth - measures.log(shrink)

        tally = Tally(
            jnp.maximum(tally.psi_high, offset + functools.reduce(jnp.maximum, swings)),
            jnp.minimum(tally.psi_low, offset + functools.reduce(jnp.minimum, swings)),
            functools.reduce(jnp.minimum, _between(tensions), tally.tension_min),
            tally.cosine_sum + cowell.total([value * cosine for value, (_, cosine) in weighted]),
            tally.sine_sum + cowell.total([value * sine for value, (sine, _) in weighted]),
            log_growth,
        )
        surprise = cowell.total([abs(surprise) for surprise in block.surprises])
        recent = store(measures.fading(ORDER * h) * (lanes.recent_error + surprise))
        turned = store(TAU * jnp.round(angles[-1] * (1 / TAU)))
        lanes = Lanes(
            block.history._replace(second_sum=block.history.second_sum - turned),
            tangent,
            lanes.whole_turns + TAU * jnp.round(turned.astype(jnp.float64) * (1 / TAU)),
            tuple(angle - turned for angle in angles[-TAIL:]),
            tuple(tensions[-TAIL:]),
            lanes.reference,
            recent,
            lanes.worst_error + jnp.where(recent <= lanes.worst_error, 0, recent - lanes.worst_error),  # keeps a NaN
            tally,
        )
        y1 = cowell.state(lanes.history, h)
        return y1, None, {"y0": y0, "y1": y1}, lanes, diffrax.RESULTS.successful


def _error_per_orbit(surprises: Array, p: Parameters, h: Array, accuracy: float) -> Array:
    """The integral over an orbit of the error in ψ'': from truncation, the polynomial sines and rounding."""
    e = p["e"]
    stiffness = (abs(p["n2"]) + 5 * abs(p["A"]) * (1 + e) ** 2 + abs(p["B"]) + abs(p["f"]) + abs(p["S"])) / (1 - e)
    friction = (2 * e + abs(p["gamma"])) / (1 - e)
    truncation = surprises * (cowell.POSITION_ERROR * h * (1 + stiffness) + cowell.RATE_ERROR * friction)
    return measures.rate_weight(1 + e, p) * (truncation + stiffness * accuracy) + 4 * jnp.finfo(e.dtype).eps / h


def march(
    p: Parameters,
    shared: dict[str, Array],
    *,
    model: str,
    accuracy: float,
    lyapunov: bool,
    precision: str,
    fixed_blocks: tuple[int, ...] | None = None,
) -> dict[str, Array]:
    """Integrate from `v0` in steps of `h`, stopping after each count of `blocks`. The first stop opens the window.

    A GPU asks the host whether to go on at every turn of a loop of unknown length; `fixed_blocks`
    repeats the counts at compile time so that it need not.
    """
    h = shared["h"]
    stops = shared["v0"] + h * ORDER * jnp.concatenate([jnp.zeros(1), jnp.cumsum(shared["blocks"])])
    exact = p
    p = jax.tree.map(lambda value: value.astype(precision), p)
    turns = {step: store(sincos((exact["nu"] * h * step).astype(precision))) for step in range(-1, LEAD + ORDER + 1)}
    p = p.but(exact_nu=exact["nu"], exact_psi0=exact["psi0"], frequency=measures.natural_frequency(p), turns=turns)

    def acceleration(v: Array, psi: Array, rate: Array) -> Array:
        clock = Clock(v, *sincos(wrap(v).astype(precision)), sincos(wrap(exact["nu"] * v).astype(precision))[0])
        return jnp.divide(*pitch_model(model).balance(clock, psi, rate, p))

    term, solver = second_order(acceleration), Blocks(model, accuracy, p, h, (stops[1], stops[-1]))
    y = (p["psi0"], p["dpsi0"])
    lanes = solver.init(term, stops[0], stops[1], y, None)
    lanes = lanes if lyapunov else lanes._replace(tangent=None)

    def leg(carry: tuple[Any, Lanes], index: Any) -> tuple[Any, dict[str, Array]]:
        y, lanes = carry
        psi, zero = lanes.whole_turns + lanes.angles[1], jnp.zeros_like(y[0])
        tally = Tally(psi, psi, lanes.tensions[1], zero, zero, zero)
        lanes = lanes._replace(tally=tally, reference=jnp.where(index == 1, psi, lanes.reference))
        if fixed_blocks is None:
            y, lanes = stepping.solve(term, solver, stops[index], stops[index + 1], shared["blocks"][index], y, lanes)
        else:

            def block(count: Array, carry: tuple[Any, Lanes]) -> tuple[Any, Lanes]:
                start = stops[index] + count * ORDER * h
                y, _, _, lanes, _ = solver.step(term, start, start + ORDER * h, carry[0], None, carry[1], False)
                return y, lanes

            y, lanes = jax.lax.fori_loop(0, fixed_blocks[index], block, (y, lanes))
        return (y, lanes), {"psi": lanes.whole_turns + y[0], "dpsi": y[1], **lanes.tally._asdict()}

    carry = (cowell.state(lanes.history, h.astype(precision)), lanes)
    if fixed_blocks is None:
        lanes = lanes._replace(tally=lanes.tally._replace(tension_min=lanes.tensions[1]))
        carry, legs = jax.lax.scan(leg, (carry[0], lanes), jnp.arange(len(shared["blocks"])))
    else:
        found = []
        for index in range(len(fixed_blocks)):
            carry, result = leg(carry, index)
            found.append(result)
        legs = jax.tree.map(lambda *parts: jnp.stack(parts), *found)
    return {**legs, "error": _error_per_orbit(carry[1].worst_error, p, h, accuracy)}
