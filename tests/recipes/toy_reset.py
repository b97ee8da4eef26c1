"""A model from one file: a driven neuron, which is of first order, and is reset whenever it fires."""

from dataclasses import dataclass

from sweep_kernels.declarations import Parameter, Variable
from sweep_kernels.physics.events import Event
from sweep_kernels.physics.models.base import Model

FIRING = Event(margin=lambda phase, y, p: 1 + 0.05 * phase.sin - y[0], reset=lambda phase, y, p: (0.0, y[1] + 0.3))


@dataclass(frozen=True)
class Neuron(Model):
    name = "neuron"
    variables = (Variable("u", "potential", "u"), Variable("w", "adaptation", "w"))
    own_parameters = (Parameter("bias", 0.35, "steady input"), Parameter("drive", 0.3, "periodic input"))
    events = (FIRING,)

    def field(self, phase, y, p, accuracy=0):
        u, w = y
        return p["bias"] + p["drive"] * phase.sin - 0.2 * u - 0.3 * w, -0.25 * w
