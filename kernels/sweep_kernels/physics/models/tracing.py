"""Looking into a user's function."""

import functools
import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend import core

from ...records import Numbers
from ...spec import Values
from ..orbit import OrbitPhase
from . import switches, waves
from .user import PREFIX, Survey, UserEquation, UserFunction

MAX_MARGINS = 64  # of switches; each is searched for a zero in every step
LARGE = 400  # operations; the fixed-step kernel then takes five seconds to compile
MAX_OPERATIONS = 4000  # with the derivative; LLVM would need longer than XLA for more


class NotANumber(Exception):
    """The function's result is not one real number. The argument describes it."""


def _operations(jaxpr: core.Jaxpr) -> int:
    """Roughly, once arrays are unrolled and elementary functions written out."""
    count = 0
    for equation in jaxpr.eqns:
        bodies = list(core.jaxprs_in_params(equation.params))
        elementary = "accuracy" in equation.params or equation.primitive.name in ("pow", "atan2", "rem")
        size = math.prod(getattr(equation.outvars[0].aval, "shape", ())) if equation.outvars else 0
        count += sum(map(_operations, bodies)) if bodies else size * (30 if elementary else 1)
    return count


def _digest(function: UserFunction, names: tuple[str, ...]) -> tuple[str, jax.stages.Traced]:
    """Of what the function computes, constants and helpers included; and the traced function."""
    traced = jax.jit(function).trace(*[np.float64(0)] * (3 + len(names)))
    text = traced.lower(lowering_platforms=("cpu",)).as_text()
    constants = b"".join(np.asarray(constant).tobytes() for constant in traced.jaxpr.consts)
    return hashlib.sha256(f"{names}{text}".encode() + constants).hexdigest(), traced


def survey(function: UserFunction, names: tuple[str, ...]) -> Survey:
    def positional(t: Array, x: Array, rate: Array, *values: Array) -> Numbers:  # its name is part of stores' digests
        return function(t, x, rate, **dict(zip(names, values, strict=True)))

    def derivative(t: Array, x: Array, rate: Array, *values: Array) -> Numbers:
        return jax.jvp(lambda x, rate: positional(t, x, rate, *values), (x, rate), (rate, x))

    evaluations: list[switches.Evaluation] = []

    def evaluate(t: Array, x: Array, rate: Array, *values: Array) -> None:
        for edges in (True, False):
            evaluations.append(switches.evaluate(traced.jaxpr, t, x, rate, values, None, edges=edges))

    with jax.enable_x64(True):
        digest, traced = _digest(positional, names)
        result = traced.out_info
        if getattr(result, "shape", None) != () or result.dtype.kind not in "fi":
            raise NotANumber(jax.tree.map(lambda leaf: f"{leaf.dtype}{list(leaf.shape)}", result))
        try:
            derivative_digest: str | None = _digest(derivative, names)[0]
        except Exception:  # whatever JAX or a custom rule raises; the motion itself can still be integrated
            derivative_digest = None
        jax.eval_shape(evaluate, *[np.float64(0)] * (3 + len(names)))

    edges = len(evaluations[0].margins) <= MAX_MARGINS  # else they would crowd out the true switches
    seen, differentiable = evaluations[0 if edges else 1], derivative_digest is not None
    locatable = len(seen.margins) <= MAX_MARGINS and differentiable
    hidden = seen.hidden if locatable else seen.hidden | seen.jumps
    (time,) = waves.dependence(traced.jaxpr, [waves.Time.LINEARLY] + [waves.Time.NOT_AT_ALL] * (2 + len(names)))
    return Survey(
        digest=digest,
        derivative_digest=derivative_digest,
        smooth=not seen.margins and not seen.rough and differentiable,
        large=_operations(traced.jaxpr.jaxpr) > LARGE,
        switched=bool(seen.margins) and locatable,
        edges=edges,
        hides_jumps=switches.Depends.STATE in hidden,
        hides_jumps_in_time=switches.Depends.TIME in hidden,
        hides_pulses=seen.hidden_pulses or (seen.pulses and not locatable),
        depends_on_time=time != waves.Time.NOT_AT_ALL,
        only_waves=time == waves.Time.AS_WAVES,
    )


def has_switches(function: UserFunction, names: tuple[str, ...]) -> bool:
    """Whether it has a true jump or kink. The time is passed as a state, in which a smoothed one is no switch."""
    found: list[bool] = []

    def positional(t: Array, x: Array, rate: Array, *values: Array) -> Numbers:
        return function(x, x, rate, **dict(zip(names, values, strict=True)))

    def evaluate(t: Array, x: Array, rate: Array, *values: Array) -> None:
        seen = switches.evaluate(traced, t, x, rate, values, None, edges=False)
        found.append(bool(seen.margins) or seen.rough)

    with jax.enable_x64(True):
        arguments = [np.float64(0)] * (3 + len(names))
        traced = jax.make_jaxpr(positional)(*arguments)
        jax.eval_shape(evaluate, *arguments)
    return found[0]


class OnBranches(NamedTuple):
    """See `switches.Evaluation`. The margins and the powers lie along the first axis."""

    value: Array
    branches: tuple[Array, ...]
    margins: Array
    powers: Array


@functools.lru_cache(maxsize=8)
def _traced(model: UserEquation) -> core.ClosedJaxpr:
    def positional(t: Array, x: Array, rate: Array, *values: Array) -> Array:
        return model.function(t, x, rate, **dict(zip(model.names, values, strict=True)))

    return jax.make_jaxpr(positional)(*[jax.ShapeDtypeStruct((), "float64")] * (3 + len(model.names)))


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
    traced = _traced(model)

    def one(t: Array, x: Array, rate: Array, values: list[Array], held: Sequence[Array] | None) -> OnBranches:
        t, x, rate, *values = (jnp.asarray(number, jnp.float64) for number in (t, x, rate, *values))
        evaluation = switches.evaluate(traced, t, x, rate, values, held, pulses, model.survey.edges)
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

    def program(p: dict[str, Array], _: object) -> dict[str, Array]:
        def acceleration(x: Array, rate: Array) -> Array:
            return model.equation(OrbitPhase(p["t"], 0.0, 1.0), (x,), (rate,), p).torques[0]

        state = p["x"], p["rate"]
        results = {"value": acceleration(*state)}
        if model.survey.derivative_digest:
            results["slope"] = jax.jvp(acceleration, state, state)[1]
        held = on_branches(model, p["t"], *state, p).branches
        return results | {"margins": on_branches(model, p["t"], *state, p, held).margins}

    try:
        translate(program, dict.fromkeys(("t", "x", "rate", *model.inputs), Slot((), "float64")), {}, MAX_OPERATIONS)
    except Untranslatable as error:
        return str(error)
    return None
