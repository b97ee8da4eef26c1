"""Surveying a user's traced function, evaluating it in a kernel, and finding what the fused compiler lacks of it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend import core

from ...records import Real, State, Values
from . import jump_search, loops, switches, waves
from .survey import PREFIX, SIZE_UNIT, TIME_UNIT, TraceSurvey, UsersTrace
from .switches import Held
from .traced import TracedFunction

MAX_MARGINS = 64  # of switches; each is searched for a zero in every step
LARGE = 400  # operations; the fixed-step kernel then takes five seconds to compile
MAX_OPERATIONS = 4000  # with the derivative; LLVM would need longer than XLA for more


def _operations(jaxpr: core.Jaxpr) -> int:
    """Count the operations roughly, once arrays are unrolled and elementary functions written out."""
    count = 0
    for equation in jaxpr.eqns:
        bodies = list(core.jaxprs_in_params(equation.params))
        elementary = "accuracy" in equation.params or equation.primitive.name in ("pow", "atan2", "rem")
        size = math.prod(getattr(equation.outvars[0].aval, "shape", ())) if equation.outvars else 0
        count += sum(map(_operations, bodies)) if bodies else size * (30 if elementary else 1)
    return count


def survey(function: TracedFunction, defaults: Sequence[float | None], search: bool) -> TraceSurvey:
    """Find out what kind of function of (t, x, x') this is: whether it is smooth, and where it jumps if it is not.

    With `search`, it is also sampled for jumps that its operations do not show.
    """
    jaxpr, poles = function.jaxpr, switches.saturated_poles(function.recording)
    seen = switches.outline(jaxpr, poles=poles)
    if not (edges := len(seen.margins) <= MAX_MARGINS):  # they would crowd out the true switches
        seen = switches.outline(jaxpr, poles=poles, edges=False)
    locatable = len(seen.margins) <= MAX_MARGINS and function.has_rules_for_every_part
    unseen = loops.jumps(function.recording, defaults)
    if search and any(jump_search.in_equation(function, tuple(defaults), edges)):
        unseen |= switches.Depends.STATE
    hidden = unseen | seen.hidden if locatable else unseen | seen.hidden | seen.jumps
    (time,) = waves.dependence(jaxpr, [waves.Time.LINEARLY] + [waves.Time.NOT_AT_ALL] * (len(jaxpr.in_avals) - 1))
    return TraceSurvey(
        smooth=not (seen.margins or seen.rough or unseen) and function.differentiable,
        large=_operations(jaxpr.jaxpr) > LARGE,
        switched=bool(seen.margins) and locatable,
        edges=edges,
        hides_jumps=switches.Depends.STATE in hidden,
        hides_jumps_in_time=switches.Depends.TIME in hidden,
        hides_pulses=seen.hidden_pulses or (seen.pulses and not locatable),
        depends_on_time=time != waves.Time.NOT_AT_ALL,
        only_waves=time == waves.Time.AS_WAVES,
    )


def has_switches(function: TracedFunction) -> bool:
    """Say whether the function has a true jump or kink, as opposed to a smoothed one."""

    def of_state(t: Array, x: Array, rate: Array, *values: Array) -> list[Array]:
        return function.recording(x, x, rate, *values)  # in the state, unlike the time, a smoothed jump is no switch

    with jax.enable_x64(True):
        seen = switches.outline(jax.make_jaxpr(of_state)(*function.jaxpr.in_avals), edges=False)
    return bool(seen.margins or seen.rough)


def acceleration(trace: UsersTrace, t: Real, x: Array, rate: Array, p: Values) -> Array:
    """Evaluate the function in each cell. The arguments and the result are in the kernels' units."""

    def one(t: Array, x: Array, rate: Array, values: Values) -> Array:
        return jnp.asarray(trace.function(t, x, rate, **values), jnp.float64)

    t, x_given, rate, factor = trace.in_users_units(jnp.broadcast_to(t, x.shape), x, rate, p)
    return (jax.vmap(one)(t, x_given, rate, {name: p[PREFIX + name] for name in trace.names}) * factor).astype(x.dtype)


class OnBranches(NamedTuple):
    """A `switches.Evaluation` in each cell. The margins and the powers lie along the first axis."""

    value: Array
    branches: tuple[Array, ...]
    margins: Array
    powers: Array


def on_branches(
    trace: UsersTrace, t: Real, state: State, p: Values, held: Held = None, pulses: bool = True
) -> OnBranches:
    """Evaluate the function on the `held` branches of its switches, or else on its own.

    The arguments and the value are in the kernels' units. Cells are on the last axis, and there may be a first one too.
    """
    jaxpr, edges, poles = trace.function.jaxpr, trace.survey.edges, switches.saturated_poles(trace.function.recording)

    def one(t: Array, x: Array, rate: Array, values: list[Real], held: Held) -> OnBranches:
        t, x, rate, *wide = (jnp.asarray(number, jnp.float64) for number in (t, x, rate, *values))
        evaluation = switches.evaluate(jaxpr, t, x, rate, wide, held, keeps_pulses=pulses, edges=edges, poles=poles)
        margins, powers = jnp.array(evaluation.margins, float), jnp.array(evaluation.powers, float)
        return OnBranches(evaluation.value, tuple(evaluation.branches), margins, powers)

    batch, (x, rate) = jax.vmap(one, -1, -1), state
    if x.ndim == 2:
        batch = jax.vmap(batch, (0, 0, 0, None, None), -2)
    t, x_given, rate, factor = trace.in_users_units(jnp.broadcast_to(t, x.shape), x, rate, p)
    result = batch(t, x_given, rate, [p[name] for name in trace.inputs], held)
    return result._replace(value=(result.value * factor).astype(x.dtype), margins=result.margins.astype(x.dtype))


def obstacle(trace: UsersTrace) -> str | None:
    """Name what keeps the function or its derivative from the fused compiler, if anything does."""
    from ...compiler.frontend.translate import translate
    from ...compiler.graph import Untranslatable
    from ...compiler.signature import Slot

    if "callback" in trace.function.record:
        return "a callback"

    def program(given: dict[str, Array], _: object) -> dict[str, Array]:
        p: Values = {**given, TIME_UNIT: 1.0, SIZE_UNIT: 1.0}
        t, state = given["t"], (given["x"], given["rate"])
        results = {"value": acceleration(trace, t, *state, p)}
        if trace.function.differentiable:
            results["slope"] = jax.jvp(lambda x, rate: acceleration(trace, t, x, rate, p), state, state)[1]
        held = on_branches(trace, t, state, p).branches
        return results | {"margins": on_branches(trace, t, state, p, held).margins}

    try:
        translate(program, dict.fromkeys(("t", "x", "rate", *trace.inputs), Slot((), "float64")), {}, MAX_OPERATIONS)
    except Untranslatable as error:
        return str(error)
    return None
