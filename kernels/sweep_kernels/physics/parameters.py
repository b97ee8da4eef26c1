"""The parameters of the orbit, and the angles of the cable. Each force declares its own parameters."""

import math

from ..declarations import Parameter, Variable

ECCENTRICITY = Parameter("e", 0, "eccentricity", "e", low=0, high=1, excluded=1)
FREQUENCY = Parameter("nu", 1, "frequency of the periodic force, per orbital frequency", r"\nu", label="frequency")
ORIENTATION = (
    Parameter("inclination", 0, "inclination to the equator", "i", "rad", spatial=True, label="inclination"),
    Parameter("perigee", 0, "argument of perigee", r"\omega", "rad", spatial=True, label="argument of perigee"),
)
PITCH = Variable("psi", "pitch", r"\psi", 2 * math.pi)
ROLL = Variable("phi", "roll", r"\phi", 2 * math.pi, limit=math.pi / 2, spatial=True)
PER_ANOMALY = "radian of anomaly"
