"""Diffusion within section planes: their families, orientations, derivatives and thresholds."""
