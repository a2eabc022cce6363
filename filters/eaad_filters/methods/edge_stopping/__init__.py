"""Diffusion that slows down where the gradient is steep."""
