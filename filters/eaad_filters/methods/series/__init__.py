"""Denoises the volumes of a series together. Arrays are [frame, z, y, x], and hold one chunk of it."""
