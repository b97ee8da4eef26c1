"""Polynomials that stand in for power series."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from ..deferred import Array
from ..records import Real

Number = TypeVar("Number", float, np.ndarray, Array, Real)  # a result of this type is of its arguments' kind
Operand = TypeVar("Operand")  # anything with arithmetic, such as a node of the compiler's graph


def horner(coefficients: Sequence[Any], x: Operand) -> Operand:
    """Evaluate the polynomial with these coefficients, lowest power first."""
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def estrin(coefficients: Sequence[Real], x: Array) -> Real:
    """Evaluate a polynomial by pairs of terms: a few more products than Horner's rule, but fewer that wait."""
    terms = list(coefficients)
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


@functools.cache
def economised(series: Callable[[int], float], reach: float, accuracy: float) -> tuple[float, ...]:
    """Find the shortest polynomial in x² that is exact at 0, and within `accuracy` of a series for |x| < reach."""
    tail = np.polynomial.Polynomial([series(power) for power in range(1, 24)])
    chebyshev = tail.convert(kind=np.polynomial.Chebyshev, domain=[0, reach**2])
    dropped = np.cumsum(np.abs(chebyshev.coef[::-1]))[::-1] * reach**2
    kept = chebyshev.truncate(max(1, int(np.argmax(dropped < accuracy))))
    return (series(0), *np.real(kept.convert(kind=np.polynomial.Polynomial).coef).tolist())


def sine_series(power: int) -> float:
    return (-1) ** power / math.factorial(2 * power + 1)


def cosine_series(power: int) -> float:
    return (-1) ** power / math.factorial(2 * power)


def arctangent_series(power: int) -> float:
    return (-1) ** power / (2 * power + 1)


def magnitude(x: Number) -> Number:
    """Return |x|, on the host or in a kernel. Unlike `abs`, it keeps the type of a value that may be of either kind."""
    return x.__abs__()
