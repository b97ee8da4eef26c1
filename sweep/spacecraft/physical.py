"""Real spacecraft and orbits, and the dimensionless parameters that they stand for."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from sweep_kernels.declarations import Output, Parameter
from sweep_kernels.physics.constants import DIPOLE, MU
from sweep_kernels.physics.registry import FORCES

from ..errors import ScenarioError
from . import atmosphere
from .atmosphere import Amount

EARTH_RADIUS = 6378137.0  # m, WGS 84, as is J2
J2 = 1.08262668e-3
SOLAR_PRESSURE = 4.56e-6  # N/m²
ENDS = ("lower", "upper")


def _positive(name: str, meaning: str, unit: str, label: str) -> Parameter:
    return Parameter(name, None, meaning, unit=unit, low=0, high=1e9, excluded=0, label=label)


def _each_end(key: Parameter) -> list[Parameter]:
    return [
        replace(key, name=f"{key.name}_{end}", meaning=f"{key.meaning} of the {end} body", label=f"{end} {key.label}")
        for end in ENDS
    ]


_REFLECTIVITY = Parameter("reflectivity", 1.3, "radiation pressure coefficient", low=0, high=2, label="reflectivity")
_DAMPING = _positive("damping_time", "time in which a small swing falls by exp(1); it gives gamma", "s", "damping time")
SECTIONS = {
    "spacecraft": (
        *_each_end(_positive("mass", "mass", "kg", "mass")),
        _positive("length", "length of the cable", "m", "cable length"),
        *_each_end(Parameter("charge", 0, "electric charge", unit="C", label="charge")),
        *_each_end(Parameter("area", 0, "cross-section", unit="m2", low=0, label="cross-section")),
        *_each_end(Parameter("drag_coefficient", 2.2, "drag coefficient", low=0, high=10, label="drag coefficient")),
        *_each_end(_REFLECTIVITY),
        replace(_DAMPING, high=1e15, optional=True),
        *(key for force in FORCES for key in force.spacecraft),
    ),
    "orbit": (
        _positive("perigee_height", "height of perigee above the surface", "m", "perigee height"),
        _positive("apogee_height", "height of apogee above the surface", "m", "apogee height"),
        Parameter("inclination", 0, "inclination to the equator", "i", "rad", 0, math.pi, label="inclination"),
        Parameter("argument_of_perigee", 0, "argument of perigee", r"\omega", "rad"),
    ),
}
KEYS = {key.name: key for section in SECTIONS.values() for key in section}
SCALES = (
    Parameter("orbital_period", None, "period of the orbit", unit="min"),
    Parameter("libration_period", None, "period of a small pitch swing, were the orbit circular", unit="min"),
    Parameter("tension_unit", None, "the unit of tension, m l mu/p^3", unit="N"),
)
SCALE_NAMES = {scale.name for scale in SCALES}


def semi_major_axis(revolutions_a_day: float) -> float:
    """Return the semi-major axis in metres, by Kepler's third law. NaN unless the mean motion is positive."""
    if not revolutions_a_day > 0:
        return math.nan
    return math.cbrt(MU) * (86400 / (2 * math.pi * revolutions_a_day)) ** (2 / 3)


def sources(given: Mapping[str, object]) -> dict[str, str]:
    """List each parameter that these physical keys determine, with a key that does so."""
    keys = dict.fromkeys(("e", "A", "r_earth"), "orbit.perigee_height") | {"inclination": "orbit.inclination"}
    if "argument_of_perigee" in given:
        keys["perigee"] = "orbit.argument_of_perigee"
    if "damping_time" in given:
        keys["gamma"] = "spacecraft.damping_time"
    for quantity, parameters in (("charge", ("B",)), ("area", ("f", "sigma", "S"))):
        for key in (f"{quantity}_{end}" for end in ENDS):
            if key in given:
                keys |= dict.fromkeys(parameters, f"spacecraft.{key}")
    for force in FORCES:
        if present := [key.name for key in force.spacecraft if key.name in given]:
            keys[force.strength.name] = f"spacecraft.{present[0]}"
    return keys


def _difference(values: Mapping[str, Amount], *factors: str) -> Amount:
    """Return the upper body's product less the lower's, per unit mass: only a difference in acceleration turns the
    cable.
    """
    lower, upper = (math.prod(values[f"{name}_{end}"] for name in factors) / values[f"mass_{end}"] for end in ENDS)
    return upper - lower


def derive(values: Mapping[str, Amount], planar: bool) -> dict[str, Amount]:
    """Derive the dimensionless parameters and scales from SI values, which may be arrays that broadcast."""
    near, far = EARTH_RADIUS + values["perigee_height"], EARTH_RADIUS + values["apogee_height"]
    p = 2 * near * far / (near + far)
    derived: dict[str, Amount] = {
        "e": (far - near) / (far + near),
        "A": 1.5 * J2 * (EARTH_RADIUS / p) ** 2,
        "r_earth": EARTH_RADIUS / p,
        "perigee": values["argument_of_perigee"],
        "orbital_period": 2 * np.pi * np.sqrt(((near + far) / 2) ** 3 / MU) / 60,
    }
    if "damping_time" in values:  # exact on a circular orbit
        derived["gamma"] = -60 * derived["orbital_period"] / (np.pi * values["damping_time"])
    if "length" in values:
        length = values["length"]
        density, scale_height = atmosphere.at(values["perigee_height"])
        lorentz = -_difference(values, "charge") * DIPOLE / (length * np.sqrt(MU * p))
        lower, upper = values["mass_lower"], values["mass_upper"]
        derived |= {
            "B": lorentz * np.cos(values["inclination"]) if planar else lorentz,
            "f": density / 2 * _difference(values, "drag_coefficient", "area") * p**2 / length,
            "sigma": p / scale_height,
            "S": -SOLAR_PRESSURE * _difference(values, "reflectivity", "area") * p**3 / (MU * length),
            "tension_unit": lower * upper / (lower + upper) * length * MU / p**3,
        }
        for force in (force for force in FORCES if force.spacecraft):
            derived[force.strength.name] = np.asarray(force.strength_of(values, planar))[()]
    return derived


def libration_period(values: Mapping[str, Amount], planar: bool) -> Amount:
    lorentz = values.get("B", 0) * (1 if planar else np.cos(values["inclination"]))
    stiffness = values.get("n2", 3) + 5 * values["A"] - lorentz
    return values["orbital_period"] / np.sqrt(np.where(stiffness > 0, stiffness, np.nan))


def check(values: Mapping[str, Amount]) -> None:
    """Check the limits between physical values, given as arrays that broadcast to every extreme combination."""
    perigee, apogee = np.broadcast_arrays(np.atleast_1d(values["perigee_height"]), values["apogee_height"])
    if (inverted := apogee < perigee).any():
        raise ScenarioError(
            f"`apogee_height` = {apogee[inverted][0] / 1e3:g} km is below `perigee_height` = "
            f"{perigee[inverted][0] / 1e3:g} km; raise it, or list the pairs that you want under `points`"
        )
    if "length" not in values:
        return
    if np.any(values["length"] >= values["perigee_height"]):
        raise ScenarioError(
            f"`length` = {np.max(values['length']) / 1e3:g} km reaches the surface from perigee; shorten it"
        )
    if perigee.min() < atmosphere.LOWEST_HEIGHT and any(np.any(values[f"area_{end}"]) for end in ENDS):
        raise ScenarioError(
            f"`perigee_height` = {perigee.min() / 1e3:g} km is below the atmosphere table, which starts at "
            f"{atmosphere.LOWEST_HEIGHT / 1e3:g} km; raise it, or give `f` and `sigma` in place of the areas"
        )


def dimensional_output(output: Output, scales: Collection[str]) -> Output | None:
    """Declare the same output in newtons, newton metres or minutes, where the scale for that is known."""
    name, symbol = output.name, output.symbol
    if output.measures == "tension" and "tension_unit" in scales:
        meaning = output.meaning.split(", in ")[0]
        return Output(f"{name}_newtons", meaning, symbol, "N", along=output.along, label=output.label)
    if output.measures == "torque" and "tension_unit" in scales:
        meaning = f"`{name}` as the amplitude of a torque, at the distance p from the Earth's centre"
        label = f"{output.meaning.split(',')[0]} as a torque"
        return Output(f"{name}_newton_metres", meaning, symbol, "N m", label=label)
    if output.measures == "frequency" and "orbital_period" in scales:
        return Output(f"{name}_period", f"period of `{name}`", rf"P({symbol})", "min", along=output.along)
    return None


def convert(output: Output, values: np.ndarray, scales: Mapping[str, Amount]) -> np.ndarray:
    """Return the values of `dimensional_output(output)`. Cells are on the first axis."""
    if output.measures == "tension":
        return (values.T * scales["tension_unit"]).T
    if output.measures == "torque":
        return values * scales["tension_unit"] * scales["length"] / 2
    return (scales["orbital_period"] / values.T).T
