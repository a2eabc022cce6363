"""What a run can tell of its own work."""
