"""Scenes for volumes that do not fit in memory: on disk, on a cluster, in a Dask array; and checkpoints."""
