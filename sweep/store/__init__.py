"""Zarr stores: where they live, how they are laid out, and how they are written and read."""
