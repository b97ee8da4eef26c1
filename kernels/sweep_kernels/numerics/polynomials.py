"""Polynomials that stand in for power series."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from ..records import Numbers

Number = TypeVar("Number")


def horner(coefficients: Sequence[Numbers], x: Number) -> Number:
    """The polynomial with these coefficients, lowest power first."""
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def estrin(coefficients: Sequence[Numbers], x: Numbers) -> Numbers:
    """The same by pairs: a few more products, but far fewer that wait for each other."""
    terms = list(coefficients)
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


@functools.cache
def economised(series: Callable[[int], float], reach: float, accuracy: float) -> tuple[float, ...]:
    """The shortest polynomial in x² within `accuracy` of a power series for |x| < reach, exact at 0."""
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
