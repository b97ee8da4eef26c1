"""How the results of `equilibrium` are shown."""

from ...presentation import Presentation

PRESENTATION = Presentation()
