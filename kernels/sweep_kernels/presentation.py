"""How an analysis describes its pictures, as plain data that both the plots and the explorer render."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Presentation:
    """How an analysis's results are shown."""
