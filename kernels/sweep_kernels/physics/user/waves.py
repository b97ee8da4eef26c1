"""A test for a function that depends on time only through plain waves, such as cos(nu t), which hide no short pulse."""

import enum
from collections.abc import Sequence
from typing import Any

from jax.extend import core

from ...compiler.frontend import jaxprs


class Time(enum.IntEnum):
    """How a value depends on time."""

    NOT_AT_ALL = 0
    LINEARLY = 1
    AS_WAVES = 2  # a polynomial of low degree in sines and cosines of something linear
    ANYHOW = 3


_LINEAR = {"add", "sub", "neg", "convert_element_type", "broadcast_in_dim", "reshape", "reduce_sum", "copy"}


def _through(equation: core.JaxprEqn, x: Sequence[Time]) -> Time:
    name, moving = equation.primitive.name, {time for time in x if time}
    if not moving:
        return Time.NOT_AT_ALL
    if len(moving) > 1:
        return Time.ANYHOW
    (time,) = moving
    scaled = (name == "mul" and not all(x)) or (name == "div" and not x[1])
    if scaled or (name in _LINEAR and equation.outvars[0].aval.dtype.kind == "f"):  # type: ignore[attr-defined]
        return time
    if time == Time.LINEARLY and name in ("sin", "cos"):
        return Time.AS_WAVES
    low_power = name in ("mul", "square") or (name == "integer_pow" and 0 <= equation.params["y"] <= 4)
    return Time.AS_WAVES if time == Time.AS_WAVES and low_power else Time.ANYHOW


def dependence(closed: Any, arguments: Sequence[Time]) -> list[Time]:
    """Find how each result of a jaxpr depends on time, given how each argument does."""

    def apply(equation: core.JaxprEqn, x: list[Time]) -> list[Time]:
        body = jaxprs.called(equation)
        return [_through(equation, x)] * len(equation.outvars) if body is None else dependence(body, x)

    return jaxprs.interpreted(closed, arguments, lambda value, aval: Time.NOT_AT_ALL, apply)
