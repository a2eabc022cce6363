"""Correlated noise along one axis, and what the cosine transform makes of it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_LEAST_VARIANCE = 1e-3


def dct_basis(size: int) -> np.ndarray:
    """The orthonormal DCT-II, one frequency a row."""
    basis = np.cos(np.pi / size * np.outer(range(size), np.arange(size) + 0.5))
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def dct_variances(lags: Sequence[float], size: int) -> np.ndarray:
    """Of each coefficient of `size` voxels in a row, for noise of variance 1."""
    places, basis = np.arange(size), dct_basis(size)
    covariance = np.array([1.0, *lags, *[0.0] * size])[abs(places[:, None] - places)]
    # Measured coefficients need not make a true covariance.
    return np.maximum(np.einsum("ki,ij,kj->k", basis, covariance, basis), _LEAST_VARIANCE)
