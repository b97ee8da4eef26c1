"""Advancing a model's state and its tangents in time, for every analysis that follows a motion."""
