"""Diffusion along the principal directions of the iso-surfaces."""
