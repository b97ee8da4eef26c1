"""Differential solar pressure, with the Earth's cylindrical shadow."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from ...declarations import YES_NO, Output, Parameter
from ...deferred import jax, jnp
from ...records import Real, Values
from ..orbit import OrbitPhase, Vector
from ..sines import trig
from .base import Cable, Force, Formulas, Load, Marks

BISECTIONS = 54  # of half a turn, to rounding


def _boundary(holds: Callable[[Real], Real], inside: Real, outside: Real) -> Real:
    def halve(_: Real, ends: tuple[Real, Real]) -> tuple[Real, Real]:
        middle = (ends[0] + ends[1]) / 2
        within = holds(middle)
        return jnp.where(within, middle, ends[0]), jnp.where(within, ends[1], middle)

    return jax.lax.fori_loop(0, BISECTIONS, halve, (inside, outside))[0]


@dataclass(frozen=True)
class Sunlight(Force):
    strength = Parameter("S", 0, "differential solar pressure", "S")
    formulas = Formulas(
        "differential solar pressure (S)",
        "+ S χ sin(ψ + v − α)/k³",
        "− S χ (cos ε cos(v − α), −cos ε sin(v − α), −sin ε)/k³",
        "α is the angle of the Sun's rays from perigee; χ is 0 in the Earth's cylindrical shadow, whose radius is "
        "r_earth times the semi-latus rectum, and 1 elsewhere",
        "ε is the angle of the Sun's rays out of the orbit's plane",
    )
    companions = (
        Parameter(
            "alpha", 0, "angle of the Sun's rays from perigee", r"\alpha", "rad", label="angle of sunlight from perigee"
        ),
        Parameter(
            "epsilon",
            0,
            "angle of the Sun's rays out of the plane",
            r"\epsilon",
            "rad",
            low=-math.pi / 2,
            high=math.pi / 2,
            spatial=True,
            label="angle of sunlight out of the plane",
        ),
        Parameter("r_earth", 0, "radius of the shadow, Re/p; 0 for none", "R_e/p", low=0, high=1, excluded=1),
    )
    depends_on_rate = False
    has_potential = sharp = True
    gate_flag = Output("lit", "whether the Sun shines on the satellite", flags=YES_NO)

    tilted: bool = True
    shadowed: bool = True

    @property
    def inputs(self) -> tuple[str, ...]:
        optional = {"epsilon": self.tilted, "r_earth": self.shadowed}
        return ("S", "alpha", *(name for name, used in optional.items() if used))

    def restricted(self, is_used: Callable[[str], bool]) -> Self:
        tilted, shadowed = self.tilted and is_used("epsilon"), self.shadowed and is_used("r_earth")
        return dataclasses.replace(self, tilted=tilted, shadowed=shadowed)

    def _tilt(self, p: Values) -> tuple[Real, Real]:
        return trig.sincos(p["epsilon"]) if self.tilted else (0.0, 1.0)

    def _ray(self, phase: OrbitPhase, p: Values) -> Vector:
        """Return the direction in which sunlight travels."""
        sine, cosine = phase.turned(-p["alpha"])
        sin_epsilon, cos_epsilon = self._tilt(p)
        return cos_epsilon * cosine, -cos_epsilon * sine, -sin_epsilon

    def load(self, phase: OrbitPhase, cable: Cable, p: Values) -> Load:
        size = -p["S"] * self.is_on(phase) * (1 / phase.k(p)) ** 3
        x, y, z = self._ray(phase, p)
        return Load((size * x, size * y, size * z))

    def ungated(self) -> Self:
        return dataclasses.replace(self, shadowed=False)

    def keeps_plane(self, p: Values) -> Marks:
        return not self.tilted or (p["S"] == 0) | (p["epsilon"] == 0)

    @property
    def has_gate(self) -> bool:
        return self.shadowed

    def is_gated(self, p: Values) -> Marks:
        return self.shadowed and (p["S"] != 0) & (p["r_earth"] > 0)

    def gate(self, phase: OrbitPhase, p: Values) -> "Real | None":
        if not self.shadowed:
            return None
        earth = phase.k(p) * p["r_earth"]
        return jnp.where(p["r_earth"] > 0, jnp.sqrt(jnp.maximum(1 - earth * earth, 0)) - self._ray(phase, p)[0], 1)

    def _tilted_arc(self, p: Values) -> tuple[Real, Real]:
        """Find the lit arc by bisection, for rays out of the orbit's plane.

        At θ = v − α the shadow's depth is k r_earth − √(sin² θ + sin² ε cos² θ). Over cos θ, that has a single peak on
        the night side. So there is one shadow or none, and it holds the peak.
        """
        sin_alpha, cos_alpha = trig.sincos(p["alpha"])
        sin_epsilon, radius, e = self._tilt(p)[0], p["r_earth"], p["e"]

        def is_deepening(theta: Real) -> Real:
            sine, cosine = trig.sincos(theta)
            return radius * (sine - e * sin_alpha) * jnp.sqrt(sine**2 + (sin_epsilon * cosine) ** 2) > sine

        def is_dark(theta: Real) -> Real:
            sine, cosine = trig.sincos(theta)
            k = 1 + e * (cos_alpha * cosine - sin_alpha * sine)
            return (k * radius) ** 2 > sine**2 + (sin_epsilon * cosine) ** 2

        quarter = jnp.full_like(radius, math.pi / 2)
        peak = _boundary(is_deepening, -quarter, quarter)
        dawn, dusk = (p["alpha"] + _boundary(is_dark, peak, side * quarter) for side in (1, -1))
        return dawn, dusk + 2 * math.pi

    def arc(self, p: Values) -> tuple[Real, Real]:
        """Find the lit arc. With rays in the orbit's plane, the shadow ends at v = α ± δ, where sin δ = k r_earth."""
        if not self.shadowed:
            return 0.0, 2 * math.pi
        if self.tilted:
            return self._tilted_arc(p)
        sine, cosine = (p["r_earth"] * p["e"] * part for part in trig.sincos(p["alpha"]))

        def half_angle(side: int) -> Real:
            upright = 1 + side * sine
            return jnp.arctan(cosine / upright) + jnp.arcsin(p["r_earth"] / jnp.sqrt(upright**2 + cosine**2))

        return p["alpha"] + half_angle(1), p["alpha"] - half_angle(-1) + 2 * math.pi

    def orbit_mean(self, p: Values) -> Load:
        """Average the force over a circular orbit. In the plane it leaves what the shadow would have cancelled."""
        sin_epsilon, cos_epsilon = self._tilt(p)
        half_angle: Real = 0.0
        if self.shadowed:
            half_angle = jnp.arccos(jnp.minimum(jnp.sqrt(1 - p["r_earth"] ** 2) / cos_epsilon, 1))
        outward = p["S"] * cos_epsilon * jnp.sin(half_angle) / math.pi
        return Load((outward, 0.0, p["S"] * sin_epsilon * (1 - half_angle / math.pi)))
