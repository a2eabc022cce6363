"""Observers of a run: its trace, snapshots and a preview."""
