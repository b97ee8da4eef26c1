"""JAX's elementwise primitives on single values, with XLA's answers at the edges."""

import functools
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..graph import BOOL, Value, where
from . import elementary
from .elementary import is_nan


def _extreme(better: Callable[[Value, Value], Value], a: Value, b: Value) -> Value:
    """Return the better value, or NaN if either is. Processors have an instruction for the inner choice."""
    if b.known:
        a, b = b, a
    best = where(better(a, b), a, b)
    return where(is_nan(a), a, best) if a.dtype.kind == "f" else best


maximum, minimum = functools.partial(_extreme, operator.gt), functools.partial(_extreme, operator.lt)


def _whole_division(op: str, a: Value, b: Value) -> Value:
    """Divide integers without the processor's traps, on a zero divisor and on the most negative number over −1."""
    unsafe = b.equals(0)
    if a.dtype.kind == "i":
        unsafe |= b.equals(-1) & a.equals(np.iinfo(a.dtype).min)
    return where(b.equals(0), ~a.like(0) if op == "quotient" else a, a.apply(op, where(unsafe, 1, b)))


def _divide(a: Value, b: Value) -> Value:
    return a / b if a.dtype.kind == "f" else _whole_division("quotient", a, b)


def _remainder(a: Value, b: Value) -> Value:
    return elementary.fmod(a, b) if a.dtype.kind == "f" else _whole_division("remainder", a, b)


def _sign(x: Value) -> Value:
    return where(x > 0, 1, x if x.dtype.kind == "u" else where(x < 0, -1, x))


def _shift(op: str) -> Callable[[Value, Value], Value]:
    def shift(x: Value, count: Value) -> Value:
        last = 8 * x.dtype.itemsize - 1
        inside = (count >= 0) & (count <= last)
        shifted = x.apply(op, where(inside, count, last))
        return shifted if op == "ashr" else where(inside, shifted, 0)

    return shift


def integer_power(x: Value, exponent: int) -> Value:
    if exponent < 0:
        return 1 / integer_power(x, -exponent)
    if exponent < 2:
        return x if exponent else x.like(1)
    half = integer_power(x, exponent // 2)
    return half * half * x if exponent % 2 else half * half


def _power(x: Value, y: Value) -> Value:
    y = y.converted(x.dtype)
    if y.known and y.detail in (-1, 0, 1, 2, 3, 4):
        return integer_power(x, int(y.detail))
    return elementary.power(x, y)


def _round_half_away(x: Value) -> Value:
    whole = x.apply("trunc")
    return where(abs(x - whole) >= 0.5, whole + x.like(1).apply("copysign", x), whole)


def convert(x: Value, dtype: np.dtype) -> Value:
    """Convert a value to another type. A float saturates as an integer, and NaN becomes 0."""
    if x.dtype.kind != "f" or dtype.kind not in "iu":
        return x.converted(dtype)
    low, high = np.iinfo(dtype).min, np.iinfo(dtype).max
    inside = (x > float(low)) & (x < float(high + 1))
    whole = where(inside, x, 0).converted(dtype)
    return where(x >= float(high + 1), high, where(x <= float(low), low, whole))


def _select(which: Value, *cases: Value) -> Value:
    if which.dtype == BOOL:
        return where(which, cases[-1], cases[0])
    chosen = cases[0]
    for index, case in enumerate(cases[1:], 1):
        chosen = where(which >= index, case, chosen)
    return chosen


def _ranked(x: Value) -> Value:
    """Return an integer that sorts as a float does in IEEE's total order, in which NaN has a place."""
    if x.dtype.kind != "f":
        return x
    bits = x.viewed(np.dtype(f"i{x.dtype.itemsize}"))
    return where(bits < 0, bits ^ np.iinfo(bits.dtype).max, bits)


def _unary(op: str) -> Callable[[Value], Value]:
    return lambda x: x.apply(op)


_ELEMENTARY = (
    "exp exp2 expm1 log log1p cbrt logistic erf erfc nextafter "
    "tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh"
)
PLAIN: dict[str, Callable[..., Value]] = {
    "add_any": operator.add,
    "div": _divide,
    "rem": _remainder,
    "abs": lambda x: abs(x) if x.dtype.kind == "f" else where(x < 0, -x, x),
    "sign": _sign,
    "max": maximum,
    "min": minimum,
    "clamp": lambda low, x, high: minimum(maximum(x, low), high),
    "rsqrt": lambda x: 1 / x.apply("sqrt"),
    "square": lambda x: x * x,
    "pow": _power,
    "sin": lambda x: elementary.sine_and_cosine(x)[0],
    "cos": lambda x: elementary.sine_and_cosine(x)[1],
    "is_finite": lambda x: abs(x) < math.inf,
    "eq": Value.equals,
    "ne": lambda a, b: a.apply("ne", b),
    "lt_to": lambda a, b: _ranked(a) < _ranked(b),
    "le_to": lambda a, b: _ranked(a) <= _ranked(b),
    "eq_to": lambda a, b: _ranked(a).equals(_ranked(b)),
    "and": operator.and_,
    "or": operator.or_,
    "not": operator.invert,
    "shift_left": _shift("shl"),
    "shift_right_arithmetic": _shift("ashr"),
    "shift_right_logical": _shift("lshr"),
    "select_n": _select,
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "lt", "le", "gt", "ge", "xor")},
    **{name: _unary(name) for name in ("floor", "ceil", "sqrt")},
    **{name: getattr(elementary, name) for name in _ELEMENTARY.split()},
}


def _rounding(params: Mapping[str, Any]) -> Callable[[Value], Value]:
    return _round_half_away if params["rounding_method"].name == "AWAY_FROM_ZERO" else _unary("rint")


# From a primitive's parameters to its function.
WITH_PARAMETERS: dict[str, Callable[[Mapping[str, Any]], Callable[[Value], Value]]] = {
    "convert_element_type": lambda params: lambda x: convert(x, np.dtype(params["new_dtype"])),
    "bitcast_convert_type": lambda params: lambda x: x.viewed(np.dtype(params["new_dtype"])),
    "integer_pow": lambda params: lambda x: integer_power(x, params["y"]),
    "round": _rounding,
}
