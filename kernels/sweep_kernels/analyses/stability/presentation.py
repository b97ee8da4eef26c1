"""How the results of `stability` are shown."""

from ...presentation import Presentation

PRESENTATION = Presentation()
