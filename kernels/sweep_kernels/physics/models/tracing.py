"""Looking into a user's traced function, for its switches and for what the fused compiler lacks."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend import core

from ...spec import Values
from ..orbit import OrbitPhase
from . import loops, switches, waves
from .recording import Recording
from .sampling import sampled
from .traced import TracedFunction
from .user import PREFIX, Survey, UserEquation

MAX_MARGINS = 64  # of switches; each is searched for a zero in every step
LARGE = 400  # operations; the fixed-step kernel then takes five seconds to compile
MAX_OPERATIONS = 4000  # with the derivative; LLVM would need longer than XLA for more


def _operations(jaxpr: core.Jaxpr) -> int:
    """Roughly, once arrays are unrolled and elementary functions written out."""
    count = 0
    for equation in jaxpr.eqns:
        bodies = list(core.jaxprs_in_params(equation.params))
        elementary = "accuracy" in equation.params or equation.primitive.name in ("pow", "atan2", "rem")
        size = math.prod(getattr(equation.outvars[0].aval, "shape", ())) if equation.outvars else 0
        count += sum(map(_operations, bodies)) if bodies else size * (30 if elementary else 1)
    return count


def survey(function: TracedFunction, defaults: Sequence[float | None]) -> Survey:
    """Find out what kind of function of (t, x, x') this is: whether it is smooth, and where it jumps if it is not."""
    jaxpr, poles = function.jaxpr, _saturated_poles(function.recording)
    seen = _evaluated(jaxpr, poles=poles)
    if not (edges := len(seen.margins) <= MAX_MARGINS):  # they would crowd out the true switches
        seen = _evaluated(jaxpr, poles=poles, edges=False)
    locatable = len(seen.margins) <= MAX_MARGINS and function.has_rules_for_every_part
    in_loops = loops.jumps(function.recording, defaults)
    hidden = in_loops | seen.hidden if locatable else in_loops | seen.hidden | seen.jumps
    (time,) = waves.dependence(jaxpr, [waves.Time.LINEARLY] + [waves.Time.NOT_AT_ALL] * (len(jaxpr.in_avals) - 1))
    return Survey(
        smooth=not (seen.margins or seen.rough or in_loops) and function.differentiable,
        large=_operations(jaxpr.jaxpr) > LARGE,
        switched=bool(seen.margins) and locatable,
        edges=edges,
        hides_jumps=switches.Depends.STATE in hidden,
        hides_jumps_in_time=switches.Depends.TIME in hidden,
        hides_pulses=seen.hidden_pulses or (seen.pulses and not locatable),
        depends_on_time=time != waves.Time.NOT_AT_ALL,
        only_waves=time == waves.Time.AS_WAVES,
    )


def _evaluated(jaxpr: core.ClosedJaxpr, **settings: Any) -> switches.Evaluation:
    """Evaluate the function abstractly. Of the arrays in the result, only their number has a meaning."""
    found: list[switches.Evaluation] = []

    def evaluate(t: Array, x: Array, rate: Array, *values: Array) -> None:
        found.append(switches.evaluate(jaxpr, t, x, rate, values, None, **settings))

    with jax.enable_x64(True):
        jax.eval_shape(evaluate, *jaxpr.in_avals)
    return found[0]


@functools.lru_cache(maxsize=8)
def _saturated_poles(recording: Recording) -> switches.Poles:
    return _evaluated(recording.jaxpr).saturated


def has_switches(function: TracedFunction) -> bool:
    """Whether the function has a true jump or kink, as opposed to a smoothed one."""

    def of_state(t: Array, x: Array, rate: Array, *values: Array) -> list[Array]:
        return function.recording(x, x, rate, *values)  # in the state, unlike the time, a smoothed jump is no switch

    with jax.enable_x64(True):
        seen = _evaluated(jax.make_jaxpr(of_state)(*function.jaxpr.in_avals), edges=False)
    return bool(seen.margins or seen.rough)


def jumps_at_a_pole(force: TracedFunction, defaults: Sequence[float | None]) -> bool:
    """Whether a force has a quotient such as that of arctan(1 / du[1]), whose divisor passes through zero."""
    if not (poles := _saturated_poles(force.recording)):
        return False

    def divisors(t: Array, direction: Array, rate: Array, values: list[Array]) -> Array:
        unit = direction / jnp.linalg.norm(direction)
        return jnp.array(switches.evaluate(force.jaxpr, t, unit, rate, values, None, poles=poles).divisors)

    found = sampled(divisors, (3,), defaults)
    return bool(((found > 0).any(axis=0) & (found < 0).any(axis=0)).any())


class OnBranches(NamedTuple):
    """See `switches.Evaluation`. The margins and the powers lie along the first axis."""

    value: Array
    branches: tuple[Array, ...]
    margins: Array
    powers: Array


def on_branches(
    model: UserEquation,
    t: Array,
    x: Array,
    rate: Array,
    p: Values,
    held: Sequence[Array] | None = None,
    pulses: bool = True,
) -> OnBranches:
    """On the `held` branches, or else on its own. Cells are on the last axis, and x may have a first one as well."""
    jaxpr, poles = model.function.jaxpr, _saturated_poles(model.function.recording)

    def one(t: Array, x: Array, rate: Array, values: list[Array], held: Sequence[Array] | None) -> OnBranches:
        t, x, rate, *values = (jnp.asarray(number, jnp.float64) for number in (t, x, rate, *values))
        evaluation = switches.evaluate(jaxpr, t, x, rate, values, held, pulses, model.survey.edges, poles)
        margins, powers = jnp.array(evaluation.margins, float), jnp.array(evaluation.powers, float)
        return OnBranches(evaluation.value, tuple(evaluation.branches), margins, powers)

    batch = jax.vmap(one, -1, -1)
    if x.ndim == 2:
        batch = jax.vmap(batch, (0, 0, 0, None, None), -2)
    result = batch(jnp.broadcast_to(t, x.shape), x, rate, [p[PREFIX + name] for name in model.names], held)
    return result._replace(value=result.value.astype(x.dtype), margins=result.margins.astype(x.dtype))


def obstacle(model: UserEquation) -> str | None:
    """What keeps the function or its derivative from the fused compiler, if anything."""
    from ...compiler.graph import Untranslatable
    from ...compiler.signature import Slot
    from ...compiler.translate import translate

    if "callback" in model.function.record:
        return "a callback"

    def program(p: dict[str, Array], _: object) -> dict[str, Array]:
        def acceleration(x: Array, rate: Array) -> Array:
            return model.equation(OrbitPhase(p["t"], 0.0, 1.0), (x,), (rate,), p).torques[0]

        state = p["x"], p["rate"]
        results = {"value": acceleration(*state)}
        if model.function.differentiable:
            results["slope"] = jax.jvp(acceleration, state, state)[1]
        held = on_branches(model, p["t"], *state, p).branches
        return results | {"margins": on_branches(model, p["t"], *state, p, held).margins}

    try:
        translate(program, dict.fromkeys(("t", "x", "rate", *model.inputs), Slot((), "float64")), {}, MAX_OPERATIONS)
    except Untranslatable as error:
        return str(error)
    return None
