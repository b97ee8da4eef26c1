"""The `parametric` analysis, which finds where the eccentricity alone excites a swing of two orbits' period."""
