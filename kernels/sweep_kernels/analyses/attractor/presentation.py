"""How the results of `attractor` are shown."""

from ...presentation import Presentation

PRESENTATION = Presentation()
