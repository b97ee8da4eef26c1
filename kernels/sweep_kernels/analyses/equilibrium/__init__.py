"""The `equilibrium` analysis, which finds where the cable can rest on a circular orbit, and whether it stays there."""
