"""Volumes and noise whose truth is known."""
