"""Volumes that were enlarged by repeating each voxel. Their noise is measured on one copy of each."""

from __future__ import annotations

import numpy as np

from eaad_filters.noise.blocks import Blocks, Sides, part, spread
from eaad_filters.noise.correlation import Correlation

_FACTORS = (2, 3)
"""Larger boxes are more likely to be what the volume shows."""
_MOST_BLOCKS = 128
_REGULAR = 0.9


def find_repeats(blocks: Blocks) -> Sides:
    """For each array axis, how many planes in a row are the same."""
    values = blocks.values.take(spread(len(blocks), _MOST_BLOCKS), axis=3)
    return tuple(_repeats(values, axis) for axis in range(3))


def _repeats(values: np.ndarray, axis: int) -> int:
    across = tuple(each for each in range(3) if each != axis)
    changes = (part(values, axis, 1) != part(values, axis, 0, -1)).any(axis=across)
    block, place = np.nonzero(changes.T)
    lengths = np.diff(place)[np.diff(block) == 0]
    return next((each for each in _FACTORS if np.count_nonzero(lengths == each) > _REGULAR * len(lengths)), 1)


def repeated(correlation: Correlation, repeats: Sides) -> Correlation:
    """Repeating voxels interpolates their correlation linearly."""
    return [
        np.interp(np.arange(1, count * (len(lags) + 1)) / count, range(len(lags) + 2), [1, *lags, 0])
        .round(3)
        .tolist()
        for lags, count in zip(correlation, reversed(repeats), strict=True)
    ]
