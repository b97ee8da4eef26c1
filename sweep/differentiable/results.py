"""What the differentiable functions return, and how it prints."""

from typing import NamedTuple

import numpy as np
from jax import Array

from sweep_kernels.status import Status

_WORDS = np.array([code.name for code in Status])


def _shown(name: str, value: object) -> str:
    """Write a field for printing. It may also be a tracer or a shape, and the status a gradient's placeholder."""
    try:
        array = np.asarray(value)
    except TypeError:
        return repr(value)
    if name == "status" and array.dtype.kind == "i" and np.isin(array, range(len(_WORDS))).all():
        return np.array2string(_WORDS[array], separator=", ", formatter={"all": str}, threshold=20)
    if array.dtype.kind != "f":
        return repr(value)
    digits = 2 if name == "error_estimate" else 7
    return np.array2string(array, separator=", ", formatter={"all": lambda x: f"{x:.{digits}g}"}, threshold=20)


def _described(result: NamedTuple) -> str:
    fields = [f"{name}={_shown(name, value)}" for name, value in result._asdict().items()]
    if sum(map(len, fields)) < 140 and not any("\n" in field for field in fields):
        return f"{type(result).__name__}({', '.join(fields)})"
    lines = (f"    {field},".replace("\n", "\n" + " " * (5 + field.index("="))) for field in fields)
    return "\n".join([f"{type(result).__name__}(", *lines, ")"])


class Threshold(NamedTuple):
    """The cusp of the main resonance. `E_k`, `nu_k` and `a_k` are differentiable; `status` is 1 for an answer."""

    E_k: Array
    nu_k: Array
    a_k: Array
    error_estimate: Array
    tension_min: Array
    status: Array

    def __repr__(self) -> str:
        return _described(self)


class Jumps(NamedTuple):
    """The response's two folds. The frequencies and amplitudes are differentiable, and NaN for a fold not found."""

    nu_jump_up: Array
    nu_jump_down: Array
    a_jump_up: Array
    a_jump_down: Array
    error_estimate: Array
    tension_min: Array
    status: Array

    def __repr__(self) -> str:
        return _described(self)


class CriticalEccentricity(NamedTuple):
    """The tip of the tongue near ω = 1/2. `e_critical` and `n2_critical` are differentiable."""

    e_critical: Array
    n2_critical: Array
    error_estimate: Array
    status: Array

    def __repr__(self) -> str:
        return _described(self)
