"""The executors, which hand chunks to this machine's devices or to Dask workers."""
