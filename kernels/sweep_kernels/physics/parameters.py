"""The parameters of the orbit and of the start. Each force declares its own."""

import math

from ..spec import Parameter

ECCENTRICITY = Parameter("e", 0, "eccentricity", "e", low=0, high=1, excluded=1)
FREQUENCY = Parameter("nu", 1, "frequency of the periodic force, per orbital frequency", r"\nu")
ORIENTATION = (
    Parameter("inclination", 0, "inclination to the equator", "i", "rad", spatial=True),
    Parameter("perigee", 0, "argument of perigee", r"\omega", "rad", spatial=True),
)
STARTS = {  # for each coordinate, its initial value and rate
    "psi": (
        Parameter("psi0", 0, "initial pitch", r"\psi_0", "rad"),
        Parameter("dpsi0", 0, "initial pitch rate, per radian of anomaly", r"\psi'_0"),
    ),
    "phi": (
        Parameter("phi0", 0, "initial roll", r"\phi_0", "rad", -math.pi / 2, math.pi / 2, spatial=True),
        Parameter("dphi0", 0, "initial roll rate, per radian of anomaly", r"\phi'_0", spatial=True),
    ),
}
