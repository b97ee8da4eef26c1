"""A model's motion as the integrators see it: its state, its constraint and its events."""
