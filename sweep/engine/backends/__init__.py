"""Compiling and starting kernels on each kind of device."""
