"""The list of analyses. A new one is a folder beside the others, and a line here."""

from ..analysis import Analysis
from ..physics.models.base import Model
from ..physics.registry import models
from .attractor.spec import ATTRACTOR
from .equilibrium.spec import EQUILIBRIUM
from .floquet.spec import FLOQUET
from .hysteresis.spec import HYSTERESIS
from .main_resonance.spec import JUMPS, RESPONSE, THRESHOLD
from .parametric.spec import PARAMETRIC
from .stability.spec import STABILITY

ANALYSES = {
    analysis.name: analysis
    for analysis in (ATTRACTOR, EQUILIBRIUM, FLOQUET, HYSTERESIS, JUMPS, PARAMETRIC, RESPONSE, STABILITY, THRESHOLD)
}


def models_of(analysis: Analysis) -> dict[str, Model]:
    """Return the registered models that an analysis accepts, its default first."""
    return {name: model for name, model in models().items() if analysis.accepts(model)}


def model_names(analysis: Analysis) -> list[str]:
    return [*models_of(analysis), *(["user"] if analysis.takes_users_equations else [])]
