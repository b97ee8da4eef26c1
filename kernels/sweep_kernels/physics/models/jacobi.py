"""The Jacobi integral, which is constant when e, gamma, E, S and the inclination are zero."""

from ...records import Real
from ..forces.base import Cable, Load
from ..orbit import Vector, dot


def potential(load: Load, u: Vector) -> Real:
    """Return the potential of a constant load on a circular orbit. The isotropic part is zero on |u| = 1."""
    gradients = u[2] ** 2 - load.radial_gradient * u[0] ** 2 + (load.isotropic_gradient - 1) * (dot(u, u) - 1)
    return gradients / 2 - dot(load.vector or (0.0, 0.0, 0.0), u)


def jacobi_integral(load: Load, cable: Cable) -> Real:
    return dot(cable.rate, cable.rate) / 2 + potential(load, cable.direction)
