"""What gets compiled: each function maps a batch of parameter points to a batch of raw results."""
