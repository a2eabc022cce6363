"""Numba compilation with a cache of machine code, so that a warm run never imports Numba."""
