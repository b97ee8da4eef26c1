"""The physical parameters, and which of them each model has."""

import math

from .declaration import USER_PREFIX, Parameter, Refusal, Request

CATALOGUE = {
    parameter.name: parameter
    for parameter in (
        Parameter("e", 0, "eccentricity", "e", low=0, high=1, excluded=1),
        Parameter("gamma", 0, "friction; negative damps, positive self-excites", r"\gamma"),
        Parameter("E", 0, "periodic force, in the equation for eta = 2 psi", "E"),
        Parameter("nu", 1, "frequency of the periodic force, per orbital frequency", r"\nu"),
        Parameter("A", 0, "oblateness, 1.5 J2 (Re/p)^2", "A"),
        Parameter("B", 0, "Lorentz force", "B"),
        Parameter("n2", 3, "inertia ratio; 3 for a dumbbell", "n^2"),
        Parameter("f", 0, "differential drag at perigee density", "f"),
        Parameter("sigma", 0, "semi-latus rectum over the scale height", r"\sigma", low=0),
        Parameter("S", 0, "differential solar pressure", "S"),
        Parameter("alpha", 0, "angle of the Sun's rays from perigee", r"\alpha", "rad"),
        Parameter(
            "epsilon", 0, "angle of the Sun's rays out of the plane", r"\epsilon", "rad", -math.pi / 2, math.pi / 2
        ),
        Parameter("r_earth", 0, "radius of the shadow, Re/p; 0 for none", "R_e/p", low=0, high=1, excluded=1),
        Parameter("inclination", 0, "inclination to the equator", "i", "rad"),
        Parameter("perigee", 0, "argument of perigee", r"\omega", "rad"),
        Parameter("psi0", 0, "initial pitch", r"\psi_0", "rad"),
        Parameter("dpsi0", 0, "initial pitch rate, per radian of anomaly", r"\psi'_0"),
        Parameter("phi0", 0, "initial roll", r"\phi_0", "rad", -math.pi / 2, math.pi / 2),
        Parameter("dphi0", 0, "initial roll rate, per radian of anomaly", r"\phi'_0"),
    )
}
SPATIAL_ONLY = ("epsilon", "inclination", "perigee", "phi0", "dphi0")
DRAG_AND_SUN = ("f", "sigma", "S", "alpha", "r_earth")
INITIAL = ("psi0", "dpsi0", "phi0", "dphi0")
_LACKS = {
    "planar": SPATIAL_ONLY,
    "published": (*SPATIAL_ONLY, *DRAG_AND_SUN),
    "spatial": (),
    "tether": (),
    "user": tuple(name for name in CATALOGUE if name not in ("psi0", "dpsi0")),
}


def named(*names: str) -> list[Parameter]:
    return [CATALOGUE[name] for name in names]


def of_model(model: str) -> list[Parameter]:
    return [parameter for name, parameter in CATALOGUE.items() if name not in _LACKS[model]]


def in_play(request: Request) -> list[str]:
    """The parameters that a program needs. Leaving out a force that is zero throughout compiles it out."""
    if not request.satellite:
        return ["psi0", "dpsi0", "nu", *(USER_PREFIX + name for name in request.model.names)]
    names = ["e", "gamma", "n2", "nu", *INITIAL]
    for force, companions in (("E", ()), ("A", ()), ("B", ()), ("f", ("sigma",)), ("S", ("alpha",))):
        names += [force, *companions] if request.acts(force) else []
    names += ["inclination", "perigee"] if request.acts("B") and request.acts("inclination") else []
    names += [name for name in ("epsilon", "r_earth") if request.acts("S") and request.acts(name)]
    return [name for name in names if name in request.ranges]


def check_model(request: Request) -> None:
    """Limits that tie several parameters together."""
    if request.model == "tether" and request.ranges["n2"] != (3, 3):
        value = next(end for end in request.ranges["n2"] if end != 3)
        raise Refusal(
            f'`n2` = {value:g} describes a rigid body, but a cable has n2 = 3; remove it or use model = "spatial"'
        )
