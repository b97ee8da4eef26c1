"""The files of a Zarr store: where they lie, and how chunks are written and checked. No scenario is known here."""
