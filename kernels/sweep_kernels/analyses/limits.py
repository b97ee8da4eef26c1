"""Limits that several analyses share."""

MIN_DAMPING = 1e-6  # below it rounding hides a resonance's width, and the power laws of small γ take over
LEAST_WEIGHT = 1e-3  # of a harmonic in the residual of the torus's iteration, against that of the main one
