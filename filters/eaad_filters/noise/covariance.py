"""The covariance that correlated noise has along one axis."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np


def covariance_matrix(lags: Sequence[float], size: int) -> np.ndarray:
    """Of `size` voxels in a row, for noise of variance 1."""
    places = np.arange(size)
    return np.array([1.0, *lags, *[0.0] * size])[abs(places[:, None] - places)]
