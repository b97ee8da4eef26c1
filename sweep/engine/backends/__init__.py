"""The backends, which compile kernels and run them on a device, and their cache. `base` has the protocol."""
