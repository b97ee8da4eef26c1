"""How the results of `parametric` are shown."""

from ...presentation import Presentation

PRESENTATION = Presentation()
