"""The places where a user's function jumps or has a kink, found in its traced form.

Each `sign`, `abs`, `max`, `floor`, `mod` or comparison of something that moves is a switch. With every
switch held on one branch the function is smooth, even a little past the point where it should change.
An integrator can then find that point as it finds the edge of the Earth's shadow.

A smooth pulse or edge in time is usually made of `exp`, `tanh` or the like, whose argument is gentle however
short the pulse. So that argument's passing a level counts as a switch too, and a step then ends on the pulse.
The same goes for a smoothed jump in the state, such as `tanh(dx / eps)` or `dx / sqrt(dx**2 + eps**2)`.

Smooth operations can hide a switch too. `arcsin(sin(t))` is a triangle wave. And in `arctan(1 / dx)` the quotient has a
pole, which the arctangent *saturates*: it makes the infinite values on either side finite, and so leaves a jump.
"""

import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend import core

from ...compiler.frontend import jaxprs
from .dependence import Depends, any_of
from .recording import Recording

LONGEST_UNROLLED = 32  # turns of a scan, such as the bisection in `jnp.interp`


class Switch(NamedTuple):
    """An operation with several smooth branches.

    `branch` takes the operation's arguments, and says which branch they lie on. `value` and `margins` take a branch and
    then the arguments. A margin is positive while the branch is right, and passes smoothly through zero where it ends.
    """

    branch: Callable[..., Array]
    value: Callable[..., Array]
    margins: Callable[..., list[Array]]
    stepped: bool = False  # the value is constant along a branch


def _sided(side: Array, distance: Array) -> list[Array]:
    return [jnp.where(side, distance, -distance)]


def _comparison(holds: Callable[[Array, Array], Array], sign: int) -> Switch:
    return Switch(holds, lambda true, a, b: true, lambda true, a, b: _sided(true, sign * (a - b)), stepped=True)


def _extreme(sign: int) -> Switch:
    return Switch(
        lambda a, b: sign * (a - b) > 0,
        lambda first, a, b: jnp.where(first, a, b),
        lambda first, a, b: _sided(first, sign * (a - b)),
    )


def _staircase(rounded: Callable[[Array], Array], below: float) -> Switch:
    return Switch(rounded, lambda n, x: n, lambda n, x: [x - (n - below), (n - below + 1) - x], stepped=True)


def _truncation_margins(n: Array, x: Array) -> list[Array]:
    return [x - jnp.where(n > 0, n, n - 1), jnp.where(n < 0, n, n + 1) - x]


def _unwrapped_angle(upper: Array, y: Array, x: Array) -> Array:
    angle = lax.atan2(y, x)
    crossed = (x < 0) & (upper != (angle > 0))
    return angle + jnp.where(crossed, jnp.where(upper, 2, -2) * jnp.pi, 0).astype(angle.dtype)


def _triangle(n: Array, angle: Array) -> Array:
    """Return arcsin(sin(angle)), on the slope that passes through nπ."""
    return (1 - 2 * (n % 2)) * (angle - n * jnp.pi)


TRIANGLE = Switch(
    lambda angle: jnp.round(angle / jnp.pi),
    _triangle,
    lambda n, angle: [angle / jnp.pi - n + 0.5, n + 0.5 - angle / jnp.pi],
)
SWITCHES = {
    "lt": _comparison(operator.lt, -1),
    "le": _comparison(operator.le, -1),
    "lt_to": _comparison(operator.lt, -1),  # those of `searchsorted`
    "le_to": _comparison(operator.le, -1),
    "gt": _comparison(operator.gt, 1),
    "ge": _comparison(operator.ge, 1),
    "max": _extreme(1),
    "min": _extreme(-1),
    "abs": Switch(lambda x: x >= 0, lambda up, x: jnp.where(up, x, -x), _sided),
    "sign": Switch(jnp.sign, lambda s, x: s, lambda s, x: [jnp.where(s == 0, -abs(x), s * x)], stepped=True),
    "signbit": Switch(jnp.signbit, lambda down, x: down, lambda down, x: _sided(down, -x), stepped=True),
    "floor": _staircase(jnp.floor, 0),
    "ceil": _staircase(jnp.ceil, 1),
    "round": _staircase(jnp.round, 0.5),
    "truncate": Switch(jnp.trunc, lambda n, x: n, _truncation_margins, stepped=True),
    "rem": Switch(
        lambda x, y: jnp.round((x - lax.rem(x, y)) / y),
        lambda n, x, y: x - n * y,
        lambda n, x, y: _truncation_margins(n, x / y),
    ),
    "atan2": Switch(lambda y, x: ~jnp.signbit(y), _unwrapped_angle, lambda upper, y, x: _sided(upper, y)),
}
# Below −30 an exponential is nothing. The others change fastest at 0.
_PULSE_LEVELS = {"exp": -30, "exp2": -43, **dict.fromkeys(("tanh", "logistic", "erf", "erfc", "atan", "cosh"), 0)}
_NOT_EDGES = {"exp", "exp2", "cosh"}  # of the state, these make no smoothed jump
_HIGH_POWER = 8
_KINKS = {"max", "min", "abs", "clamp", "reduce_max", "reduce_min", "cummax", "cummin", "sort"}
_OTHER_JUMPS = {"argmax", "argmin", "bitcast_convert_type"}
_SATURATING = {"tanh", "logistic", "erf", "erfc", "atan", "clamp", *SWITCHES} - {"abs"}
_IRRATIONAL = {"exp", "exp2", "expm1", "sqrt", "abs"}  # after one of these, a division saturates a pole too

Poles = frozenset[core.JaxprEqn]  # each is known by the operation that makes it
Held = Sequence[Array] | None  # the branch of each switch, or None to take those that the arguments lie on


class _Tracked(NamedTuple):
    array: Any
    depends: Depends = Depends.NOTHING
    square: tuple[Any, Any] | None = None  # (u, c) if this is u² + c, and u is of the state or c is absent
    sine_of: Any = None  # u, if this is sin(u)
    poles: Poles = frozenset()  # at which it may be infinite


def _root_sign(equation: core.JaxprEqn) -> int:
    """Return 1 for a square root, −1 for its reciprocal, and else 0."""
    name = equation.primitive.name
    if name == "pow" and isinstance(exponent := equation.invars[1], core.Literal):
        return {0.5: 1, -0.5: -1}.get(float(exponent.val), 0)
    return {"sqrt": 1, "rsqrt": -1}.get(name, 0)


def _square(equation: core.JaxprEqn, x: list[_Tracked]) -> tuple[Any, Any] | None:
    name = equation.primitive.name
    if name == "add":
        for term, other in (x, x[::-1]):
            if term.square and Depends.STATE in term.depends and not other.depends:
                return term.square[0], term.square[1] + other.array
    squares = name == "square" or (name == "integer_pow" and equation.params["y"] == 2)
    squares |= name == "mul" and equation.invars[0] is equation.invars[1]
    return (x[0].array, 0.0) if squares and x[0].depends else None


def _sine_of(equation: core.JaxprEqn, x: list[_Tracked]) -> Array | None:
    """Return the angle of which the result is the sine, if there is one."""
    name = equation.primitive.name
    if name in ("sin", "cos") and x[0].depends:
        return x[0].array if name == "sin" else x[0].array + jnp.pi / 2
    return -x[0].sine_of if name == "neg" and x[0].sine_of is not None else None


def _divides(equation: core.JaxprEqn, x: list[_Tracked]) -> bool:
    """Say whether the result passes through infinity, and changes its sign, where something that moves is zero."""
    name = equation.primitive.name
    exponent = equation.params["y"] if name == "integer_pow" else 0
    if name == "pow" and isinstance(equation.invars[1], core.Literal):
        exponent = float(equation.invars[1].val)
    if not (name in ("div", "tan") or (exponent < 0 and exponent % 2 == 1)):
        return False
    divisor = x[name == "div"]
    return bool(divisor.depends) and jnp.issubdtype(jnp.result_type(divisor.array), jnp.floating)


def _kind(equation: core.JaxprEqn) -> str | None:
    """Return the primitive's name, if it is not smooth in the floats that it is given."""
    name = equation.primitive.name
    avals: list[Any] = [var.aval for var in equation.invars]
    if not avals or not jnp.issubdtype(avals[0].dtype, jnp.floating):
        return None
    if name == "jit" and equation.params["name"] == "signbit":
        return "signbit"
    if name == "convert_element_type" and jnp.issubdtype(equation.params["new_dtype"], jnp.integer):
        return "truncate"
    return name if name in (*SWITCHES, *_PULSE_LEVELS, *_KINKS, *_OTHER_JUMPS) else None


def _kinds_within(equation: core.JaxprEqn) -> Iterator[str]:
    """Yield the kinds of an operation and of those within it. A loop's own test is left to `loops`."""
    if (kind := _kind(equation)) is not None:
        yield kind
    bodies = {name: value for name, value in equation.params.items() if name != "cond_jaxpr"}
    called = jaxprs.called(equation)
    for body in core.jaxprs_in_params(bodies) if called is None else [jaxprs.opened(called)[0]]:
        calls_back = any(inner.primitive.name == "pure_callback" for inner in body.eqns)
        for inner in body.eqns:
            if not (calls_back and inner.primitive.name == "bitcast_convert_type"):  # as numbers cross to Python
                yield from _kinds_within(inner)


@dataclass
class Evaluation:
    """One pass through a traced function, and what it has found. `evaluate` describes the first four attributes.

    Attributes:
        value: The function's value.
        branches: The branch of each switch.
        margins: Numbers that are positive while those branches are right.
        rough: Whether there is some jump or kink that cannot be held.
        jumps: What the jumps that are held depend on.
        hidden: What the jumps that cannot be held depend on, as in a loop of unknown length.
        pulses: Whether some smooth pulse, edge or kink in time has a margin.
        hidden_pulses: Whether some such pulse has none.
        powers: High powers of functions of time. They are pulses, even where another factor is zero.
        saturated: The poles that make jumps.
        irrational: The poles that have passed through a root, an exponential or the like.
    """

    held: Held
    keeps_pulses: bool = True
    edges: bool = True
    poles: Poles = frozenset()
    value: Array = field(init=False)
    branches: list[Array] = field(default_factory=list)
    margins: list[Array] = field(default_factory=list)
    rough: bool = False
    jumps: Depends = Depends.NOTHING
    hidden: Depends = Depends.NOTHING
    pulses: bool = False
    hidden_pulses: bool = False
    powers: list[Array] = field(default_factory=list)
    saturated: Poles = frozenset()
    irrational: Poles = frozenset()

    def run(self, closed: Any, arguments: Sequence[_Tracked]) -> list[_Tracked]:
        return jaxprs.interpreted(closed, arguments, lambda value, aval: _Tracked(value), self.apply_with_poles)

    def apply_with_poles(self, equation: core.JaxprEqn, x: list[_Tracked]) -> list[_Tracked]:
        """Apply an operation. Pass its arguments' poles on, note those that are saturated, and add its own."""
        results = self.apply(equation, x)
        name, poles = equation.primitive.name, frozenset().union(*(argument.poles for argument in x))
        divides = _divides(equation, x)
        if name in _SATURATING:
            self.saturated |= poles
        elif divides or _root_sign(equation) < 0:
            self.saturated |= x[name == "div"].poles & self.irrational if divides else poles
        elif name in _IRRATIONAL or _root_sign(equation):
            self.irrational |= poles
        if divides:
            poles |= {equation}
            if equation in self.poles:
                factors = [x[0]._replace(array=jnp.cos(x[0].array))] if name == "tan" else x
                results = [self.quotient(results[0], [factor for factor in factors if factor.depends])]
        return [result._replace(poles=result.poles | poles) for result in results]

    def quotient(self, own: _Tracked, factors: list[_Tracked]) -> _Tracked:
        """Hold the sign of each factor. Holding the divisor's alone would put a jump into sin(x) / x."""
        flipped = jnp.zeros(jnp.shape(own.array), bool)
        for factor in factors:
            self.jumps |= factor.depends
            held = self.switch(SWITCHES["ge"], [factor, _Tracked(0.0)], factor.depends)
            flipped ^= held.array != (factor.array >= 0)
        return _Tracked(jnp.where(flipped, -own.array, own.array), own.depends)

    def apply(self, equation: core.JaxprEqn, x: list[_Tracked]) -> list[_Tracked]:
        name, kind = equation.primitive.name, _kind(equation)
        depends = any_of(argument.depends for argument in x)
        kinds = set(_kinds_within(equation)) if depends else set()
        if Depends.TIME not in depends:
            kinds -= _NOT_EDGES if self.edges else set(_PULSE_LEVELS)
        if kinds and kind in _PULSE_LEVELS:
            self.switch(SWITCHES["gt"], [x[0], _Tracked(_PULSE_LEVELS[kind])], depends)
            self.pulses |= Depends.TIME in depends
            if not self.keeps_pulses and Depends.TIME in depends:
                return [_Tracked(jnp.full_like(x[0].array, 0.5))]
        elif self.edges and (sign := _root_sign(equation)) and x[0].square:
            root, offset = x[0].square
            size = self.switch(SWITCHES["abs"], [_Tracked(root)], depends).array
            size = jnp.where(offset == 0, size, jnp.sqrt(x[0].array))
            return [_Tracked(size**sign, depends)]
        elif self.edges and name in ("asin", "acos") and x[0].sine_of is not None:
            self.pulses |= Depends.TIME in depends
            arcsine = self.switch(TRIANGLE, [_Tracked(x[0].sine_of)], depends).array
            return [_Tracked(arcsine if name == "asin" else jnp.pi / 2 - arcsine, depends)]
        elif name == "jit" and depends and not kinds:
            return self.run(equation.params["jaxpr"], x)
        elif kinds:
            if kind in _KINKS:
                self.pulses |= Depends.TIME in depends
            elif kind in SWITCHES:
                self.jumps |= depends
            if kind in SWITCHES:
                aval: Any = equation.outvars[0].aval
                value = self.switch(SWITCHES[kind], x, depends)
                return [value._replace(array=jnp.broadcast_to(value.array, aval.shape).astype(aval.dtype))]
            if kind == "clamp":
                return [self.switch(SWITCHES["min"], [self.switch(SWITCHES["max"], x[:2], depends), x[2]], depends)]
            if (body := jaxprs.called(equation)) is not None:
                return self.run(body, x)
            if name == "cond":
                return self.cond(equation, x)
            if name == "scan" and 0 < equation.params["length"] <= LONGEST_UNROLLED:
                return self.scan(equation, x)
            self.rough = True
            self.hidden_pulses |= Depends.TIME in depends
            if kinds - _KINKS - set(_PULSE_LEVELS):
                self.hidden |= depends
        results = jaxprs.bound(equation.primitive, equation.params, *(argument.array for argument in x))
        if equation.primitive.multiple_results:
            return [_Tracked(result, depends) for result in results]
        high_power = name == "pow" or (name == "integer_pow" and abs(equation.params["y"]) >= _HIGH_POWER)
        if high_power and depends == Depends.TIME:
            self.powers += list(results[0].ravel())
        return [_Tracked(results[0], depends, _square(equation, x), _sine_of(equation, x))]

    def switch(self, switch: Switch, x: Sequence[_Tracked], depends: Depends) -> _Tracked:
        arguments = jnp.broadcast_arrays(*(argument.array for argument in x))
        branch = switch.branch(*arguments) if self.held is None else self.held[len(self.branches)]
        self.branches.append(lax.stop_gradient(branch))
        margins = [margin for margins in switch.margins(branch, *arguments) for margin in margins.ravel()]
        unbounded = any(argument.poles & self.poles for argument in x)  # no polynomial could follow such a margin
        self.margins += map(jnp.arctan, margins) if unbounded else margins
        return _Tracked(switch.value(branch, *arguments), Depends.NOTHING if switch.stepped else depends)

    def cond(self, equation: core.JaxprEqn, x: list[_Tracked]) -> list[_Tracked]:
        index, cases = x[0], []
        for number, body in enumerate(equation.params["branches"]):
            first = len(self.margins)
            cases.append(self.run(body, x[1:]))
            self.margins[first:] = [jnp.where(index.array == number, margin, 1) for margin in self.margins[first:]]
        by_result = zip(*cases, strict=True)
        return [_joined(lambda arrays: lax.select_n(*arrays), [index, *results]) for results in by_result]

    def scan(self, equation: core.JaxprEqn, x: list[_Tracked]) -> list[_Tracked]:
        (constants, carried), params = jaxprs.scan_counts(equation), equation.params
        state, rows = x[constants : constants + carried], {}
        for index in reversed(range(params["length"])) if params["reverse"] else range(params["length"]):
            row = [_Tracked(column.array[index], column.depends) for column in x[constants + carried :]]
            results = self.run(params["jaxpr"], [*x[:constants], *state, *row])
            state, rows[index] = results[:carried], results[carried:]
        columns = zip(*(rows[index] for index in sorted(rows)), strict=True)
        return [*state, *(_joined(jnp.stack, column) for column in columns)]


def _joined(join: Callable[[list[Array]], Array], parts: Sequence[_Tracked]) -> _Tracked:
    depends = any_of(part.depends for part in parts)
    poles = frozenset().union(*(part.poles for part in parts))
    return _Tracked(join([jnp.asarray(part.array) for part in parts]), depends, poles=poles)


def evaluate(
    traced: Any, t: Array, x: Array, rate: Array, values: Sequence[Array], held: Held, **settings: Any
) -> Evaluation:
    """Evaluate a function of (t, x, rate, *values), on the `held` branches or else on its own.

    There are three `settings`, which are fields of the `Evaluation`.
    Without `keeps_pulses`, a constant stands in for each pulse that a margin already marks.
    Without `edges`, smoothed jumps in the state are no switches.
    `poles` are those to treat as switches: the ones that an earlier evaluation found `saturated`.
    """
    evaluation = Evaluation(held, **settings)
    moving = [_Tracked(t, Depends.TIME), _Tracked(x, Depends.STATE), _Tracked(rate, Depends.STATE)]
    evaluation.value = evaluation.run(traced, [*moving, *map(_Tracked, values)])[0].array
    return evaluation


def outline(jaxpr: core.ClosedJaxpr, **settings: Any) -> Evaluation:
    """Evaluate a function abstractly. Of the arrays in the result, only their number has a meaning."""
    found: list[Evaluation] = []

    def abstractly(t: Array, x: Array, rate: Array, *values: Array) -> None:
        found.append(evaluate(jaxpr, t, x, rate, values, None, **settings))

    with jax.enable_x64(True):
        jax.eval_shape(abstractly, *jaxpr.in_avals)
    return found[0]


@functools.lru_cache(maxsize=8)
def saturated_poles(recording: Recording) -> Poles:
    """Find the poles that make jumps in a function."""
    return outline(recording.jaxpr).saturated
