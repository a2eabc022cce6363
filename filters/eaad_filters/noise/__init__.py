"""Measures noise from a bounded sample of blocks, and prepares it for a filter of Gaussian noise."""
