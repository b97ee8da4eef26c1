"""The equations of the audit of verdicts, and its seeded cells: lines through cascades and locking ranges."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


# Each equation takes its sine and cosine from `xp`, which is heyoka for the reference and JAX for the product.
def pendulum(xp):
    return lambda t, x, dx, c, torque, force, nu: torque + force * xp.sin(nu * t) - c * dx - xp.sin(x)


def duffing(xp):
    return lambda t, x, dx, c, k, force, nu: force * xp.cos(nu * t) - c * dx - k * x - x * x * x


def van_der_pol(xp):
    return lambda t, x, dx, mu, force, nu: force * xp.cos(nu * t) + mu * (1 - x * x) * dx - x


def satellite(xp):
    """For the reference alone. The product runs its own model `planar`."""

    def acceleration(v, psi, dpsi, e, gamma, E, nu):
        torque = 2 * e * xp.sin(v) * (dpsi + 1) + gamma * dpsi + E / 2 * xp.sin(nu * v) - 1.5 * xp.sin(2 * psi)
        return torque / (1 + e * xp.cos(v))

    return acceleration


WRAPS = {pendulum: 2 * np.pi, duffing: np.inf, van_der_pol: np.inf, satellite: np.pi}  # after which x repeats


class Line(NamedTuple):
    """Cells along the one parameter that is given as a range."""

    title: str
    equation: Callable
    count: int
    parameters: dict
    orbits: int = 0  # in a period of the equation, unless that is 2π/ν
    two_frequencies: bool = False  # the equation then never repeats

    @property
    def along(self):
        return next(name for name, value in self.parameters.items() if isinstance(value, tuple))

    def points(self, seed):
        """A random cell in each of `count` equal parts of the range."""
        low, high = self.parameters[self.along]
        shares = (np.arange(self.count) + np.random.default_rng([seed, self.count]).random(self.count)) / self.count
        values = {"psi0": 0.0, "dpsi0": 0.0, **self.parameters, self.along: low + (high - low) * shares}
        return {name: value + np.zeros(self.count) for name, value in values.items()}


_DRIVEN = {"c": 0.5, "torque": 0, "nu": 2 / 3, "psi0": 0.2}
_JUNCTION = {"c": 0.2, "force": 0.5, "nu": 2, "dpsi0": 2}
_TWO_WELLS = {"c": 0.3, "k": -1, "nu": 1.2, "psi0": 1}
_RELAXING = {"mu": 5, "force": 5, "psi0": 1}
_ECCENTRIC = {"gamma": -0.1, "E": 0, "nu": 1}
_SPINNING = _ECCENTRIC | {"gamma": -0.02, "dpsi0": 1.8}
_LOCKED = {"e": 0.1, "gamma": -0.1, "nu": 1.5}
_UNLOCKED = {"e": 0.05, "gamma": -0.1, "nu": 1.618034}
LINES = (
    Line("pendulum, swinging cascade", pendulum, 130, _DRIVEN | {"force": (1.06, 1.09)}),
    Line("pendulum, chaos and windows", pendulum, 100, _DRIVEN | {"force": (1.09, 1.45)}),
    Line("pendulum, rotating cascade", pendulum, 140, _DRIVEN | {"force": (1.45, 1.5)}),
    Line("pendulum, accumulation and bands", pendulum, 80, _DRIVEN | {"force": (1.476, 1.484)}),
    Line("pendulum, edges of a locked rotation", pendulum, 120, _JUNCTION | {"torque": (0.3, 0.55)}),
    Line("pendulum, staircase of rotations", pendulum, 120, {"c": 1, "torque": (0.6, 1.5), "force": 0.8, "nu": 1}),
    Line("Duffing, cascade", duffing, 140, _TWO_WELLS | {"force": (0.26, 0.3)}),
    Line("Duffing, accumulation and bands", duffing, 100, _TWO_WELLS | {"force": (0.291, 0.2935)}),
    Line("Duffing, chaos and windows", duffing, 140, _TWO_WELLS | {"force": (0.3, 0.6)}),
    Line("Duffing, subharmonics", duffing, 120, {"c": 0.08, "k": 0, "force": 0.2, "nu": (0.6, 1.8), "psi0": 0.5}),
    Line("Van der Pol, 1:1 tongue", van_der_pol, 140, {"mu": 1, "force": 0.6, "nu": (0.6, 1.4), "psi0": 1}),
    Line("Van der Pol, 3:1 tongue", van_der_pol, 100, {"mu": 1, "force": 1.5, "nu": (2.5, 3.2), "psi0": 1}),
    Line("Van der Pol, staircase", van_der_pol, 120, _RELAXING | {"nu": (2, 5)}),
    Line("Van der Pol, cascade", van_der_pol, 120, _RELAXING | {"nu": (2.455, 2.47)}),
    Line("satellite, eccentric cascade", satellite, 80, _ECCENTRIC | {"e": (0.35, 0.41)}, orbits=1),
    Line("satellite, chaos and windows", satellite, 100, _ECCENTRIC | {"e": (0.3, 0.5)}, orbits=1),
    Line("satellite, forced cascade", satellite, 120, {"e": 0, "gamma": -0.866, "E": (3.15, 3.3), "nu": 1.1547}),
    Line("satellite, 3:2 rotation", satellite, 100, _SPINNING | {"e": (0.01, 0.3)}, orbits=1),
    Line("satellite, force locked to the orbit", satellite, 100, _LOCKED | {"E": (0.2, 1.6)}, orbits=2),
    Line("satellite, two frequencies", satellite, 60, _UNLOCKED | {"E": (0.05, 1.2)}, two_frequencies=True),
)
