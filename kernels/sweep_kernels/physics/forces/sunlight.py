"""Differential solar pressure, with the Earth's cylindrical shadow."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from ...deferred import jnp, trig
from ...records import Numbers
from ...spec import YES_NO, Output, Parameter, Values
from ..orbit import OrbitPhase, Vector
from .base import Cable, Force, Load


@dataclass(frozen=True)
class Sunlight(Force):
    strength = Parameter("S", 0, "differential solar pressure", "S")
    companions = (
        Parameter("alpha", 0, "angle of the Sun's rays from perigee", r"\alpha", "rad"),
        Parameter(
            "epsilon",
            0,
            "angle of the Sun's rays out of the plane",
            r"\epsilon",
            "rad",
            low=-math.pi / 2,
            high=math.pi / 2,
            spatial=True,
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

    def _tilt(self, p: Values) -> tuple[Numbers, Numbers]:
        return trig.sincos(p["epsilon"]) if self.tilted else (0.0, 1.0)

    def _ray(self, phase: OrbitPhase, p: Values) -> Vector:
        """The direction in which sunlight travels."""
        sine, cosine = phase.turned(-p["alpha"])
        sin_epsilon, cos_epsilon = self._tilt(p)
        return cos_epsilon * cosine, -cos_epsilon * sine, -sin_epsilon

    def load(self, phase: OrbitPhase, cable: Cable, p: Values) -> Load:
        size = -p["S"] * self.is_on(phase) * (1 / phase.k(p)) ** 3
        x, y, z = self._ray(phase, p)
        return Load((size * x, size * y, size * z))

    def ungated(self) -> Self:
        return dataclasses.replace(self, shadowed=False)

    @property
    def has_gate(self) -> bool:
        return self.shadowed

    def is_gated(self, p: Values) -> Numbers:
        return self.shadowed and (p["S"] != 0) & (p["r_earth"] > 0)

    def gate(self, phase: OrbitPhase, p: Values) -> Numbers | None:
        if not self.shadowed:
            return None
        earth = phase.k(p) * p["r_earth"]
        return jnp.where(p["r_earth"] > 0, jnp.sqrt(jnp.maximum(1 - earth * earth, 0)) - self._ray(phase, p)[0], 1)

    def arc(self, p: Values) -> tuple[Numbers, Numbers]:
        """For rays in the orbit's plane. The shadow ends at v = α ± δ, where sin δ = k r_earth."""
        assert not self.tilted
        if not self.shadowed:
            return 0.0, 2 * math.pi
        sine, cosine = (p["r_earth"] * p["e"] * part for part in trig.sincos(p["alpha"]))

        def half_angle(side: int) -> Numbers:
            upright = 1 + side * sine
            return jnp.arctan(cosine / upright) + jnp.arcsin(p["r_earth"] / jnp.sqrt(upright**2 + cosine**2))

        return p["alpha"] + half_angle(1), p["alpha"] - half_angle(-1) + 2 * math.pi

    def orbit_mean(self, p: Values) -> Load:
        """In the plane, the lit arc leaves what the shadow would have cancelled."""
        sin_epsilon, cos_epsilon = self._tilt(p)
        half_angle: Numbers = 0.0
        if self.shadowed:
            half_angle = jnp.arccos(jnp.minimum(jnp.sqrt(1 - p["r_earth"] ** 2) / cos_epsilon, 1))
        outward = p["S"] * cos_epsilon * jnp.sin(half_angle) / math.pi
        return Load((outward, 0.0, p["S"] * sin_epsilon * (1 - half_angle / math.pi)))
