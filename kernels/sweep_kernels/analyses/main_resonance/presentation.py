"""How the results of `threshold`, `jumps` and `response` are shown."""

from ...presentation import Presentation

PRESENTATIONS = {"threshold": Presentation(), "jumps": Presentation(), "response": Presentation()}
