"""Runs a job over a file or an array: frames, masks, grey levels, storage and the report."""
