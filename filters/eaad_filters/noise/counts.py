"""Recognises photon counts where too little is flat to measure a variance, as in thin vessels on black.

Counts come in steps of one photon, so the model has nothing to fit and can be tested on 2³ voxels.
"""

from __future__ import annotations

import numpy as np

from eaad_filters.noise.blocks import Blocks, block_means
from eaad_filters.noise.curve import transform

_LEAST_PHOTONS = 8
_LEAST_CORNERS = 100
_MOST_SLOPE = 6.25
"""Nine tenths of chi-squared with three degrees of freedom lie below this."""
_QUARTILES = np.array([1.923, 3.357, 5.385])
"""Of chi-squared with four degrees of freedom."""
_LEAST_RATIO, _MOST_RATIO = 0.75, 2
"""Edges can add to the scatter of counts, but nothing takes from it."""


def photon_step(blocks: Blocks, black: float) -> float | None:
    """The step between values, if they scatter just as counts of that step would, both dim and bright."""
    if not len(blocks) or min(blocks.sides) < 2 or blocks.ends()[0] < black - 1e-3:
        return None
    corners = blocks.divided((2, 2, 2))
    values = corners.select(block_means(corners.inside) == 1).values - np.float32(black)
    steps = np.diff(np.unique(values[0, 0, 0]))
    if not len(steps):
        return None
    step = float(steps.min())
    photons = values.sum(axis=(0, 1, 2)) / step
    lit, total = photons > _LEAST_PHOTONS - 0.5, photons.sum()
    counts, photons = values[..., lit] / step, photons[lit]
    # Whatever the signal, each coefficient of counts has their mean as its variance.
    power = np.square(transform(counts)).reshape(8, -1) / (photons / 8)
    level = power[[1, 2, 4]].sum(axis=0) < _MOST_SLOPE
    # Sharp specks of a few voxels would lose more to a filter than to the noise.
    solid = level | (counts > 0.5).all(axis=(0, 1, 2))
    if np.count_nonzero(level) < _LEAST_CORNERS or photons[solid].sum() < total / 2:
        return None
    scatter = power[[3, 5, 6, 7]].sum(axis=0)[level][np.argsort(photons[level], kind="stable")]
    ratios = np.array([np.quantile(half, (0.25, 0.5, 0.75)) for half in np.array_split(scatter, 2)])
    ratios /= _QUARTILES
    return step if ratios.min() > _LEAST_RATIO and ratios.max() < _MOST_RATIO else None
