"""The model's dimensionless parameters, derived from a real spacecraft and its orbit."""
