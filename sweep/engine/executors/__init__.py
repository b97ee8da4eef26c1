"""Handing chunks to this machine's devices, or to Dask workers."""
