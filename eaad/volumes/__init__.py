"""Volumes as the jobs take and give them: sources, grids, storage types, history and files."""
