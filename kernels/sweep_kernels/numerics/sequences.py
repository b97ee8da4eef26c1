"""Evenly spread sequences, for the host and for kernels. This module imports no JAX."""

from .polynomials import Number


def spread_phase(index: Number) -> Number:
    """Return fractions of a period by the golden ratio, so that no harmonic is missed and none falls on a switch."""
    return (index + 1) * ((5**0.5 - 1) / 2) % 1
