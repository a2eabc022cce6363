"""Zarr files."""
