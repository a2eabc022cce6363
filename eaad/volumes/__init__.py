"""Volumes as the jobs take and give them: supplies, grids, storage types, history and files."""
