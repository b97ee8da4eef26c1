"""A small planar swing on a circular orbit, to first order in its amplitude's square. a is the amplitude of η = 2ψ."""

from ..numerics.bessel import reduced_bessel
from ..records import Numbers
from ..spec import Values


def stiffness(p: Values) -> Numbers:
    """ω², at a = 0."""
    return p["n2"] + 5 * p["A"] - p["B"]


def softening(p: Values) -> Numbers:
    """−∂(ω_e²)/∂(a²) at a = 0."""
    return (p["n2"] + 5 * p["A"]) / 8 - p["B"] / 32


def effective_stiffness(a: Numbers, p: Values) -> Numbers:
    """ω_e²(a), from first-order averaging."""
    return 2 * (p["n2"] + 5 * p["A"]) * reduced_bessel(1, a) - 2 * p["B"] * reduced_bessel(1, a / 2)
