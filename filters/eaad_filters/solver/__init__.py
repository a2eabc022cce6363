"""Scenes, grey levels, statistics, the time loop, and what a method declares."""
