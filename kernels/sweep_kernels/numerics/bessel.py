"""Bessel functions of the first kind, for amplitudes of a swing: |x| up to about 10."""

import math

from .polynomials import Number, horner


def reduced_bessel(order: int, x: Number) -> Number:
    """Return J_order(x) / x^order, which is smooth through zero."""
    series = [(-1) ** k / (2 ** (2 * k + order) * math.factorial(k) * math.factorial(k + order)) for k in range(26)]
    return horner(series, x * x)
