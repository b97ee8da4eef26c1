"""The thresholds as JAX functions, which can be differentiated."""
