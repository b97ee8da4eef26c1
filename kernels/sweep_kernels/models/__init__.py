"""Right-hand sides, one to a file.

A model with one degree of freedom supplies `balance`, and a satellite also supplies `tension`.
"""

from typing import Any

from . import planar, published


def pitch_model(model: Any) -> Any:
    """The model of that name, or the user's own equation itself."""
    return {"planar": planar, "published": published}[model] if isinstance(model, str) else model
