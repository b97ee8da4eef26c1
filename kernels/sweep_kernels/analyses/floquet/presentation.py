"""How the results of `floquet` are shown."""

from ...presentation import Presentation

PRESENTATION = Presentation()
