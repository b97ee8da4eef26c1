"""A cable: a rod that cannot push. It goes slack, flies freely, and is caught by an inelastic impact."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from ...declarations import Output, Ranges
from ..dynamics.base import Dynamics
from ..forces.base import Force
from .satellite import V_SLACK, refuse_rigid_body
from .spatial import Spatial


@dataclass(frozen=True)
class Tether(Spatial):
    """Two point masses on a cable that does not stretch."""

    name = "tether"
    own_outputs = (
        Output(
            "length_final",
            "distance between the ends at the end, in cable lengths",
            r"|u|",
            label="distance between the ends",
        ),
        V_SLACK,
        Output("impacts", "number of impacts"),
        Output("impact_speed_max", "greatest radial speed at an impact, in cable lengths per radian"),
    )
    own_samples = (*Spatial.own_samples, Output("length", "distance between the ends, in cable lengths", "|u|"))

    @classmethod
    def with_forces(cls, forces: Sequence[Force]) -> Self:
        return super().with_forces([force for force in forces if not force.needs_taut_cable])

    @property
    def smooth(self) -> bool:
        return False

    def dynamics(self) -> Dynamics:
        from .slack_cable import SlackCable

        if not self.feels_only_forces:
            raise TypeError("a slack cable has no `equation` in pitch and roll; add a force in place of changing it")
        return SlackCable(self)

    def in_words(self) -> str:
        return (
            "The satellite was modelled as two point masses joined by a light cable that does not stretch. "
            f"{self._equation_in_words()} Where T would be negative the cable goes slack, and the masses fly freely "
            "with T = 0 and |u| < 1. They are caught at full length by a perfectly inelastic impact."
        )

    def check(self, ranges: Ranges) -> None:
        message = '`n2` = {n2:g} describes a rigid body, but a cable has n2 = 3; remove it or use model = "spatial"'
        refuse_rigid_body(ranges, message)
