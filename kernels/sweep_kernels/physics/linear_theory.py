"""The theory of a small planar swing on a circular orbit, in which a is the amplitude of η = 2ψ."""

from collections.abc import Mapping

from ..numerics.bessel import reduced_bessel
from ..numerics.polynomials import Number, magnitude

PUBLISHED_OMEGA = 3**0.5


def stiffness(p: Mapping[str, Number]) -> Number:
    """Return ω² at a = 0."""
    return p["n2"] + 5 * p["A"] - p["B"]


def softening(p: Mapping[str, Number]) -> Number:
    """Return −∂(ω_e²)/∂(a²) at a = 0."""
    return (p["n2"] + 5 * p["A"]) / 8 - p["B"] / 32


def effective_stiffness(a: Number, p: Mapping[str, Number]) -> Number:
    """Return ω_e²(a), from first-order averaging."""
    return 2 * (p["n2"] + 5 * p["A"]) * reduced_bessel(1, a) - 2 * p["B"] * reduced_bessel(1, a / 2)


def published_lean(p: Mapping[str, Number]) -> Number:
    """Return L in ω_e = ω − L a², as Narayan and Pandey (2011) print it in (4.12)."""
    A, B = p["A"], p["B"]
    return 1 / 8 + B / 128 + 5 * A / 8 + (B / 32 + B * B / 512 + 5 * A / 16) / PUBLISHED_OMEGA**2


def published_threshold(gamma: Number) -> Number:
    """Return E_k as Narayan and Pandey (2011) print it. It goes as |γ| to the power 3/4."""
    return (magnitude(gamma) ** 1.5 / (2**0.5 * PUBLISHED_OMEGA**2)) ** 0.5
