"""Smooth curves over intensity, as straight pieces between knots."""

from __future__ import annotations

import numpy as np


def knots_for(values: np.ndarray, most: int, gap: float) -> np.ndarray:
    """Half divide the values equally and half their range, so that rare ones get a say.

    None is within `gap` of another.
    """
    low, high = np.quantile(values, (0.002, 0.998))
    candidates = np.r_[
        np.quantile(values.clip(low, high), np.linspace(0, 1, most // 2)), np.linspace(low, high, most // 2)
    ]
    knots = [low]
    for each in np.sort(candidates):
        if each - knots[-1] >= gap:
            knots.append(each)
    return np.array(knots)


def solved(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Rounded, as the last bits depend on the linear algebra library."""
    return np.linalg.solve(matrix, right).round(6)
