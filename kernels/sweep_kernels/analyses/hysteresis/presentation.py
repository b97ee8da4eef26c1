"""How the results of `hysteresis` are shown."""

from ...presentation import Presentation

PRESENTATION = Presentation()
