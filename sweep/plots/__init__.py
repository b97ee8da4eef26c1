"""Pictures of every analysis, as Matplotlib figures."""

from .drawing import plot

__all__ = ["plot"]
