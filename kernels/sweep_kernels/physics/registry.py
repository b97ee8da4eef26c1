"""Every force and every model. A new one is a file beside the others, and a line here."""

from ..declarations import Parameter
from .forces.base import Force
from .forces.current import Current
from .forces.drag import Drag
from .forces.friction import Friction
from .forces.gravity import GravityGradient, Oblateness
from .forces.lorentz import Lorentz
from .forces.periodic import PeriodicForce
from .forces.sunlight import Sunlight
from .models.base import Model
from .models.planar import Planar
from .models.published import Published
from .models.spatial import Spatial
from .models.tether import Tether

FORCES: list[Force] = [
    Friction(),
    PeriodicForce(),
    Oblateness(),
    Lorentz(),
    GravityGradient(),
    Drag(),
    Sunlight(),
    Current(),
]
MODELS: list[type[Model]] = [Planar, Published, Spatial, Tether]


def models() -> dict[str, Model]:
    """Return the models by name, each with every force that it can feel."""
    return {kind.name: kind.with_forces(FORCES) for kind in MODELS}


def catalogue() -> dict[str, Parameter]:
    """Return every parameter of every model, by name."""
    richest_first = sorted((model.parameters() for model in models().values()), key=len, reverse=True)
    return {parameter.name: parameter for parameters in richest_first for parameter in parameters}


def named(*names: str) -> list[Parameter]:
    known = catalogue()
    return [known[name] for name in names]
