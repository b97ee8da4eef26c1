"""Differential drag in an exponential atmosphere."""

from dataclasses import dataclass

from ...declarations import Parameter
from ...deferred import jnp
from ...records import Real, Values
from ..orbit import OrbitPhase
from .base import Cable, Force, Formulas, Load


@dataclass(frozen=True)
class Drag(Force):
    strength = Parameter("f", 0, "differential drag at perigee density", "f", label="differential drag")
    formulas = Formulas(
        "differential drag (f)",
        "− f √(k² + e² sin² v) exp(σ/(1 + e) − σ/k) (k cos ψ − e sin v sin ψ)/k³",
        "− f √(k² + e² sin² v) exp(σ/(1 + e) − σ/k) (e sin v, k, 0)/k³",
        "σ is the orbit's semi-latus rectum over the atmosphere's scale height",
    )
    companions = (
        Parameter(
            "sigma",
            0,
            "semi-latus rectum over the scale height",
            r"\sigma",
            low=0,
            label="semi-latus rectum over scale height",
        ),
    )
    depends_on_rate = False
    has_potential = sharp = steady = True

    def load(self, phase: OrbitPhase, cable: Cable, p: Values) -> Load:
        k, e_sin_v = phase.k(p), p["e"] * phase.sin
        distance = 1 / k
        density = jnp.exp(-p["sigma"] * (distance - 1 / (1 + p["e"])))
        size = -p["f"] * jnp.sqrt(k * k + e_sin_v * e_sin_v) * density * distance**3
        return Load((size * e_sin_v, size * k, 0.0))

    def fastest(self, p: Values) -> Real:
        return (p["sigma"] * p["e"]) ** 0.5  # over the width of the pulse at perigee
